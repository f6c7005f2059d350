"""The fit of a law whose parameters follow a trend."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.selection import runs
from bayesmort.errors import DataError
from bayesmort.results.forecast import Forecast, make_forecast
from bayesmort.results.summaries import summarise
from bayesmort.results.trend_curves import TrendCurves

if TYPE_CHECKING:
    from bayesmort.inference.progress import Report
    from bayesmort.results.loo import PointwiseLoo

_Z95 = 1.959964
# A year whose shocks are this many times their usual size is named among the findings.
_NOTABLE_SHOCK = 10.0


class TrendFit(TrendCurves):
    def summary(self) -> pd.DataFrame:
        """Each parameter's mean, sd, central 95% interval, R-hat and bulk ESS, year by year.

        Maximum likelihood gives standard errors and Wald intervals for the coefficients.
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
        """
        return make_forecast(self, n, jump_off, half_life, seed)

    def plot_parameters(self, *, ax: Any = None) -> Any:
        """Each parameter's path with its 95% band, over the estimates of each year on its own.

        `ax` takes one axes for each parameter; those are returned.
        """
        from bayesmort.plots.trend import plot_parameters

        return plot_parameters(self._posterior, self.trace["yearly"].to_dataset(), ax)

    @property
    def max_log_likelihood(self) -> float:
        """The log-likelihood of all years at the maximum, constants included."""
        return self._at_optimum("log_likelihood")

    @property
    def aic(self) -> float:
        return self._at_optimum("aic")

    @property
    def bic(self) -> float:
        """Its sample size is the number of deaths if multinomial, and of cells if Poisson."""
        return self._at_optimum("bic")

    def _at_optimum(self, name: str) -> float:
        if "optimum" not in self.trace:
            raise DataError(
                "A posterior has no maximum likelihood, AIC or BIC. Fit polynomials with "
                "method='mle', or compare posteriors with bm.compare."
            )
        return float(self.trace["optimum"].to_dataset()[name])

    def _with_errors(self, table: pd.DataFrame) -> pd.DataFrame:
        if "optimum" in self.trace:
            rows = table.index.str.startswith("coefficient[")
            mean, error = (
                table.loc[rows, "mean"],
                self.trace["optimum"].to_dataset()["standard_error"].values,
            )
            spread = [error, mean - _Z95 * error, mean + _Z95 * error]
            table.loc[rows, ["sd", "lower95", "upper95"]] = np.column_stack(spread)
        return table

    def _pointwise_loo(self, report: Report) -> PointwiseLoo:
        from bayesmort.results.trend_loo import loo_by_year

        return loo_by_year(self, report)

    def _shown_tables(self) -> list[pd.DataFrame]:
        timeless = self._posterior.drop_dims(self.data.time_name)
        trend = self._with_errors(summarise(timeless, convergence=self.method == "nuts"))
        return [*super()._shown_tables(), trend.dropna(axis=1, how="all")]

    def _findings(self) -> list[str]:
        if not self._trend.shocks:
            return []
        scales = self._posterior["shock_scale"].median(("chain", "draw")).to_series()
        years = scales.index[scales > _NOTABLE_SHOCK]
        return [f"Far off the trend: {self.data.time_name} {runs(years)}."] if len(years) else []

    def _figures(self) -> dict[str, Any]:
        def parameters(figure: Any) -> None:
            from bayesmort.plots.trend import grid_of_axes

            self.plot_parameters(ax=grid_of_axes(len(self._law.priors), figure))

        caption = "Each parameter's path with its 95% band, over each year's own estimate."
        return super()._figures() | {caption: parameters}


def reopen(*, trace: xr.DataTree, **fields: Any) -> TrendCurves:
    """A saved fit and its forecast have the same model, and differ in their trace."""
    return (Forecast if "history" in trace else TrendFit)(trace=trace, **fields)
