"""A trend carried on into the years after its data."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.errors import DataError, unknown_choice
from bayesmort.inference.settings import whole_number
from bayesmort.results import law_tables
from bayesmort.results.forecast_jump_off import RECENT_YEARS, Corrected, recent_ratios
from bayesmort.results.forecast_paths import future_parameters
from bayesmort.results.trend_curves import TrendCurves, thinned

JUMP_OFFS = ("observed", "fitted")
FEWEST_YEARS, _LONGEST_HORIZON = 5, 200
_PAST_DRAWS_KEPT = 400


class Forecast(TrendCurves):
    """Its `posterior` has the law's parameters in the years ahead. The checks are the fit's."""

    def measures(self, *, ages: Sequence[int] | None = None) -> xr.Dataset:
        """Life expectancy, `modal_age`, `lifespan_sd` and the law's own measures for each draw.

        The modal age and the components are always those of the law's smooth curve.
        """
        return super().measures() if ages is None else self._measures_of(self._curves, ages)

    def plot(self, *, year: int | None = None, ax: Any = None) -> Any:
        """Fan charts of life expectancy and the modal age or, given a `year`, the law's curve.

        `ax` takes a pair of axes; a pair is returned.
        """
        from bayesmort.plots.style import axes_or_new

        if year is not None:
            return super().plot(year=year, ax=ax)
        axes = axes_or_new(ax, columns=2)
        for name, panel in zip((None, "modal_age"), axes, strict=True):
            self.plot_measure(name, ax=panel)
        return axes

    @cached_property
    def _corrected(self) -> Any:
        """What gives the life tables: the law, or the law under its jump-off ratios."""
        if "jump_off" not in self.trace:
            return self._law
        return Corrected(self._law, self.trace["jump_off"].to_dataset()["ratio"])

    def _life_table(self, curves: xr.Dataset, ages: Sequence[int] | None = None) -> xr.Dataset:
        # One draw of the plain table checks the ages, or supplies the usual ones.
        ages = super()._life_table(curves.isel(chain=[0], draw=[0]), ages)["age"].values.tolist()
        return law_tables.life_table(self._corrected, curves, np.array(ages))

    def _measures_of(self, curves: xr.Dataset, ages: Sequence[int]) -> xr.Dataset:
        own = super()._measures_of(curves, ages)
        if self._corrected is self._law:
            return own
        corrected = law_tables.measures(self._corrected, curves, self._first_age, ages)
        return own.assign(corrected.drop_vars("modal_age"))

    def _fans(self, ages: Sequence[int]) -> dict[str, xr.Dataset]:
        past = super()._measures_of(self.trace["history"].to_dataset(), ages)
        return {"Fit": past, "Forecast": super()._fans(ages)["Fit"]}

    def _title(self) -> str:
        return f"Forecast to {self._years[-1]} from {super()._title()}"

    def _findings(self) -> list[str]:
        return [f"This is a forecast to {self._years[-1]}, from data up to {self.data.years[-1]}."]

    def _last_year_figure(self) -> dict[str, Any]:
        def curve(figure: Any) -> None:
            self.plot(year=self._years[-1], ax=figure.subplots(1, 2))

        return {f"The law's curve in {self._years[-1]}, with its 95% band.": curve}


def check_enough_years(count: int, time: str) -> None:
    if count < FEWEST_YEARS:
        raise DataError(
            f"A forecast needs at least {FEWEST_YEARS} {time}s with data to learn the trend and "
            f"its noise, and there {'is' if count == 1 else 'are'} {count}. Fit more {time}s."
        )


def make_forecast(
    fit: TrendCurves, count: int, jump_off: str, half_life: float | None, seed: int | None
) -> Forecast:
    time, last = fit.data.time_name, fit._years[-1]
    if whole_number(f"The number of {time}s to forecast", count, 1) > _LONGEST_HORIZON:
        raise DataError(
            f"A forecast reaches at most {_LONGEST_HORIZON} {time}s ahead, not {count}. "
            f"Give the number of {time}s, not the last one."
        )
    if jump_off not in JUMP_OFFS:
        raise unknown_choice("jump_off", jump_off, JUMP_OFFS)
    if half_life is not None and not (isinstance(half_life, Real) and 1 <= half_life < np.inf):
        raise DataError(
            f"half_life must be a number of {time}s from 1, or None, not {half_life!r}."
        )
    check_enough_years(fit.trace["observed_data"].sizes[time], time)
    seed = fit.seed if seed is None else whole_number("seed", seed, 0)
    ahead = last + np.arange(1, count + 1)
    values = future_parameters(fit, ahead, half_life, np.random.default_rng([seed or 0, 1]))
    coords = {"chain": fit._curves["chain"].values, "draw": fit._curves["draw"].values, time: ahead}
    groups = {
        "posterior": xr.Dataset({name: (tuple(coords), v) for name, v in values.items()}, coords),
        "history": thinned(fit._curves, _PAST_DRAWS_KEPT),
    }
    notes = [*fit.notes, *_cautions(fit, count)]
    if half_life is not None and fit._trend.trend == "random-walk":
        notes.append(
            f"The drift may change: the weight of a past step in it halves every {half_life:g} "
            f"{time}s, and the intervals allow for more such change."
        )
    if jump_off == "observed":
        groups["jump_off"] = recent_ratios(fit._law, fit.data, groups["history"]).to_dataset()
        notes.append(
            "Life tables and life expectancies keep each age's ratio of observed to fitted deaths "
            f"in its last {RECENT_YEARS} {time}s. The modal age and the components are the law's."
        )
    trace = xr.DataTree.from_dict(groups)
    return Forecast(
        fit.model,
        fit.data,
        trace,
        fit.diagnostics,
        fit.method,
        fit.seed,
        tuple(notes),
        fit.versions,
    )


def _cautions(fit: TrendCurves, count: int) -> list[str]:
    time, span, notes = fit.data.time_name, fit._years[-1] - fit._years[0] + 1, []
    if count > span:
        notes.append(f"This looks {count} {time}s ahead from data that span only {span}.")
    if fit._trend.trend == "polynomial":
        notes.append(
            "Polynomials soon run wild beyond their data, and "
            + (
                "a point estimate has no intervals."
                if fit.method == "mle"
                else "the intervals leave out any change of trend."
            )
            + " The random walk is the safer forecast."
        )
    return notes
