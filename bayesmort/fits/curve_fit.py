"""A fit whose draws are the parameters of a curve over age, for one year or over several."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.curve import Curve
from bayesmort.core.expected import ExpectedDeaths
from bayesmort.data.cautions import joined
from bayesmort.data.questions import Compute, expectancy_ages, explained, undefined_notes
from bayesmort.demography.life_table import RADIX
from bayesmort.demography.lifespans import AgesAtDeath
from bayesmort.demography.measures import RETIREMENT_AGE
from bayesmort.fits import curve_tables
from bayesmort.fits.curve_tables import expected_deaths
from bayesmort.fits.fit import Figures, Fit, chosen_year
from bayesmort.fits.on_demand import on_demand
from bayesmort.fits.plots.schedule import plot_curve
from bayesmort.fits.support import (
    LACKS_CAUSES,
    MOST_SURVIVING,
    NEVER_REACHED,
    WITHHELD,
    caution_for,
    data_end,
    flagged,
)
from bayesmort.util.checks import whole_number
from bayesmort.util.style import Axes
from bayesmort.util.summaries import (
    SAMPLE_DIMS,
    evenly_spaced,
    excerpt,
    flat_draws,
    per_chain,
    summarise,
    thinned,
    tidy,
    without_empty,
)
from bayesmort.util.threads import in_threads

_YEARS_SHOWN, _EXPECTANCY_DRAWS = 12, 200


class CurveFit(Fit):
    """A fit whose death rates are a curve over all ages, as those of a law are.

    Example:
        >>> old = bm.example("denmark").sel(sex="male", year=2010, age=slice(60, None))
        >>> fit = bm.Gompertz().fit(old, seed=1)
    """

    def life_table(self, *, ages: Sequence[int] | None = None) -> xr.Dataset:
        """mx, qx, ax, lx, dx, Lx, Tx and ex for each draw, at radix 100,000.

        A large table computes only the columns, years and ages that you read, when you do.

        Args:
            ages: The first age of each group. By default the table has single ages from the data's
                first age to 110+, whatever the data's groups.

        Example:
            >>> fit.life_table(ages=[60, 80])["ex"].mean(["chain", "draw"]).values.round()
            array([21.,  7.])
        """
        table = on_demand(partial(self._life_table, ages=ages), self._curves, list(self._places))
        return self._with_caution(table)

    def measures(
        self, *, ages: Sequence[int] | None = None, from_age: int | None = None
    ) -> xr.Dataset:
        """Life expectancy, the measures of lifespan, and the law's own measures for each draw.

        If a measure rests on ages beyond the data or is not human, `attrs["caution"]` says so. If
        it is NaN, its `attrs["undefined"]` says why.

        Args:
            ages: Those of the life expectancies, beside the data's first age; by default 65.
            from_age: The measures are then of those who reach this age, and the law's own are left
                out.

        Example:
            >>> round(float(fit.measures(ages=[80])["e80"].mean()))
            7
        """
        if ages is None and from_age is None:
            return self._default_measures.copy(deep=True)
        first = self._first_age if from_age is None else whole_number("from_age", from_age, 0)
        return self._measures_of(
            self._curves, expectancy_ages(first, [RETIREMENT_AGE], ages), first
        )

    def plot(self, *, year: int | None = None, ax: Axes = None) -> Axes:
        """Deaths and death rates by age: the data, the fit with its 95% band, and the components.

        Args:
            year: By default the last.
            ax: A pair of axes to draw on. A pair is returned.

        Example:
            >>> deaths_axes, rates_axes = fit.plot()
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
            measures = self._flagged(table.assign_coords(age=names).to_dataset("age"))
        means = measures[names].mean(SAMPLE_DIMS).to_dataarray()
        return np.array([means.sel(cells.place(index)).values for index in cells.observed])

    def _measures_of(
        self, curves: xr.Dataset, ages: Sequence[int], from_age: int | None = None
    ) -> xr.Dataset:
        found = curve_tables.measures(self._table_curve, curves, self._first_age, ages, from_age)
        return explained(self._flagged(found))

    def _over_lifespans(self, compute: Compute, ages: np.ndarray | None = None) -> xr.Dataset:
        curve, first = self._table_curve, self._first_age
        return curve_tables.over_draws(
            lambda p: compute(curve_tables.lifespans(curve, p, first)), self._curves, ages
        )

    def _lifespans(self, place: Mapping[str, Any]) -> AgesAtDeath:
        with np.errstate(all="ignore"):
            p = flat_draws(self._curves.sel(place, drop=True))
            return curve_tables.lifespans(self._table_curve, p, self._first_age)

    @property
    def _places(self) -> dict[str, list[Any]]:
        dims = next(iter(self._curves.values())).dims[2:]
        return {str(dim): self._curves[dim].values.tolist() for dim in dims}

    def _answer(self, values: xr.DataArray, last_age: int) -> xr.DataArray:
        if self._data_caution and last_age > min(map(data_end, self.data.schedules())):
            values = self._flagged(values.to_dataset())[values.name]
        return super()._answer(values, last_age)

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
        starts = np.array(curve_tables.checked_ages(ages, first))
        return self._flagged(curve_tables.life_table(self._table_curve, curves, starts))

    @property
    def _table_curve(self) -> Curve:
        """What gives the life tables."""
        return self._curve

    @cached_property
    def _data_caution(self) -> str:
        if self._withheld is None:
            return self._extrapolation
        if self._withheld.all():
            return WITHHELD
        return joined(self._extrapolation, f"some are {WITHHELD}")

    @cached_property
    def _typical_expectancy(self) -> xr.Dataset:
        return self._flagged(super()._typical_expectancy)

    @cached_property
    def _extrapolation(self) -> str:
        if self.method in ("given", "prior"):
            return ""
        return caution_for([one for one in self.data.schedules() if one.observed.any()])

    @cached_property
    def _withheld(self) -> xr.DataArray | None:
        """The years or groups whose curve is no life table beyond the data, if there are any."""
        is_in_doubt = self._extrapolation or LACKS_CAUSES in self.notes
        if not is_in_doubt or self._first_age >= NEVER_REACHED:
            return None
        ages, curves = np.array([self._first_age, NEVER_REACHED]), per_chain(self._curves, 25)
        alive = curve_tables.life_table(self._curve, curves, ages)["lx"].isel(age=1, drop=True)
        outlived = alive.median(SAMPLE_DIMS) > MOST_SURVIVING * RADIX
        return outlived if outlived.any() else None

    def _flagged(self, draws: xr.Dataset) -> xr.Dataset:
        return flagged(draws, self._data_caution, self._withheld)

    def _tidy_life_table(self) -> pd.DataFrame:
        """A year at a time, since all draws of all years may not fit in memory."""
        time, curves = self.data.time_name, self._curves

        def of_year(year: Any) -> pd.DataFrame:
            table = tidy(
                self._life_table(curves.sel({time: [year]}) if time in curves.dims else curves)
            )
            if year is not None and time not in table:
                table.insert(0, time, year)
            return table

        return pd.concat(in_threads(of_year, self._years))

    def _main_measures(self) -> xr.Dataset:
        return self._default_measures

    def _shown_tables(self) -> list[pd.DataFrame]:
        measures = self._default_measures
        if len(self._years) > 1:
            main = tidy(measures[[f"e{self._first_age}", "modal_age"]])
            main = main.set_index(self.data.time_name)
            rows = evenly_spaced(len(main), _YEARS_SHOWN)
            return [excerpt(without_empty(main.iloc[rows]), len(main))]
        hidden = [name for name in measures if str(name).startswith(("variance_", "mode_infant"))]
        tables = [summarise(measures.drop_vars(hidden)).rename_axis("measure"), self.summary()]
        return [without_empty(table) for table in tables]

    def _undefined_notes(self) -> list[str]:
        return undefined_notes(self._default_measures) if len(self._years) == 1 else []

    def _figures(self) -> Figures:
        return self._curve_figure() | super()._figures()

    def _curve_figure(self) -> Figures:
        caption = "The data, the fitted curve with its 95% band, and the law's components."
        return {caption: lambda figure: self.plot(ax=figure.subplots(1, 2))}
