"""What all fits and forecasts over a run of years share: fan charts, and a table of some years."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import pandas as pd
import xarray as xr

from bayesmort.data.groups import GROUP, group_labeller
from bayesmort.data.periods import Periods
from bayesmort.demography.measures import expectancy_age
from bayesmort.errors import unknown_choice
from bayesmort.fits.curve_fit import CurveFit
from bayesmort.fits.fit import Figures, Fit
from bayesmort.fits.plots.fans import plot_fan
from bayesmort.fits.plots.groups import plot_groups
from bayesmort.fits.plots.schedule import plot_curve
from bayesmort.fits.slices import one_curve
from bayesmort.fits.trace import tree_of
from bayesmort.util.style import Axes, axes_or_new
from bayesmort.util.summaries import evenly_spaced, excerpt, thinned, tidy, without_empty

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWS_PLOTTED, _ROWS_SHOWN, _FEWEST_YEARS_SHOWN = 500, 12, 3


class OverTime(Fit):
    def plot_measure(self, name: str | None = None, *, ax: Axes = None) -> Axes:
        """A fan chart of a measure over the years.

        Args:
            name: One of the `measures`; by default life expectancy.
            ax: The axes to draw on.

        Example:
            >>> axes = fit.plot_measure("modal_age")
        """
        name = name or f"e{self._first_age}"
        ages = [self._first_age if (age := expectancy_age(name)) is None else age]
        fans = self._fans(ages)
        if name not in (names := next(iter(fans.values())).data_vars):
            raise unknown_choice("measure", name, names)
        observed = None
        if name == f"e{ages[0]}" and self.data.has_exposure:
            expectancy = self.data.life_table()["ex"]
            observed = expectancy.sel(age=ages[0]) if ages[0] in expectancy["age"] else None
        drawn = {label: self._at_middles(fan[name]) for label, fan in fans.items()}
        return plot_fan(drawn, None if observed is None else self._at_middles(observed), ax)

    @cached_property
    def _periods(self) -> Periods:
        return Periods.of(self.data.schedules())

    def _at_middles(self, values: xr.DataArray) -> xr.DataArray:
        """A period is drawn at its middle year, so that a forecast joins on."""
        time = self.data.time_name
        return values.assign_coords({time: self._periods.middles_of(values[time].values)})

    def _with_posterior(self, draws: xr.Dataset, *kept: str) -> Self:
        """With these draws in place of its own, and of its other groups only the `kept`."""
        groups = {name: self.trace[name].to_dataset() for name in kept if name in self.trace}
        return replace(self, trace=tree_of(groups | {"posterior": draws}))

    def _measures_from(self, draws: xr.Dataset, ages: Sequence[int]) -> xr.Dataset:
        """Of a part of the posterior."""
        return self._with_posterior(draws, "jump_off").measures(ages=ages)  # type: ignore[call-arg]

    def _fans(self, ages: Sequence[int]) -> dict[str, xr.Dataset]:
        """The measures that a fan chart shows, by the label of each stretch of years."""
        return {"Fit": self._measures_from(thinned(self._posterior, _DRAWS_PLOTTED), ages)}

    def _plot_fans(self, axes: Axes) -> Axes:
        for name, panel in zip((None, "modal_age"), axes, strict=True):
            self.plot_measure(name, ax=panel)
        return axes

    def _shown_tables(self) -> list[pd.DataFrame]:
        """Only the years that are shown are computed, as all of them take many seconds."""
        places, time, first = self._places, self.data.time_name, self._first_age
        count = len(pd.MultiIndex.from_product(list(places.values())))
        shown = max(_ROWS_SHOWN * len(places[time]) // count, _FEWEST_YEARS_SHOWN)
        draws = self._posterior.isel({time: evenly_spaced(len(places[time]), shown)})
        table = tidy(self._measures_from(draws, [first])[[f"e{first}", "modal_age"]])
        return [excerpt(without_empty(table.set_index(list(places))), count)]

    def _fan_figure(self) -> Figures:
        def fans(figure: Figure) -> None:
            self._plot_fans(figure.subplots(1, 2))

        caption = "Life expectancy and the modal age at death, with 50%, 80% and 95% bands."
        return {caption: fans}

    def _figures(self) -> Figures:
        return self._fan_figure() | super()._figures()


class CurvesOverTime(OverTime, CurveFit):
    """Results have the dimension `group` if the data have several sexes or populations."""

    def plot(self, *, year: int | None = None, group: str | None = None, ax: Axes = None) -> Axes:
        """Deaths and death rates by age in one year: of all groups, or of one with its data.

        Args:
            year: Without it, a fit shows its last year, and a forecast shows fan charts of life
                expectancy and the modal age.
            group: By default all.
            ax: A pair of axes to draw on. A pair is returned.

        Example:
            >>> deaths_axes, rates_axes = fit.plot(year=2008)
        """
        if self._is_forecast and year is None and group is None:
            return self._plot_fans(axes_or_new(ax, columns=2))
        year, label = self._chosen_year(year), group_labeller(self.data)
        if group is None and GROUP in self._places:
            return plot_groups(self._curve, self._in_year(self._curves, year), self._first_age, ax)
        draws = one_curve(self, year, group)
        own = (s for s in self.data.schedules() if s.year == year and group in (None, label(s)))
        schedule = next((one for one in own if one.observed.any()), None)
        return plot_curve(self._curve, draws, schedule, self._first_age, ax)

    def _curve_figure(self) -> Figures:
        last = self._years[-1]
        caption = f"Deaths and death rates in {last}, with 95% bands."
        return {caption: lambda figure: self.plot(year=last, ax=figure.subplots(1, 2))}
