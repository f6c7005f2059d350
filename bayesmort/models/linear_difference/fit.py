"""The fit of the Linear Difference model, and its forecast."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.selection import runs
from bayesmort.errors import DataError, unknown_choice
from bayesmort.fits.curve_fit import CurveFit
from bayesmort.fits.fit import Review
from bayesmort.fits.forecast import as_forecast, history_of, horizon
from bayesmort.fits.predictive import dispersion_note
from bayesmort.fits.presentation import Figures, Presentation, Section
from bayesmort.fits.projection import HISTORY, Projection
from bayesmort.fits.trace import Dimensions
from bayesmort.models.linear_difference import notes as wording
from bayesmort.models.linear_difference import paths, plots
from bayesmort.models.linear_difference.standard import Standard
from bayesmort.models.linear_difference.surface import Surface
from bayesmort.util.style import Axes
from bayesmort.util.summaries import (
    SAMPLE_DIMS,
    evenly_spaced,
    excerpt,
    flat_draws,
    tidy,
)

type Periods = Literal["decade", "year"] | Sequence[int]

_YEARS_SHOWN, _PATHS = 9, ("S", "g", "shift")
# Notes that begin so are not handed on to a forecast.
_OF_THE_FIT = ("A forecast for",)


class LinearDifferenceFit(CurveFit):
    """In `aic` and `bic`, the standard counts with its effective number of parameters.

    Example:
        >>> women = bm.example("denmark").sel(sex="female", year=slice(2000, 2010))
        >>> fit = bm.LinearDifference().fit(women, method="mle")
    """

    def decompose_modal_age(self, by: Periods = "decade", *, draws: bool = False) -> Any:
        """The change in the modal age at death, in years, as shift, compression and remainder.

        Args:
            by: "decade", "year", or the years at which the periods start and end.
            draws: Whether to return the draws, as a Dataset over (chain, draw, period).

        Returns:
            A table by period with the means `shift`, `compression`, `remainder` and `total`, and
            the `_lower95` and `_upper95` of each. `extrapolated` says whether S or the modal age
            lies beyond the data at an end of the period.

        Example:
            >>> round(fit.decompose_modal_age()["total"].item())
            2
        """
        ends = self._period_ends(by)
        if self._mode_outside.all():
            raise DataError(
                f"{wording.missed_mode(self._surface)} in every {self.data.time_name}, so its "
                "change cannot be decomposed. Fit a range that holds the modal age, such as 50-100."
            )
        at, shape = np.searchsorted(self._years, ends), self._curves["g"].shape[:2]
        sums = {
            name: np.add.reduceat(term[:, : at[-1]], at[:-1], axis=1).reshape(*shape, -1)
            for name, term in self._terms.items()
        }
        outside = self._mode_outside | self._beyond_data(self._flat["S"])
        terms = xr.Dataset(
            {name: ((*SAMPLE_DIMS, "period"), values) for name, values in sums.items()},
            {dim: self._posterior[dim] for dim in SAMPLE_DIMS}
            | {"period": [f"{start}-{end}" for start, end in pairwise(ends)]},
        ).assign_coords(extrapolated=("period", outside[at[:-1]] | outside[at[1:]]))
        if draws:
            return terms
        return tidy(terms).set_index("period").assign(extrapolated=terms["extrapolated"].values)

    def forecast(self, n: int, *, seed: int | None = None) -> LinearDifferenceForecast:
        """The next `n` years, with both paths continued by their random walks.

        It reads, saves and loads like a fit. A lone point estimate follows the drifts.

        Args:
            n: How many years ahead.
            seed: By default the fit's.

        Example:
            >>> fit.forecast(2).measures()["year"].values.tolist()
            [2011, 2012]
        """
        ahead, count = horizon(self, n, seed, abs(self._years[-1])), len(self._flat["g"])
        # With the years first, a longer forecast begins as the shorter one does.
        noise = ahead.rng.normal(size=(ahead.steps, 2, count))
        future = paths.walk_on(self._flat, np.moveaxis(noise, 0, -1) * (count > 1))
        shape = (*self._curves["g"].shape[:2], n)
        future = {name: ahead.in_years(future[name], -1).reshape(shape) for name in _PATHS}
        time = self.data.time_name
        labels = Dimensions(dict.fromkeys(_PATHS, (time,)), {time: ahead.years})
        groups = {"posterior": self._parameters.drop_dims(time).assign(labels.label(future))}
        groups[HISTORY] = history_of(self._posterior[[*_PATHS, "level", "slope"]])
        routine = [f"A forecast for {runs(ahead.years)}, with the drifts of the years fitted."]
        dropped = (*_OF_THE_FIT, *self._extrapolation_notes())
        forecast = as_forecast(self, groups, (), routine, dropped)
        return replace(forecast, notes=(*forecast._extrapolation_notes(), *forecast.notes))

    def plot_paths(self, *, ax: Axes = None) -> Axes:
        """S and g with their 95% bands.

        Args:
            ax: A pair of axes to draw on. A pair is returned.

        Example:
            >>> shift_axes, g_axes = fit.plot_paths()
        """
        outside = self._beyond_data(self._flat["S"])
        return plots.plot_paths(self._posterior["S"], self._posterior["g"], outside, ax)

    def plot_modal_age(self, *, ax: Axes = None) -> Axes:
        """The model's modal age at death, and the data's by Greville's and Kannisto's methods.

        Args:
            ax: The axes to draw on.

        Example:
            >>> axes = fit.plot_modal_age()
        """
        modelled = self._curves["g"].copy(data=self._modes.reshape(self._curves["g"].shape))
        return plots.plot_modal_age(modelled, self.data, ax)

    def plot_decomposition(self, by: Periods = "decade", *, ax: Axes = None) -> Axes:
        """The terms of `decompose_modal_age` and their total, with 95% intervals.

        Args:
            by: As for `decompose_modal_age`.
            ax: The axes to draw on.

        Example:
            >>> axes = fit.plot_decomposition(by=[2000, 2005, 2010])
        """
        return plots.plot_decomposition(self.decompose_modal_age(by), ax)

    @property
    def _years(self) -> list[int]:
        return self._posterior[self.data.time_name].values.tolist()

    @cached_property
    def _flat(self) -> dict[str, np.ndarray]:
        return flat_draws(self._posterior)

    @cached_property
    def _curve(self) -> paths.MovedStandard:
        return self._curve_of(self._posterior)

    def _curve_of(self, draws: xr.Dataset) -> paths.MovedStandard:
        flat = flat_draws(draws[["level", "slope"]])
        return paths.MovedStandard(Standard.of(flat["level"], flat["slope"]))

    def _curves_of(self, draws: xr.Dataset) -> xr.Dataset:
        curves = draws[["shift", "g"]]
        rows = np.arange(draws["level"].size).reshape(*draws["level"].shape, 1)
        return curves.assign(row=(curves["g"].dims, np.broadcast_to(rows, curves["g"].shape)))

    @cached_property
    def _surface(self) -> Surface:
        return self._prepared.surface

    @cached_property
    def _modes(self) -> np.ndarray:
        return paths.modal_ages(self._curve, self._flat["shift"], self._flat["g"])

    @cached_property
    def _terms(self) -> dict[str, np.ndarray]:
        return paths.modal_age_terms(self._curve, self._flat)

    @property
    def _mode_outside(self) -> np.ndarray:
        return self._beyond_data(self._modes)

    @property
    def _decomposable(self) -> bool:
        return len(self._years) > 1 and not self._mode_outside.all()

    def _beyond_data(self, ages: np.ndarray) -> np.ndarray:
        return wording.beyond_data(self._surface, np.array(self._years), ages)

    def _period_ends(self, by: Periods) -> list[int]:
        years = self._years
        if len(years) < 2:
            raise DataError("A change takes two years, and this forecast has one.")
        if isinstance(by, str):
            if by not in ("decade", "year"):
                raise unknown_choice("period", by, ("decade", "year"))
            inner = [b for a, b in pairwise(years) if by == "year" or b // 10 > a // 10]
            return sorted({years[0], *inner, years[-1]})
        ends = np.ravel(by).tolist()
        if len(ends) < 2 or any(end not in years for end in ends) or sorted(set(ends)) != ends:
            raise DataError(
                f"by must be 'decade', 'year', or two or more rising years out of {runs(years)}."
            )
        return [int(end) for end in ends]

    _remedy: ClassVar[str] = "For the rates of one year, fit bm.Flexible() to that year."

    def _extrapolation_notes(self) -> list[str]:
        years = np.array(self._years)
        return wording.extrapolation_notes(self._surface, years, self._flat["S"], self._modes)

    def _review(self) -> Review:
        return Review(
            warnings=self._extrapolation_notes(),
            notes=[dispersion_note(np.mean(self._residuals[1] ** 2))],
            statistics={
                "fit_statistics": self.residuals()["expected"].to_dataset(name="expected_deaths")
            },
        )

    @cached_property
    def _residuals(self) -> np.ndarray:
        """From the mean deaths that the fit recorded, which format 1 took over all its draws."""
        if "fit_statistics" not in self.trace or not self._cells.is_plain:
            return super()._residuals
        mean = self.trace["fit_statistics"].to_dataset()["expected_deaths"].values
        mean = mean[~np.isnan(mean)]
        residual = (self._cells.deaths - mean) / np.sqrt(np.maximum(mean, 1.0))
        inflation = 1 + np.mean(self._flat.get("overdispersion", 0.0))
        return np.array(np.broadcast_arrays(mean, residual, inflation))

    def _presentation(self) -> Presentation:
        """Its own table stands in place of that of the measures."""
        usual = super()._presentation()
        first, *others = usual.sections
        own = Section(
            self._shown_tables, self._output_tables, self._findings, figures=self._figures()
        )
        return replace(usual, sections=[replace(first, tables=list), own, *others])

    def _shown_tables(self) -> list[pd.DataFrame]:
        shown = evenly_spaced(len(self._years), _YEARS_SHOWN)
        mode = (self._curves["g"].dims, self._modes.reshape(self._curves["g"].shape))
        yearly = self._posterior[["S", "g"]].assign(modal_age=mode)
        tables = [tidy(yearly.isel({self.data.time_name: shown})).set_index(self.data.time_name)]
        if self._decomposable:
            tables.append(self.decompose_modal_age())
        by_year, *rest = (wording.compact(table) for table in tables)
        return [excerpt(by_year, len(self._years), "paths.csv"), *rest]

    def _output_tables(self) -> dict[str, pd.DataFrame]:
        tables = {"paths.csv": tidy(self._posterior[["S", "g"]])}
        if self._decomposable:
            for by in ("decade", "year"):
                tables[f"modal_age_by_{by}.csv"] = self.decompose_modal_age(by).reset_index()
        return tables

    def _findings(self) -> list[str]:
        if not self._decomposable:
            return []
        whole_span = self.decompose_modal_age([self._years[0], self._years[-1]])
        return [wording.decomposition_sentence(whole_span)]

    def _figures(self) -> Figures:
        figures = {
            "S, the age at which the hazard is 0.5, and g, whose fall is compression.": lambda f: (
                self.plot_paths(ax=f.subplots(1, 2))
            ),
            "The modal age at death.": lambda f: self.plot_modal_age(ax=f.subplots()),
        }
        if self._decomposable:
            caption = "The change in the modal age and its three terms, with 95% intervals."
            figures[caption] = lambda f: self.plot_decomposition(ax=f.subplots())
        return figures


class LinearDifferenceForecast(Projection, LinearDifferenceFit):
    """Its `posterior` has the paths in the years ahead. The checks are the fit's."""
