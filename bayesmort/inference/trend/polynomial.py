"""Polynomial trends: the multi-start search, the maximum likelihood, and the posterior."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesmort.errors import DataError
from bayesmort.inference.climb import climb, climb_all
from bayesmort.inference.diagnostics import Diagnostics, Mode, check_draws
from bayesmort.inference.modes import add_peaks, as_mixture, laplace_shares
from bayesmort.inference.nuts import Chains, run_nuts
from bayesmort.inference.progress import Report, silent
from bayesmort.inference.settings import Settings
from bayesmort.inference.trend.design import Design
from bayesmort.inference.trend.starts import prior_starts
from bayesmort.inference.trend.years import Years
from bayesmort.inference.warp import fold, unfold
from bayesmort.models.trend_scales import parameters_at

_STARTS_A_ROUND, _LEAST_ROUNDS, _MOST_ROUNDS = 16, 2, 8
# The search ends when this many starts have reached the best maximum.
_ENOUGH_HITS, _SAME_HEIGHT = 5, 0.02
_RIVALS_WITHIN, _MOST_RIVALS, _LEAST_SHARE = 15.0, 6, 2e-4


def basis_at(times: np.ndarray, fitted: np.ndarray, degree: int) -> np.ndarray:
    """Legendre polynomials over the span of the fitted years, lowest first."""
    return np.polynomial.legendre.legvander(2 * (times - fitted[0]) / np.ptp(fitted) - 1, degree)


def polynomial_design(
    years: Years, times: np.ndarray, degrees: Sequence[int], spread: float | None
) -> Design:
    """`spread` is the prior sd of all coefficients but the constants; None for no prior."""
    owner = np.repeat(np.arange(len(degrees)), np.add(degrees, 1))
    order = np.concatenate([np.arange(degree + 1) for degree in degrees])
    precision = (order > 0) * (0.0 if spread is None else spread**-2)
    return Design(years, basis_at(times, times, max(degrees))[:, order], owner, precision)


def find_maxima(
    design: Design,
    paths: Sequence[np.ndarray],
    rng: np.random.Generator,
    cores: int,
    report: Report,
) -> tuple[np.ndarray, int]:
    """The highest maximum and its close rivals, and how many starts reached the highest.

    The first starts follow `paths`. Of the later ones, half are level paths from the priors and
    half are the best maxima so far, shaken.
    """
    density, scale = design.density, design.years.scale
    starts = np.array([design.nearest(path) for path in paths])
    positions, heights = climb_all(density, starts, cores, 1e-5)
    for finished in range(1, _MOST_ROUNDS + 1):
        report("Searching for the maximum", finished / _MOST_ROUNDS)
        half, leaders = _STARTS_A_ROUND // 2, _distinct(positions, heights, np.inf)[:3]
        levels = prior_starts(scale, half, rng)[:, None] * np.ones(design.years.shape)
        shaken = leaders[np.arange(half) % len(leaders)]
        shaken += rng.normal(0, 0.6, shaken.shape) * (rng.random(shaken.shape) < 0.4)
        starts = np.vstack([[design.nearest(level) for level in levels], shaken])
        more, their_heights = climb_all(density, starts, cores, 1e-5)
        positions, heights = np.vstack([positions, more]), np.append(heights, their_heights)
        hits = int((heights > heights.max() - _SAME_HEIGHT).sum())
        if finished >= _LEAST_ROUNDS and hits >= _ENOUGH_HITS:
            break
    if not np.isfinite(heights.max()):
        raise DataError("The law gives these data no probability along any starting path.")
    rivals = _distinct(positions, heights, _RIVALS_WITHIN)[:_MOST_RIVALS]
    rivals[0] = climb(density, rivals[0], 1e-9)[0]
    return rivals, hits


def sample_polynomial(
    design: Design, maxima: np.ndarray, settings: Settings, rng: np.random.Generator, report: Report
) -> tuple[Chains, Diagnostics]:
    """Draws of the coefficients from all close modes at once, as for a single schedule."""
    density = design.density
    peaks = add_peaks(density, [], maxima, settings.cores)
    shares = laplace_shares(peaks)
    mixture = as_mixture(peaks[: int((shares > _LEAST_SHARE).sum())])
    attempts = [("Trial run", 100, 0.8, min(150, settings.draws))]
    attempts.append(("Sampling", 100, 0.9, settings.draws))
    if settings.chains * settings.draws >= 1000:
        attempts.append(("Sampling again, with more care", 300, 0.99, settings.draws))
    for attempt, (stage, tune, acceptance, draws) in enumerate(attempts):
        folded = run_nuts(
            fold(density, mixture),
            lambda rng: 0.5 * rng.normal(size=density.size),
            seed=int(rng.integers(2**62)),
            chains=settings.chains,
            tune=tune,
            draws=draws,
            cores=settings.cores,
            on_progress=None if report is silent else lambda done, s=stage: report(s, done),  # type: ignore[misc]
            target_accept=acceptance,
        )
        points = unfold(density, mixture, folded.positions.reshape(-1, density.size), rng)
        chains = replace(folded, positions=points.reshape(folded.positions.shape))
        if attempt:
            variables = parameters_at(design.years.scale, design.paths(chains.positions))
            variables["coefficient"] = chains.positions
            checks = check_draws(variables, int(chains.statistics["diverging"].sum()))
            if checks.ok:
                break
        if len(points) > 10 * density.size:
            mixture = mixture.refitted(points)
    highest, modes = max(peak.height for peak in peaks), []
    for peak, share in zip(peaks, shares, strict=True):
        values = parameters_at(design.years.scale, design.paths(peak.position))
        averages = {name: float(value.mean()) for name, value in values.items()}
        modes.append(Mode(float(share), peak.height - highest, averages))
    return chains, replace(checks, modes=tuple(modes))


def _distinct(positions: np.ndarray, heights: np.ndarray, within: float) -> np.ndarray:
    order = np.argsort(-heights, kind="stable")
    ranked = np.maximum(heights[order], -1e300)
    new = np.diff(ranked, prepend=np.inf) < -_SAME_HEIGHT
    return positions[order[new & (ranked >= ranked[0] - within)]]
