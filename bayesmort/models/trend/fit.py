"""The fit of a law whose parameters follow a trend."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, ClassVar

import pandas as pd
import xarray as xr

from bayesmort.data.groups import GROUP, split_groups
from bayesmort.data.selection import runs
from bayesmort.fits.cell_loo import Scoring
from bayesmort.fits.fit import Review
from bayesmort.fits.parameter_tables import parameter_table
from bayesmort.fits.presentation import Presentation, Section
from bayesmort.fits.slices import one_schedule
from bayesmort.fits.trace import groups_of, tree_of
from bayesmort.models.trend.curves import TrendCurves
from bayesmort.models.trend.forecast import Forecast, make_forecast
from bayesmort.models.trend.loo import loo_by_year
from bayesmort.models.trend.notes import bound_notes, sharpness_problems, stray_notes, trend_notes
from bayesmort.models.trend.plots import grid_of_axes, plot_parameters
from bayesmort.models.trend.scales import PolynomialScale
from bayesmort.util.style import Axes
from bayesmort.util.summaries import SAMPLE_DIMS, without_empty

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

    # The log-likelihood of every cell would take hundreds of megabytes.
    _always_saved: ClassVar[tuple[str, ...]] = ()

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
        return make_forecast(self, list(self._parts.values()), n, jump_off, half_life, seed)

    def plot_parameters(self, *, group: str | None = None, ax: Axes = None) -> Axes:
        """Each parameter's path with its 95% band, over the estimates of each year on its own.

        Args:
            group: Which to show, if there are several.
            ax: One axes for each parameter. Those are returned.

        Example:
            >>> axes = fit.plot_parameters()
        """
        trace = self._parts[one_schedule(self, None, group).place().get(GROUP, "")].trace
        yearly = trace["yearly"].to_dataset() if "yearly" in trace else xr.Dataset()
        return plot_parameters(trace["posterior"].to_dataset(), list(self._law.priors), yearly, ax)

    @property
    def _parts(self) -> dict[str, TrendFit]:
        """By label. Each group is fitted alone, and all are forecast together."""
        return self._groups if GROUP in self._posterior.dims else {"": self}

    @cached_property
    def _groups(self) -> dict[str, TrendFit]:
        kept = {n: x for n, x in groups_of(self.trace).items() if n in ("posterior", "yearly")}
        parts = {}
        for label, data in split_groups(self.data).items():
            trace = tree_of({name: x.sel({GROUP: label}, drop=True) for name, x in kept.items()})
            parts[label] = TrendFit(self.model, data, trace, self.diagnostics, self.method)
        return parts

    def _scoring(self) -> Scoring:
        usual = super()._scoring()
        by_year = replace(usual, unit="year", by_unit=partial(loo_by_year, self))
        return by_year if len(self._parts) == 1 else usual

    def _review(self) -> Review:
        review = Review(notes=[_OF_GROUPS] * (len(self._parts) > 1))
        for label, part in self._parts.items():
            own = part._review_of_path()
            review.problems += own.problems
            review.warnings += _labelled(label, own.warnings)
        return review

    def _review_of_path(self) -> Review:
        law, review = self._law, self._review_of_curves()
        path = {name: self._posterior[name].median(SAMPLE_DIMS).values for name in law.priors}
        review.problems = list(sharpness_problems(law, self.data, path))
        review.warnings += trend_notes(law, self.data, self._cells.observations, self.diagnostics)
        if self._trend.trend == "polynomial":
            scale = PolynomialScale(law, self.method == "mle")
            review.warnings += bound_notes(scale, scale.positions(path))
        if self._is_posterior:
            review.warnings += stray_notes(law, self.data, path)
        return review

    def _presentation(self) -> Presentation:
        def paths(group: str, figure: Figure) -> None:
            axes = grid_of_axes(len(self._law.priors), figure)
            self.plot_parameters(group=group or None, ax=axes)

        caption = "Each parameter's path with its 95% band, over each year's own estimate."
        figures = {caption + f" Group: {x}." * bool(x): partial(paths, x) for x in self._parts}
        own = Section(tables=self._timeless_table, findings=self._shocks_in_words, figures=figures)
        return super()._presentation().adding(own)

    def _timeless_table(self) -> list[pd.DataFrame]:
        timeless = self._parameters.drop_dims(self.data.time_name)
        return [without_empty(parameter_table(timeless, self.method, self.trace))]

    def _shocks_in_words(self) -> list[str]:
        sentences = []
        for label, part in self._parts.items() if self._trend.shocks else ():
            scales = (
                part.trace["posterior"].to_dataset()["shock_scale"].median(SAMPLE_DIMS).to_series()
            )
            if len(years := scales.index[scales > _NOTABLE_SHOCK]):
                sentences += _labelled(
                    label, [f"Far off the trend: {self.data.time_name} {runs(years)}."]
                )
        return sentences


def _labelled(label: str, sentences: list[str]) -> list[str]:
    return [f"{label}: {text}" for text in sentences] if label else sentences
