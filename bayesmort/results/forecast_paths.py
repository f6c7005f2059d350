"""A law's parameters in the years ahead, one future for each draw of the fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayesmort.models.trend_scales import PolynomialScale, WalkScale, parameters_at

if TYPE_CHECKING:
    from bayesmort.results.trend_curves import TrendCurves


def future_parameters(
    fit: TrendCurves, ahead: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """The parameters of the law's formula over (chain, draw, year)."""
    if fit._trend.trend == "polynomial":
        values = _polynomials(fit, ahead)
    else:
        values = parameters_at(WalkScale(fit._law), _walks(fit, len(ahead), rng))
    return {name: values[name] for name in fit._law._curve_parameters()}


def _walks(fit: TrendCurves, count: int, rng: np.random.Generator) -> np.ndarray:
    posterior, level = fit._posterior, fit.trace["paths"]["coordinate"].values[..., -1, :]
    drift, step = (posterior[name].values[:, :, None] for name in ("drift", "step_size"))
    shape = (*level.shape[:2], count, level.shape[-1])
    future = level[:, :, -1:] + np.cumsum(drift + step * rng.normal(size=shape), axis=2)
    if fit._trend.shocks:
        prior = fit._trend.priors["shock_scale"].arguments
        scales = rng.lognormal(prior["mu"], prior["sigma"], (*shape[:-1], 1))
        future += posterior["shock_size"].values[:, :, None] * scales * rng.normal(size=shape)
    return future


def _polynomials(fit: TrendCurves, ahead: np.ndarray) -> dict[str, np.ndarray]:
    scale, coefficients = (
        PolynomialScale(fit._law, fit.method == "mle"),
        fit._posterior["coefficient"],
    )
    decades = (ahead - (fit._years[0] + fit._years[-1]) / 2) / 10
    future = np.zeros((*coefficients.shape[:2], len(ahead), len(scale.links)))
    for index, term in enumerate(coefficients["term"].values):
        name, _, power = str(term).rpartition("_")
        column = list(scale.links).index(name)
        future[..., column] += coefficients.values[..., index, None] * decades ** int(power)
    return parameters_at(scale, scale.clipped(future / scale.units))
