"""The fit of the Linear Difference model, and its forecast."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.selection import runs
from bayesmort.errors import DataError, unknown_choice
from bayesmort.inference.settings import whole_number
from bayesmort.models.linear_difference_standard import Standard
from bayesmort.models.linear_difference_surface import Surface
from bayesmort.results import linear_difference_notes as wording
from bayesmort.results import linear_difference_paths as paths
from bayesmort.results.curve_fit import CurveFit
from bayesmort.results.loo import PointwiseLoo, psis
from bayesmort.results.summaries import SAMPLE_DIMS, summarise, tidy

if TYPE_CHECKING:
    from bayesmort.inference.progress import Report

type Periods = Literal["decade", "year"] | Sequence[int]

_LONGEST_FORECAST = 200
_YEARS_SHOWN = 9


class LinearDifferenceFit(CurveFit):
    def summary(self) -> pd.DataFrame:
        """Each parameter's mean, sd, central 95% interval, R-hat and bulk ESS.

        For a point estimate these are the estimate, its standard error and its Wald interval, or
        the statistics of the bootstrap replicates beside the `estimate`.
        """
        table = super().summary()
        if "estimate" not in self.trace:
            return table
        both = self.trace["estimate"].to_dataset().expand_dims(SAMPLE_DIMS)
        point, se = (summarise(both.sel(statistic=name))["mean"] for name in ("estimate", "se"))
        if self._posterior.sizes["draw"] > 1:
            return table.assign(estimate=point)
        return table.assign(sd=se, lower95=point - 1.96 * se, upper95=point + 1.96 * se)

    def decompose_modal_age(self, by: Periods = "decade", *, draws: bool = False) -> Any:
        """The change in the modal age at death, in years, as shift, compression and remainder.

        Args:
            by: "decade", "year", or the years at which the periods start and end.
            draws: Whether to return the draws, as a Dataset over (chain, draw, period).

        Returns:
            A table by period with the means `shift`, `compression`, `remainder` and `total`, and
            the `_lower95` and `_upper95` of each. `extrapolated` says whether S or the modal age
            lies beyond the data at an end of the period.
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

    def forecast(self, n: int, *, seed: int | None = None) -> LinearDifferenceFit:
        """The next `n` years, with both paths continued by their random walks.

        It reads, saves and loads like a fit. A lone point estimate follows the drifts.
        """
        if whole_number("The length of a forecast", n, 1) > _LONGEST_FORECAST:
            raise DataError(f"A forecast takes a number of years up to {_LONGEST_FORECAST}.")
        time, last, count = self.data.time_name, self._years[-1], len(self._flat["g"])
        chosen = (self.seed or 0) if seed is None else whole_number("seed", seed, 0)
        # With the years first, a longer forecast begins as the shorter one does.
        noise = np.random.default_rng([chosen, abs(last)]).normal(size=(n, 2, count))
        future = paths.walk_on(self._flat, np.moveaxis(noise, 0, -1) * (count > 1))
        shape = (*self._curves["g"].shape[:2], n)
        posterior = self._posterior.drop_dims(time).assign(
            {name: ((*SAMPLE_DIMS, time), path.reshape(shape)) for name, path in future.items()}
        )
        posterior = posterior[list(self._posterior)]
        posterior = posterior.assign_coords({time: last + np.arange(1, n + 1)})
        forecast = replace(self, trace=xr.DataTree.from_dict({"posterior": posterior}))
        own = self._result_notes()
        kept = [note for note in self.notes if note not in own]
        return replace(forecast, notes=(*kept, *forecast._result_notes()))

    def residuals(self) -> xr.Dataset:
        """The `observed` and `expected` deaths and the Pearson `residual` by year and age.

        With overdispersion the residuals are scaled by it.
        """
        if self._is_forecast:
            raise DataError("A forecast has no residuals; the fit that it came from has.")
        observed = self.trace["observed_data"].to_dataset()["deaths"]
        expected = self.trace["fit_statistics"].to_dataset()["expected_deaths"]
        # Where the model expects next to nobody, one death would outweigh all other ages.
        residual = (observed - expected) / np.sqrt(np.maximum(expected, 1.0) * self._inflation)
        return xr.Dataset({"observed": observed, "expected": expected, "residual": residual})

    @property
    def max_log_likelihood(self) -> float:
        """The log-likelihood at a point estimate, constants included."""
        return self._at_optimum("log_likelihood")

    @property
    def aic(self) -> float:
        """The standard counts with its effective number of parameters, here and in `bic`."""
        return self._at_optimum("aic")

    @property
    def bic(self) -> float:
        return self._at_optimum("bic")

    def plot_paths(self, *, ax: Any = None) -> Any:
        """S and g with their 95% bands. `ax` takes a pair of axes; a pair is returned."""
        from bayesmort.plots.linear_difference import plot_paths

        outside = self._beyond_data(self._flat["S"])
        return plot_paths(self._posterior["S"], self._posterior["g"], outside, ax)

    def plot_modal_age(self, *, ax: Any = None) -> Any:
        """The model's modal age at death, and the data's by Greville's and Kannisto's methods."""
        from bayesmort.plots.linear_difference import plot_modal_age

        modelled = self._curves["g"].copy(data=self._modes.reshape(self._curves["g"].shape))
        return plot_modal_age(modelled, self.data, ax)

    def plot_decomposition(self, by: Periods = "decade", *, ax: Any = None) -> Any:
        """The terms of `decompose_modal_age` and their total, with 95% intervals."""
        from bayesmort.plots.linear_difference import plot_decomposition

        return plot_decomposition(self.decompose_modal_age(by), ax)

    def plot_residuals(self, *, ax: Any = None) -> Any:
        """The residuals by year and age. Diagonal stripes are cohorts, which the model lacks."""
        from bayesmort.plots.linear_difference import plot_residuals

        return plot_residuals(self.residuals()["residual"], ax)

    @cached_property
    def _flat(self) -> dict[str, np.ndarray]:
        return {str(n): v.values.reshape(-1, *v.shape[2:]) for n, v in self._posterior.items()}

    @cached_property
    def _law(self) -> paths.MovedStandard:
        return paths.MovedStandard(standard=Standard.of(self._flat["level"], self._flat["slope"]))

    @cached_property
    def _curves(self) -> xr.Dataset:
        curves = self._posterior[["shift", "g"]]
        rows = np.arange(len(self._flat["g"])).reshape(*curves["g"].shape[:2], 1)
        return curves.assign(row=(curves["g"].dims, np.broadcast_to(rows, curves["g"].shape)))

    @cached_property
    def _surface(self) -> Surface:
        return Surface.of(self.data)

    @cached_property
    def _modes(self) -> np.ndarray:
        return paths.modal_ages(self._law, self._flat["shift"], self._flat["g"])

    @cached_property
    def _terms(self) -> dict[str, np.ndarray]:
        return paths.modal_age_terms(self._law, self._flat)

    @property
    def _mode_outside(self) -> np.ndarray:
        return self._beyond_data(self._modes)

    @property
    def _decomposable(self) -> bool:
        return len(self._years) > 1 and not self._mode_outside.all()

    @property
    def _is_forecast(self) -> bool:
        return "observed_data" not in self.trace

    @property
    def _inflation(self) -> float:
        return 1 + float(np.mean(self._flat.get("overdispersion", 0.0)))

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

    def _at_optimum(self, name: str) -> float:
        if "optimum" not in self.trace:
            raise DataError(f"Only a fit with method='mle' has a maximum, and so its {name}.")
        return float(self.trace["optimum"].to_dataset()[name])

    def _result_notes(self) -> list[str]:
        years = np.array(self._years)
        notes = wording.extrapolation_notes(self._surface, years, self._flat["S"], self._modes)
        if self._is_forecast:
            return [f"A forecast for {runs(years)}, with the drifts of the years fitted.", *notes]
        dispersion = self._inflation * float((self.residuals()["residual"] ** 2).mean())
        return [*notes, wording.dispersion_note(dispersion, "overdispersion" in self._flat)]

    def _title(self) -> str:
        return ("Forecast from " if self._is_forecast else "") + super()._title()

    def _shown_tables(self) -> list[pd.DataFrame]:
        shown = np.unique(np.linspace(0, len(self._years) - 1, _YEARS_SHOWN).round().astype(int))
        mode = (self._curves["g"].dims, self._modes.reshape(self._curves["g"].shape))
        yearly = self._posterior[["S", "g"]].assign(modal_age=mode)
        tables = [tidy(yearly.isel({self.data.time_name: shown})).set_index(self.data.time_name)]
        if self._decomposable:
            tables.append(self.decompose_modal_age())
        return [wording.compact(table) for table in tables]

    def _output_tables(self) -> dict[str, pd.DataFrame]:
        tables = super()._output_tables() | {"paths.csv": tidy(self._posterior[["S", "g"]])}
        if self._decomposable:
            for by in ("decade", "year"):
                tables[f"modal_age_by_{by}.csv"] = self.decompose_modal_age(by).reset_index()
        return tables

    def _findings(self) -> list[str]:
        if not self._decomposable:
            return []
        whole_span = self.decompose_modal_age([self._years[0], self._years[-1]])
        return [wording.decomposition_sentence(whole_span)]

    def _figures(self) -> dict[str, Any]:
        figures = {
            "S, the age at which the hazard is 0.5, and g, whose fall is compression.": lambda f: (
                self.plot_paths(ax=f.subplots(1, 2))
            ),
            "The modal age at death.": lambda f: self.plot_modal_age(ax=f.subplots()),
            "The curve of the last year.": lambda f: self.plot(ax=f.subplots(1, 2)),
        }
        if self._decomposable:
            caption = "The change in the modal age and its three terms, with 95% intervals."
            figures[caption] = lambda f: self.plot_decomposition(ax=f.subplots())
        if not self._is_forecast:
            caption = "Residuals. Diagonal stripes are cohorts, which the model lacks."
            figures[caption] = lambda f: self.plot_residuals(ax=f.subplots())
        return figures

    def _pointwise_loo(self, report: Report) -> PointwiseLoo:
        if self._is_forecast:
            raise DataError("A forecast cannot be compared; compare the fit that it came from.")
        terms, time = self.trace["log_likelihood"].to_dataset()["deaths"], self.data.time_name
        cells = terms.stack(cell=(time, "age")).dropna("cell")
        return PointwiseLoo(psis(cells.values, cells.indexes["cell"]), "poisson, by age group")
