"""The fit of a law whose parameters follow a trend."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.groups import GROUP, split_groups
from bayesmort.data.selection import runs
from bayesmort.fits.fit import Figures
from bayesmort.fits.slices import checked_group
from bayesmort.fits.trace import Groups, tree_of
from bayesmort.models.trend.curves import TrendCurves
from bayesmort.models.trend.forecast import Forecast, make_forecast
from bayesmort.models.trend.loo import loo_by_year
from bayesmort.models.trend.notes import bound_notes, sharpness_problems, stray_notes, trend_notes
from bayesmort.models.trend.plots import grid_of_axes, plot_parameters
from bayesmort.models.trend.scales import PolynomialScale
from bayesmort.util.progress import Report
from bayesmort.util.style import Axes
from bayesmort.util.summaries import SAMPLE_DIMS, Z95

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A year whose shocks are this many times their usual size is named among the findings.
_NOTABLE_SHOCK = 10.0
_OF_GROUPS = (
    "Each group's walk is fitted on its own. In a forecast they share one trend, and their "
    "differences stay bounded. With bm.Flexible(law), the fitted years share the trend too."
)


class TrendFit(TrendCurves):
    """The fit of a law whose parameters follow a trend.

    Example:
        >>> old = bm.example("denmark").sel(sex="male", year=slice(2005, 2010), age=slice(60, None))
        >>> fit = bm.TimeSmoothed(bm.Gompertz()).fit(old, seed=1)
    """

    _loo_unit: ClassVar[str] = "year"
    # The log-likelihood of every cell would take hundreds of megabytes.
    _always_saved: ClassVar[tuple[str, ...]] = ()

    def summary(self) -> pd.DataFrame:
        """Each parameter's mean, sd, central 95% interval, R-hat and bulk ESS, year by year.

        Maximum likelihood gives standard errors and Wald intervals for the coefficients.

        Example:
            >>> "b[2010]" in fit.summary().index
            True
        """
        return self._with_errors(super().summary())

    def forecast(
        self,
        n: int,
        *,
        jump_off: str = "observed",
        half_life: float | None = 5.0,
        seed: int | None = None,
    ) -> Forecast:
        """The `n` years after the last one, which read and save like a fit.

        Args:
            n: How many years ahead.
            jump_off: With "observed", life tables and life expectancies keep the ratio of observed
                to fitted deaths that each age had in the last years, and so continue the data.
                With "fitted" they are the law's own.
            half_life: A random walk goes on at its recent drift, in which the weight of a past
                step halves in this many years. None keeps one drift for all time, as the fit does.
            seed: By default the fit's, so that a fit always gives the same forecast.

        Example:
            >>> fit.forecast(3).measures()["year"].values.tolist()
            [2011, 2012, 2013]
        """
        return make_forecast(self, self._parts, n, jump_off, half_life, seed)

    def plot_parameters(self, *, ax: Axes = None) -> Axes:
        """Each parameter's path with its 95% band, over the estimates of each year on its own.

        Args:
            ax: One axes for each parameter. Those are returned.

        Example:
            >>> axes = fit.plot_parameters()
        """
        yearly = self.trace["yearly"].to_dataset() if "yearly" in self.trace else xr.Dataset()
        return plot_parameters(self._posterior, list(self._law.priors), yearly, ax)

    @property
    def _parts(self) -> list[TrendFit]:
        """The fit of each group."""
        return [self]

    def _with_errors(self, table: pd.DataFrame) -> pd.DataFrame:
        if "optimum" in self.trace:
            rows = table.index.str.startswith("coefficient[")
            mean, error = (
                table.loc[rows, "mean"],
                self.trace["optimum"].to_dataset()["standard_error"].values,
            )
            spread = [error, mean - Z95 * error, mean + Z95 * error]
            table.loc[rows, ["sd", "lower95", "upper95"]] = np.column_stack(spread)
        return table

    def _loo_by_unit(self, report: Report) -> pd.DataFrame:
        return loo_by_year(self, report)

    def _finished(self) -> Self:
        problems = [
            problem
            for one in self._parts
            for problem in sharpness_problems(self._law, one.data, one._median_path)
        ]
        finished = super()._finished()
        return replace(finished, diagnostics=self.diagnostics._with_problems(*problems))

    @cached_property
    def _median_path(self) -> dict[str, np.ndarray]:
        return {name: self._posterior[name].median(SAMPLE_DIMS).values for name in self._law.priors}

    def _statistics(self) -> Groups:
        return {}

    def _result_notes(self, statistics: Groups) -> list[str]:
        notes = trend_notes(self._law, self.data, self._cells.observations, self.diagnostics)
        if self._trend.trend == "polynomial":
            scale = PolynomialScale(self._law, self.method == "mle")
            notes += bound_notes(scale, scale.positions(self._median_path))
        if self._is_posterior:
            notes += stray_notes(self._law, self.data, self._median_path)
        return notes + self._meaning_notes()

    def _shown_tables(self) -> list[pd.DataFrame]:
        timeless = self._reported.drop_dims(self.data.time_name)
        trend = self._with_errors(self._summary_of(timeless))
        return [*super()._shown_tables(), trend.dropna(axis=1, how="all")]

    def _findings(self) -> list[str]:
        if not self._trend.shocks:
            return []
        scales = self._posterior["shock_scale"].median(("chain", "draw")).to_series()
        years = scales.index[scales > _NOTABLE_SHOCK]
        return [f"Far off the trend: {self.data.time_name} {runs(years)}."] if len(years) else []

    def _figures(self) -> Figures:
        def parameters(part: TrendFit, figure: Figure) -> None:
            part.plot_parameters(ax=grid_of_axes(len(self._law.priors), figure))

        caption = "Each parameter's path with its 95% band, over each year's own estimate."
        labels = [f" Group: {label}." for label in self._places.get(GROUP, [])] or [""]
        pairs = zip(labels, self._parts, strict=True)
        return super()._figures() | {caption + end: partial(parameters, one) for end, one in pairs}


class GroupTrendFit(TrendFit):
    """A pure law's walks in several groups. Each is fitted alone, and all are forecast together."""

    _loo_unit: ClassVar[str] = "cell"

    def plot_parameters(self, *, group: str | None = None, ax: Axes = None) -> Axes:
        """One group's paths with their 95% bands, over the estimates of each year on its own."""
        at = self._places[GROUP].index(checked_group(self._curves, group, "group"))
        return self._parts[at].plot_parameters(ax=ax)

    @cached_property
    def _parts(self) -> list[TrendFit]:
        kept = {n: self.trace[n].to_dataset() for n in ("posterior", "yearly") if n in self.trace}
        return [
            TrendFit(
                self.model,
                data,
                tree_of({name: one.sel({GROUP: label}, drop=True) for name, one in kept.items()}),
                self.diagnostics,
                self.method,
            )
            for label, data in split_groups(self.data).items()
        ]

    def _loo_by_unit(self, report: Report) -> pd.DataFrame:
        return self._loo_by_cell(report)

    def _labelled(self, sentences: Callable[[TrendFit], list[str]]) -> list[str]:
        pairs = zip(self._places[GROUP], self._parts, strict=True)
        return [f"{label}: {text}" for label, part in pairs for text in sentences(part)]

    def _result_notes(self, statistics: Groups) -> list[str]:
        return [_OF_GROUPS, *self._labelled(lambda part: part._result_notes({}))]

    def _findings(self) -> list[str]:
        return self._labelled(TrendFit._findings)
