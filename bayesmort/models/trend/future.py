"""A law's parameters in the years ahead, one future for each draw of the fit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayesmort.fits.forecast import Horizon
from bayesmort.models.trend.curves import TrendCurves
from bayesmort.models.trend.scales import PolynomialScale, WalkScale, parameters_at, walk_paths
from bayesmort.models.trend.settings import times_of
from bayesmort.models.trend.surface.dynamics import GAP_KEPT


def future_parameters(
    parts: Sequence[TrendCurves], ahead: Horizon, half_life: float | None
) -> dict[str, np.ndarray]:
    """The law's parameters over (chain, draw, year), or (chain, draw, group, year)."""
    fit = parts[0]
    if fit._trend.trend == "polynomial":
        values = _polynomials(fit, ahead.years)
    else:
        paths = _walks(parts, ahead.steps, half_life, ahead.rng)
        values = parameters_at(WalkScale(fit._law), ahead.in_years(paths, axis=-2))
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
    parts: Sequence[TrendCurves], count: int, half_life: float | None, rng: np.random.Generator
) -> np.ndarray:
    """Several groups go on by one walk, from the mean of their paths."""
    fit, suffix = parts[0], "_trend" if parts[0]._trend.shocks else ""

    def mean(name: str) -> np.ndarray:
        return np.mean([one._posterior[name].values[:, :, None] for one in parts], axis=0)

    paths = np.array([walk_paths(fit._law, one._posterior, [suffix])[..., 0, :] for one in parts])
    level, drift, step = paths.mean(axis=0), mean("drift"), mean("step_size")
    times = times_of(fit._cells)
    if half_life is not None:
        drift = changing_drifts(level, times, step, count, half_life, rng)
    shape = (*level.shape[:2], count, level.shape[-1])
    future = level[:, :, -1:] + np.cumsum(drift + step * rng.normal(size=shape), axis=2)
    if fit._trend.shocks:
        prior = fit._trend.priors["shock_scale"].arguments
        scales = rng.lognormal(prior["mu"], prior["sigma"], (*shape[:-1], 1))
        future += mean("shock_size") * scales * rng.normal(size=shape)
    if len(parts) == 1:
        return future
    return np.moveaxis(future + bounded_gaps(paths - level, times, count, rng), 0, 2)


def bounded_gaps(
    gaps: np.ndarray, times: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Gaps over (group, ..., year, parameter) go on as an autoregression around their means.

    Each step is a random blend of the past ones, which keeps their correlations.
    """
    steps = np.diff(gaps, axis=-2) / np.sqrt(np.diff(times)[:, None] * (len(times) - 1))
    usual, now, future = gaps.mean(axis=-2), gaps[..., -1, :], []
    for _ in range(count):
        blend = rng.normal(size=(*gaps.shape[1:-2], 1, len(times) - 1))
        future.append(now := usual + GAP_KEPT * (now - usual) + (blend @ steps)[..., 0, :])
    return np.stack(future, axis=-2)


def _polynomials(fit: TrendCurves, ahead: np.ndarray) -> dict[str, np.ndarray]:
    scale, coefficients = (
        PolynomialScale(fit._law, fit.method == "mle"),
        fit._posterior["coefficient"],
    )
    times = times_of(fit._cells)
    decades = (ahead - (times[0] + times[-1]) / 2) / 10
    future = np.zeros((*coefficients.shape[:2], len(ahead), len(scale.links)))
    for index, term in enumerate(coefficients["term"].values):
        name, _, power = str(term).rpartition("_")
        column = list(scale.links).index(name)
        future[..., column] += coefficients.values[..., index, None] * decades ** int(power)
    return parameters_at(scale, scale.clipped(future / scale.units))
