"""The fit of a model of your own that can project its rates, and its forecast."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.cells import Cells
from bayesmort.core.observe import RATES
from bayesmort.data.groups import schedule_labels
from bayesmort.data.surface import check_years
from bayesmort.errors import DataError
from bayesmort.fits.fit import Figures, Fit
from bayesmort.fits.forecast import as_forecast, history_of, horizon
from bayesmort.fits.over_time import OverTime
from bayesmort.fits.projection import HISTORY, Projection
from bayesmort.fits.rates_fit import RatesFit
from bayesmort.util.style import Axes, axes_or_new
from bayesmort.util.summaries import SAMPLE_DIMS, flat_draws


class ProjectableFit(OverTime, RatesFit):
    """The fit of a model that defines `project`."""

    def forecast(self, n: int, *, seed: int | None = None) -> "RatesForecast":
        """The `n` years after the last one, in each group's last age groups.

        By default it takes the fit's seed, so that a fit always gives the same forecast.
        """
        check_years(self.data)
        ahead, draws = horizon(self, n, seed, 1), self._posterior
        steps = self.data.years[-1] + np.arange(1, ahead.steps + 1)
        rates = self.model.project(flat_draws(draws), self.data, steps, ahead.rng)
        rows, shape = _cells_in(self, steps).rows, [draws.sizes[d] for d in SAMPLE_DIMS]
        if np.size(rates) != np.prod(shape) * len(rows.labels):
            raise DataError(
                "project must return rates over (draw, group, year, age), which is "
                f"{len(rows.labels)} for each draw, and it gave the shape {np.shape(rates)}."
            )
        future = self._labelled({RATES: np.reshape(rates, (*shape, -1))}, rows)[RATES]
        yearly = ahead.in_years(future.values, future.get_axis_num(time := self.data.time_name))
        future = future.isel({time: slice(n)}).copy(data=yearly).assign_coords({time: ahead.years})
        timeless = [name for name, variable in draws.items() if variable.ndim == 2]
        past = self._labelled({RATES: self._rates(history_of(draws))}, self._cells.rows)
        groups = {"posterior": draws[timeless].assign({RATES: future}), HISTORY: past}
        notes = [note for note in self.notes if not note.startswith("Dispersion")]
        return as_forecast(RatesForecast, self, notes, groups)

    def _shown_tables(self) -> list[pd.DataFrame]:
        return RatesFit._shown_tables(self)


class RatesForecast(Projection, RatesFit):
    """Its `posterior` has the rates `mx` of the years ahead."""

    def plot(self, *, year: int | None = None, ax: Axes = None, **group: str | None) -> Axes:
        """Fan charts of life expectancy and the modal age or, given a `year`, its rates."""
        if year is None:
            return self._plot_fans(axes_or_new(ax, columns=2))
        if year not in (years := self._places[self.data.time_name]):
            raise DataError(f"The forecast has no {year}; it covers {years[0]}-{years[-1]}.")
        last = self.data.sel(**group).schedules()[-1]
        return self._plot_schedule(replace(last, year=year, period_length=1).label, ax)

    @cached_property
    def _cells(self) -> Cells:
        """Of whichever years the draws have, and without deaths."""
        return _cells_in(self, self._posterior[self.data.time_name].values)

    def _rates(self, draws: xr.Dataset) -> np.ndarray:
        rows = self._cells.rows.labels
        return draws[RATES].sel({dim: xr.DataArray(rows[dim], dims="row") for dim in rows}).values

    @property
    def _has_own_likelihood(self) -> bool:
        return False

    def _figures(self) -> Figures:
        return self._fan_figure()


def _cells_in(fit: Fit, years: np.ndarray) -> Cells:
    """Each group's last age groups in each of these years."""
    data, time = fit.data, fit.data.time_name
    lasts = {(one.population, one.sex): one for one in data.schedules()}.values()
    schedules = [
        replace(one, year=year, period_length=1, deaths=np.nan * one.deaths, stand_in=None)
        for one in lasts
        for year in years.tolist()
    ]
    labels = pd.DataFrame(
        [(one.population, one.sex, one.year) for one in schedules],
        columns=["population", "sex", time],
    )[list(schedule_labels(data))]
    return Cells(fit._prepared.cells.likelihood, schedules, labels, [None] * len(schedules))
