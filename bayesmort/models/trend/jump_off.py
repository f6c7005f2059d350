"""Keeps a forecast's death rates in line with the last observed ones.

A law misses some ages in the same way every year. Without this, its first forecast year would
jump from the data by that misfit.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmort.core.curve import Curve
from bayesmort.core.grid import Grid
from bayesmort.core.observations import FLOOR
from bayesmort.core.parameters import Values
from bayesmort.data import MortalityData
from bayesmort.demography.lifespans import AgesAtDeath
from bayesmort.models.law.formula import Formula, likelihood_of
from bayesmort.util.arrays import Array, Namespace, numpy_namespace, sum_from

RECENT_YEARS = 3
# Among the parameters of a forecast of several groups: which one's ratios to take.
RATIO_ROW = "ratio_row"
# Added to both the observed and the fitted deaths, so that an age with few keeps a ratio near 1.
_PSEUDO_DEATHS = 2.0
_LAST_AGE = 130


def recent_ratios(law: Formula, data: MortalityData, curves: xr.Dataset) -> xr.DataArray:
    """Observed over fitted deaths by single age, from the last years that have each age."""
    likelihood, ages = likelihood_of(law), np.arange(_LAST_AGE + 1)
    totals, used = np.full((2, len(ages)), _PSEUDO_DEATHS), np.zeros(len(ages))
    for schedule in reversed(data.schedules()):
        if not schedule.has_deaths:
            continue
        observations = likelihood.observe(schedule.trimmed())
        cell = observations.cell[np.searchsorted(observations.start, ages, side="right") - 1]
        wanted = (
            (ages >= observations.start[0])
            & np.isin(cell, observations.term)
            & (used < RECENT_YEARS)
        )
        if wanted.any():
            draws = curves.sel({data.time_name: schedule.year})
            p = {str(name): values.values.ravel() for name, values in draws.items()}
            with np.errstate(all="ignore"):
                steps = law._steps(observations.grid, p, numpy_namespace)
                fitted = likelihood.moments(
                    likelihood.expect(*steps, observations, numpy_namespace)
                )[0]
            by_term = np.array([observations.deaths, np.median(fitted, axis=0)])
            totals[:, wanted] += by_term[:, np.searchsorted(observations.term, cell[wanted])]
            used += wanted
    return xr.DataArray(totals[0] / totals[1], {"age": ages}, name="ratio")


@dataclass(frozen=True)
class Corrected(Curve):
    """A law with its hazard multiplied by a ratio at each age."""

    law: Formula
    ratios: xr.DataArray

    def _steps(self, grid: Grid, p: Values, xp: Namespace) -> tuple[Array, Array]:
        return self._corrected(grid, p, *self.law._steps(grid, p, xp))

    def _steps_and_measures(self, grid: Grid, p: Values) -> tuple[Array, Array, dict[str, Array]]:
        """The ratios are noisy, so the modal age stays the law's."""
        deaths, person_years, own = self.law._steps_and_measures(grid, p)
        mode = AgesAtDeath.of(grid.start, grid.width, deaths, person_years).mode[..., 0]
        return *self._corrected(grid, p, deaths, person_years), own | {"modal_age": mode}

    def _component_shares(self, grid: Grid, p: Values) -> dict[str, Array]:
        return self.law._component_shares(grid, p)

    def _corrected(
        self, grid: Grid, p: Values, deaths: Array, person_years: Array
    ) -> tuple[Array, Array]:
        alive = sum_from(deaths, np)
        within = np.clip(
            (person_years - grid.width * (alive - deaths)) / (deaths + FLOOR), 0, grid.width
        )
        ages, rows = self.ratios["age"].values, np.atleast_2d(self.ratios.values)
        ratio = np.array([np.interp(grid.start, ages, row) for row in rows])[p.get(RATIO_ROW, 0)]
        surviving = ((alive - deaths) / (alive + FLOOR)) ** ratio
        later = np.cumprod(surviving, axis=-1)
        deaths = -np.diff(later, axis=-1, prepend=1.0)
        return deaths, grid.width * later + within * deaths
