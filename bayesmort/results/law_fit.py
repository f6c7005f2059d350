"""The fit of one law to one schedule, or to several years one by one."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.arrays import numpy_namespace
from bayesmort.errors import DataError
from bayesmort.inference.prior_draws import draw_prior
from bayesmort.inference.progress import Report
from bayesmort.inference.settings import whole_number
from bayesmort.models.law import Law
from bayesmort.models.likelihoods import LIKELIHOODS, Observations
from bayesmort.models.parameters import Values
from bayesmort.models.schedule import likelihood_of, observe
from bayesmort.results.curve_fit import CurveFit
from bayesmort.results.law_tables import over_draws
from bayesmort.results.loo import PointwiseLoo, loo_by_age
from bayesmort.results.summaries import labels
from bayesmort.results.traces import as_draws, expected_terms, pearson_residuals


class LawFit(CurveFit):
    def summary(self) -> pd.DataFrame:
        """Each parameter's mean, sd, central 95% interval, R-hat and bulk ESS.

        For a point estimate these are the estimate, its standard error and its Wald interval, or
        the statistics of the bootstrap replicates beside the `estimate`. Its `flag` says whether
        it is "on bound" or "not identified".
        """
        table = super().summary()
        if "estimate" not in self.trace:
            return table
        point = self._point_table()
        if self._posterior.sizes["draw"] > 1:
            return table.assign(estimate=point["mean"], flag=point["flag"])
        return point.assign(r_hat=np.nan, ess=np.nan)[[*table.columns, "flag"]]

    @property
    def max_log_likelihood(self) -> Any:
        """The log-likelihood at a point estimate, constants included; a Series over years."""
        return self._at_optimum("log_likelihood")

    @property
    def aic(self) -> Any:
        return self._at_optimum("aic")

    @property
    def bic(self) -> Any:
        """Its sample size is the number of deaths if multinomial, and of age groups if Poisson."""
        return self._at_optimum("bic")

    def posterior_predictive(self, *, seed: int | None = None) -> xr.Dataset:
        """A new schedule of `deaths` by age group for each draw, at the data's size."""
        rng = np.random.default_rng(seed)
        return self._by_year(lambda seen, draws: self._replicate(seen, draws, rng))

    def prior_predictive(self, draws: int = 1000, *, seed: int | None = None) -> xr.Dataset:
        """Parameters from the priors, and a schedule of `deaths` for each draw of them."""
        rng = np.random.default_rng(seed)
        values = draw_prior(self._law, whole_number("draws", draws, 1), rng)
        prior = as_draws({name: value[None] for name, value in values.items()})
        return prior.merge(self._by_year(lambda seen, _: self._replicate(seen, prior, rng)))

    def residuals(self) -> xr.Dataset:
        """The `observed` and `expected` deaths and the Pearson `residual` at each age.

        With overdispersion the residuals are scaled by it.
        """

        def in_year(seen: Observations, draws: xr.Dataset) -> xr.Dataset:
            expected, extra = expected_terms(
                self._law, seen, draws.thin(draw=max(draws.sizes["draw"] // 100, 1))
            )
            mean, residual = pearson_residuals(self._law, seen, expected)
            scale = 1.0 if extra is None else np.sqrt(1 + extra.mean())
            columns = {"observed": seen.deaths, "expected": mean, "residual": residual / scale}
            return xr.Dataset({name: ("age", v) for name, v in columns.items()}, {"age": seen.ages})

        return self._by_year(in_year)

    def plot_residuals(self, *, year: int | None = None, ax: Any = None) -> Any:
        """The Pearson residuals by age, of the last year unless `year` is given."""
        from bayesmort.plots.checks import plot_residuals

        return plot_residuals(
            self._in_year(self.residuals(), self._chosen_year(year))["residual"], ax
        )

    @property
    def _law(self) -> Law:
        return cast(Law, self.model)

    @cached_property
    def _observations(self) -> dict[Any, Observations]:
        schedules = (one.trimmed() for one in self.data.schedules() if one.year in self._years)
        return {schedule.year: observe(self._law, schedule) for schedule in schedules}

    def _by_year(self, compute: Callable[[Observations, xr.Dataset], xr.Dataset]) -> xr.Dataset:
        time, posterior = self.data.time_name, self._posterior
        parts = [
            compute(seen, self._in_year(posterior, y)) for y, seen in self._observations.items()
        ]
        if time not in posterior.dims:
            return parts[0]
        stacked = xr.concat(parts, pd.Index(self._years, name=time), join="outer")
        return stacked.transpose(..., time, "age")

    def _replicate(
        self, seen: Observations, draws: xr.Dataset, rng: np.random.Generator
    ) -> xr.Dataset:
        counts = likelihood_of(self._law).replicate(*expected_terms(self._law, seen, draws), rng)
        return as_draws({"deaths": counts}, seen.cell_ages[: counts.shape[-1]])

    def _point_table(self) -> pd.DataFrame:
        tables = [
            pd.DataFrame(
                np.atleast_2d(variable.transpose(..., "statistic").values),
                index=labels(variable.isel(statistic=0)),
                columns=variable["statistic"].values,
            )
            for variable in self.trace["estimate"].data_vars.values()
        ]
        table = pd.concat(tables).rename(columns={"estimate": "mean", "se": "sd"})
        flags = [table.pop("on_bound") > 0, table.pop("unidentified") > 0]
        table["flag"] = np.select(flags, ["on bound", "not identified"], "")
        return table.rename_axis("parameter")

    def _at_optimum(self, name: str) -> Any:
        if "optimum" not in self.trace:
            raise DataError(
                "Only a point estimate has a maximum likelihood, an AIC and a BIC. "
                "Fit with method='mle', or compare posteriors with bm.compare."
            )
        value = self.trace["optimum"].to_dataset()[name]
        return value.to_series() if value.ndim else float(value)

    def _pointwise_loo(self, report: Report) -> PointwiseLoo:
        time, yearly = self.data.time_name, []
        for year, seen in self._observations.items():
            terms = self._in_year(self.trace["log_likelihood"].to_dataset(), year)["deaths"]
            modes = [mode for mode in self.diagnostics.modes if mode.year in (None, year)]
            rng = np.random.default_rng([self.seed or 0, abs(year or 0)])
            yearly.append(
                loo_by_age(self._law, seen, terms.sel(age=seen.ages).values, modes, rng, report)
            )
        keys = {"keys": self._years, "names": [time]} if len(yearly) > 1 else {}
        return PointwiseLoo(pd.concat(yearly, **keys), f"{self._law.likelihood}, by age group")

    def _error_sum(self) -> float:
        """The thesis's sum over ages of |d - fitted d| at radix 1; the mean over several years."""
        sums = []
        for schedule in (one.trimmed() for one in self.data.schedules() if one.year in self._years):
            seen = LIKELIHOODS["multinomial"].observe(schedule)
            curves = self._in_year(self._curves, schedule.year)
            fitted = over_draws(partial(_cell_shares, self._law, seen), curves)["share"]
            sums.append(
                np.abs(seen.counts / seen.total - fitted.mean(("chain", "draw")).values).sum()
            )
        return float(np.mean(sums))

    def _figures(self) -> dict[str, Any]:
        def residuals(figure: Any) -> None:
            self.plot_residuals(ax=figure.subplots())

        if self.method == "given":
            return super()._figures()
        caption = "Residuals by age. Under a law that holds, 95% lie within the band."
        return super()._figures() | {caption: residuals}


def _cell_shares(law: Law, seen: Observations, p: Values) -> dict[str, np.ndarray]:
    deaths = seen.in_cells(law._steps(seen.grid, p, numpy_namespace)[0], numpy_namespace)
    return {"share": deaths / deaths.sum(axis=-1, keepdims=True)}
