"""What a trend's fit and its forecast share: a law's parameters over a run of years."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.errors import unknown_choice
from bayesmort.results import law_tables
from bayesmort.results.curve_fit import CurveFit
from bayesmort.results.summaries import tidy

if TYPE_CHECKING:
    from bayesmort.models.law import Law
    from bayesmort.models.trend import TimeSmoothed

_DRAWS_PLOTTED, _YEARS_SHOWN = 500, 12


def thinned(draws: xr.Dataset, count: int) -> xr.Dataset:
    return draws.thin(draw=max(draws.sizes["chain"] * draws.sizes["draw"] // count, 1))


class TrendCurves(CurveFit):
    def plot_measure(self, name: str | None = None, *, ax: Any = None) -> Any:
        """A fan chart of a measure over the years; by default of life expectancy."""
        from bayesmort.plots.trend import plot_fan

        name = name or f"e{self._first_age}"
        ages = [int(name[1:])] if name[0] == "e" and name[1:].isdigit() else [self._first_age]
        fans = self._fans(ages)
        if name not in (names := next(iter(fans.values())).data_vars):
            raise unknown_choice("measure", name, names)
        observed = None
        if name == f"e{ages[0]}" and self.data.has_exposure:
            expectancy = self.data.life_table()["ex"]
            observed = expectancy.sel(age=ages[0]) if ages[0] in expectancy["age"] else None
        return plot_fan({label: fan[name] for label, fan in fans.items()}, observed, ax)

    @property
    def _trend(self) -> TimeSmoothed:
        return cast("TimeSmoothed", self.model)

    @property
    def _law(self) -> Law:
        return self._trend.law

    def _measures_of(self, curves: xr.Dataset, ages: Sequence[int]) -> xr.Dataset:
        return law_tables.measures(self._law, curves, self._first_age, ages)

    def _fans(self, ages: Sequence[int]) -> dict[str, xr.Dataset]:
        """The measures that a fan chart shows, by the label of each stretch of years."""
        return {"Fit": self._measures_of(thinned(self._curves, _DRAWS_PLOTTED), ages)}

    def _shown_tables(self) -> list[pd.DataFrame]:
        """Only the years that are shown are computed, as all of them take many seconds."""
        time, count = self.data.time_name, len(self._years)
        rows = np.unique(np.linspace(0, count - 1, _YEARS_SHOWN).round().astype(int))
        measures = self._measures_of(self._curves.isel({time: rows}), [self._first_age])
        table = tidy(measures[[f"e{self._first_age}", "modal_age"]]).set_index(time)
        return [table.dropna(axis=1, how="all")]

    def _figures(self) -> dict[str, Any]:
        def fans(figure: Any) -> None:
            for name, ax in zip((None, "modal_age"), figure.subplots(1, 2), strict=True):
                self.plot_measure(name, ax=ax)

        caption = "Life expectancy and the modal age at death, with 50%, 80% and 95% bands."
        return {caption: fans} | self._last_year_figure()

    def _last_year_figure(self) -> dict[str, Any]:
        return super()._figures()
