"""A fit whose draws are the parameters of a curve over age, for one year or over several."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.curve import Curve
from bayesmort.core.expected import ExpectedDeaths
from bayesmort.demography.measures import RETIREMENT_AGE
from bayesmort.fits import curve_tables
from bayesmort.fits.curve_tables import expected_deaths
from bayesmort.fits.fit import Figures, Fit, chosen_year
from bayesmort.fits.plots.schedule import plot_curve
from bayesmort.fits.plots.style import Axes
from bayesmort.fits.summaries import SAMPLE_DIMS, evenly_spaced, summarise, thinned, tidy

_YEARS_SHOWN, _EXPECTANCY_DRAWS = 12, 200


class CurveFit(Fit):
    def life_table(self, *, ages: Sequence[int] | None = None) -> xr.Dataset:
        """mx, qx, ax, lx, dx, Lx, Tx and ex for each draw, at radix 100,000.

        The table has single ages from the data's first age to 110+, whatever the data's groups,
        unless `ages` gives the first age of each group. It takes 28 MB a year at 4,000 draws.
        """
        return self._life_table(self._curves, ages)

    def measures(self, *, ages: Sequence[int] | None = None) -> xr.Dataset:
        """Life expectancy, `modal_age`, `lifespan_sd` and the law's own measures for each draw.

        Life expectancy is given at the data's first age (`e0`) and at `ages`, by default 65.
        """
        if ages is None:
            return self._default_measures.copy(deep=True)
        return curve_tables.measures(self._curve, self._curves, self._first_age, ages)

    def plot(self, *, year: int | None = None, ax: Axes = None) -> Axes:
        """Deaths and death rates by age: the data, the fit with its 95% band, and the components.

        Shows the last year unless `year` is given. `ax` takes a pair of axes; a pair is returned.
        """
        year = self._chosen_year(year)
        schedules = (one for one in self.data.schedules() if one.observed.any())
        schedule = next((one for one in schedules if one.year == year), None)
        return plot_curve(
            self._curve, self._in_year(self._curves, year), schedule, self._first_age, ax
        )

    @property
    @abstractmethod
    def _curve(self) -> Curve: ...

    @property
    def _curves(self) -> xr.Dataset:
        """The curve's parameters over (chain, draw), and over any years or groups."""
        return self._curves_of(self._posterior)

    @abstractmethod
    def _curves_of(self, draws: xr.Dataset) -> xr.Dataset: ...

    def _curve_of(self, draws: xr.Dataset) -> Curve:
        return self._curve

    def _expected(self, draws: xr.Dataset) -> Iterator[ExpectedDeaths]:
        cells, curve, values = self._cells, self._curve_of(draws), self._curves_of(draws)
        if "overdispersion" in draws:
            values = values.assign(overdispersion=draws["overdispersion"])
        for index, observations in cells.observed.items():
            own = values.sel(cells.place(index), drop=True)
            yield expected_deaths(curve, cells.likelihood, observations, own)

    def _expectancies(self, draws: xr.Dataset, ages: Sequence[int]) -> np.ndarray:
        names, cells = [f"e{age}" for age in ages], self._cells
        # A lone schedule's agree with its printed measures. Many take too long for all draws.
        if len(cells.observed) > 1 or not set(names) <= set(measures := self._default_measures):
            curves = self._curves_of(thinned(draws, _EXPECTANCY_DRAWS))
            table = curve_tables.life_table(self._curve_of(draws), curves, np.array(ages))["ex"]
            measures = table.assign_coords(age=names).to_dataset("age")
        means = measures[names].mean(SAMPLE_DIMS).to_dataarray()
        return np.array([means.sel(cells.place(index)).values for index in cells.observed])

    @cached_property
    def _first_age(self) -> int:
        return min(int(schedule.trimmed().age[0]) for schedule in self.data.schedules())

    @cached_property
    def _default_measures(self) -> xr.Dataset:
        return self.measures(ages=[max(RETIREMENT_AGE, self._first_age)])

    @property
    def _years(self) -> list[Any]:
        time = self.data.time_name
        if time in self._curves.dims:
            return self._curves[time].values.tolist()
        return list(self.data.years[:1]) or [None]

    def _chosen_year(self, year: int | None) -> int | None:
        return chosen_year(self._years, year)

    def _in_year(self, draws: xr.Dataset, year: Any) -> xr.Dataset:
        time = self.data.time_name
        return draws.sel({time: year}, drop=True) if time in draws.dims else draws

    def _life_table(self, curves: xr.Dataset, ages: Sequence[int] | None = None) -> xr.Dataset:
        first = self._first_age
        ages = range(first, max(curve_tables.OPEN_AGE, first) + 1) if ages is None else ages
        return curve_tables.life_table(
            self._curve, curves, np.array(curve_tables.checked_ages(ages, first))
        )

    def _yearly_life_tables(self) -> Iterator[pd.DataFrame]:
        """A year at a time, since all draws of all years may not fit in memory."""
        for year in self._years:
            table = tidy(self._life_table(self._in_year(self._curves, year)))
            if year is not None:
                table.insert(0, self.data.time_name, year)
            yield table

    def _main_measures(self) -> xr.Dataset:
        return self._default_measures

    def _shown_tables(self) -> list[pd.DataFrame]:
        measures = self._default_measures
        if len(self._years) > 1:
            main = tidy(measures[[f"e{self._first_age}", "modal_age"]]).set_index(
                self.data.time_name
            )
            rows = evenly_spaced(len(main), _YEARS_SHOWN)
            return [main.iloc[rows].dropna(axis=1, how="all")]
        hidden = [name for name in measures if str(name).startswith(("variance_", "mode_infant"))]
        tables = [summarise(measures.drop_vars(hidden)).rename_axis("measure"), self.summary()]
        return [table.dropna(axis=1, how="all") for table in tables]

    def _output_tables(self) -> dict[str, pd.DataFrame]:
        return {
            "summary.csv": self.summary().reset_index(),
            "measures.csv": tidy(self._default_measures),
            "life_table.csv": pd.concat(self._yearly_life_tables()),
        }

    def _figures(self) -> Figures:
        return self._curve_figure() | super()._figures()

    def _curve_figure(self) -> Figures:
        caption = "The data, the fitted curve with its 95% band, and the law's components."
        return {caption: lambda figure: self.plot(ax=figure.subplots(1, 2))}
