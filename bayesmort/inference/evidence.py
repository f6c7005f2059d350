"""A posterior's normalising constant, from which leave-one-out densities follow exactly.

The density of a left-out age is the constant with it over the constant without it. Averaging its
likelihood over the draws of a refit gives the same in theory, but fails when the age is an outlier,
as no draw then comes near it. That is the very case in which Pareto k is high.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from bayesmort.inference.compiled.density import Density
from bayesmort.inference.diagnostics import check_draws
from bayesmort.inference.landscape import SMOOTH, survey
from bayesmort.inference.modes import add_peaks
from bayesmort.inference.settings import Settings
from bayesmort.inference.target import Target
from bayesmort.inference.warp import NormalMixture

_FRESH_STARTS, _PROPOSALS = 12, 600
_REFIT = Settings(seed=0, draws=300, chains=2, cores=1, progress=False)
_MOST_ERROR, _MOST_R_HAT = 0.3, 1.1


@dataclass(frozen=True)
class Evidence:
    """The log constant, up to a term that depends on the law alone, and whether to trust it."""

    log_constant: float
    reliable: bool


def evidence(target: Target, known_modes: np.ndarray, rng: np.random.Generator) -> Evidence:
    """By importance sampling if the posterior is nearly normal, else by NUTS and a bridge."""
    starts = np.vstack([known_modes, target.starts(_FRESH_STARTS, rng)])
    landscape = survey(target, add_peaks(target.density, [], starts, cores=1), rng)
    density, mixture = landscape.target.density, landscape.mixture
    if landscape.roughness < SMOOTH:
        ratios = _log_ratios(density, mixture, mixture.draw(_PROPOSALS, rng))
        return Evidence(float(logsumexp(ratios) - np.log(_PROPOSALS)), _error(ratios) < _MOST_ERROR)

    options = {"tune": 100, "target_accept": 0.9}
    mixture = landscape.refined(landscape.sample(mixture, _REFIT, rng, **options))  # type: ignore[arg-type]
    chains = landscape.sample(mixture, _REFIT, rng, **options)  # type: ignore[arg-type]
    drawn = _log_ratios(density, mixture, chains.positions.reshape(-1, density.size))
    proposed = _log_ratios(density, mixture, mixture.draw(len(drawn), rng))
    # Meng and Wong's iteration, for samples of equal size.
    estimate = float(np.median(drawn))
    for _ in range(50):
        up, down = proposed - np.logaddexp(proposed, estimate), -np.logaddexp(drawn, estimate)
        estimate = float(logsumexp(up) - logsumexp(down))
    mixed = check_draws({"position": chains.positions}, 0).r_hat < _MOST_R_HAT
    return Evidence(estimate, mixed and np.hypot(_error(up), _error(down)) < _MOST_ERROR)


def _log_ratios(density: Density, mixture: NormalMixture, points: np.ndarray) -> np.ndarray:
    heights = np.array([density(point)[0] for point in points])
    return heights - logsumexp(mixture.log_terms(points), axis=1)


def _error(log_values: np.ndarray) -> float:
    """The standard error of the log of a mean."""
    values = np.exp(log_values - log_values.max())
    return float(values.std() / values.mean() / np.sqrt(len(values)))
