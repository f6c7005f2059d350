"""A law's parameters in the years ahead, one future for each draw of the fit."""

from __future__ import annotations

import numpy as np

from bayesmort.models.trend.curves import TrendCurves
from bayesmort.models.trend.scales import PolynomialScale, WalkScale, parameters_at, walk_paths


def future_parameters(
    fit: TrendCurves, ahead: np.ndarray, half_life: float | None, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """The parameters of the law's formula over (chain, draw, year)."""
    if fit._trend.trend == "polynomial":
        values = _polynomials(fit, ahead)
    else:
        values = parameters_at(WalkScale(fit._law), _walks(fit, len(ahead), half_life, rng))
    return {name: values[name] for name in fit._law._curve_parameters()}


def changing_drifts(
    level: np.ndarray,
    times: np.ndarray,
    step: np.ndarray,
    count: int,
    half_life: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """The drift in each year ahead, if it is itself a slow random walk.

    Its pace is set so that, in a filter (Kalman 1960) over the levels (..., year, parameter), a
    past step's weight halves every `half_life` years. Variances are in squared step sizes.
    """
    gain = 1 - 0.5 ** (1 / half_life)
    pace, gaps = gain**2 / (1 - gain), np.diff(times)
    slopes = np.moveaxis(np.diff(level, axis=-2), -2, 0)
    drift, variance = slopes[0] / gaps[0], 1 / gaps[0]
    for slope, gap in zip(slopes[1:], gaps[1:], strict=True):
        variance += pace * gap
        weight = variance / (variance + 1 / gap)
        drift, variance = drift + weight * (slope / gap - drift), variance * (1 - weight)
    sds = np.sqrt(pace + variance * (np.arange(count) == 0))[:, None]
    noise = rng.normal(size=(*drift.shape[:-1], count, drift.shape[-1]))
    return drift[..., None, :] + step * np.cumsum(sds * noise, axis=-2)


def _walks(
    fit: TrendCurves, count: int, half_life: float | None, rng: np.random.Generator
) -> np.ndarray:
    posterior = fit._posterior
    level = walk_paths(fit._law, posterior, ["_trend" if fit._trend.shocks else ""])[..., 0, :]
    drift, step = (posterior[name].values[:, :, None] for name in ("drift", "step_size"))
    if half_life is not None:
        drift = changing_drifts(level, np.array(fit._years), step, count, half_life, rng)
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
