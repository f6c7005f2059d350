"""A posterior's normalising constant, from which leave-one-out densities follow exactly.

The density of a left-out age is the constant with it over the constant without it. Averaging its
likelihood over the draws of a refit gives the same in theory, but fails when the age is an outlier,
as no draw then comes near it. That is the very case in which Pareto k is high.
"""

from dataclasses import dataclass

import numpy as np

from bayesmort.compiler.density import LogDensity
from bayesmort.inference.diagnostics import check_draws
from bayesmort.inference.multimodal import SMOOTH, MultimodalPosterior
from bayesmort.inference.nuts import Tuning
from bayesmort.inference.settings import Job, Settings
from bayesmort.inference.warp import NormalMixture

_PROPOSALS = 600
_REFIT, _TUNING = Settings(seed=0, draws=300, chains=2, cores=1, progress=False), Tuning(100, 0.9)
_MOST_ERROR, _MOST_R_HAT = 0.3, 1.1


@dataclass(frozen=True)
class Evidence:
    """The log constant, up to a term that depends on the law alone, and whether to trust it."""

    log_constant: float
    reliable: bool


def evidence(posterior: MultimodalPosterior, rng: np.random.Generator) -> Evidence:
    """By importance sampling if the posterior is nearly normal, else by NUTS and a bridge."""
    density, job = posterior.transform.density, Job(_REFIT, rng)
    if posterior.roughness < SMOOTH:
        ratios = _log_ratios(density, posterior.mixture, posterior.mixture.draw(_PROPOSALS, rng))
        return Evidence(float(log_mean_exp(ratios)), _error(ratios) < _MOST_ERROR)

    posterior.refit(posterior.run("", _TUNING, job))
    chains, mixture = posterior.run("", _TUNING, job), posterior.mixture
    drawn = _log_ratios(density, mixture, chains.points)
    proposed = _log_ratios(density, mixture, mixture.draw(len(drawn), rng))
    estimate, _ = bridge(drawn, proposed)
    errors = (
        _error(proposed - np.logaddexp(proposed, estimate)),
        _error(-np.logaddexp(drawn, estimate)),
    )
    mixed = check_draws({"position": chains.positions}, 0).r_hat < _MOST_R_HAT
    return Evidence(estimate, mixed and np.hypot(*errors) < _MOST_ERROR)


def bridge(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """The log ratio of two densities' constants by bridge sampling (Meng and Wong 1996).

    The arguments hold the log of the first density over the second, at draws from each. The
    second result is the number of draws that could belong to either.
    """
    from scipy.optimize import brentq
    from scipy.special import expit

    odds = np.concatenate([first, second]) + np.log(len(first) / len(second))
    known = odds[np.isfinite(odds)]
    ratio = brentq(lambda x: expit(odds - x).sum() - len(first), known.min() - 40, known.max() + 40)
    return ratio, float(expit(odds[len(first) :] - ratio).sum())


def log_mean_exp(values: np.ndarray) -> np.ndarray:
    return np.logaddexp.reduce(values) - np.log(len(values))


def _log_ratios(density: LogDensity, mixture: NormalMixture, points: np.ndarray) -> np.ndarray:
    log_densities = np.array([density(point)[0] for point in points])
    return log_densities - np.logaddexp.reduce(mixture.log_terms(points), axis=1)


def _error(log_values: np.ndarray) -> float:
    """The standard error of the log of a mean."""
    values = np.exp(log_values - log_values.max())
    return float(values.std() / values.mean() / np.sqrt(len(values)))
