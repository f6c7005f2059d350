"""A cause's share of the deaths at each single age, from its deaths in age groups.

The log odds have a penalty on their second differences, which is a smoothing spline on whole ages
that cannot leave (0, 1). A group's deaths are binomial around its ages' shares, weighted by their
deaths. The penalty's weight maximises the marginal likelihood.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

_PENALTIES = np.logspace(6, 0, 13)
# Nothing else holds the log odds of a cause that has no deaths, or all of them.
_LOG_ODDS_SD = 50.0
# Infants die of other causes than children do, so the curve may break after age 0.
_INFANT_SLACK = 0.01
_MOST_SCORING_STEPS, _METROPOLIS_STEPS = 100, 40


@dataclass(frozen=True)
class _Smoother:
    """`weights` (group, age) holds each age's part of its group's deaths."""

    weights: np.ndarray
    cause: np.ndarray
    total: np.ndarray
    precision: np.ndarray

    def log_density(self, log_odds: np.ndarray) -> np.ndarray:
        dying, spared = (expit(sign * log_odds) @ self.weights.T + 1e-300 for sign in (1, -1))
        binomial = np.log(dying) @ self.cause + np.log(spared) @ (self.total - self.cause)
        return binomial - 0.5 * ((log_odds @ self.precision) * log_odds).sum(axis=-1)

    def mode(self, log_odds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mode by Fisher scoring, and the information there."""
        for _ in range(_MOST_SCORING_STEPS):
            share, rest = expit(log_odds), expit(-log_odds)
            jacobian = self.weights * share * rest
            variance = (self.weights @ share) * (self.weights @ rest) + 1e-300
            gradient = jacobian.T @ ((self.cause - self.total * (self.weights @ share)) / variance)
            information = (jacobian.T * (self.total / variance)) @ jacobian + self.precision
            step = np.linalg.solve(information, gradient - self.precision @ log_odds)
            trials = log_odds + 0.5 ** np.arange(12)[:, None] * step
            log_densities = self.log_density(trials)
            if log_densities.max() < self.log_density(log_odds) + 1e-6:
                break
            log_odds = trials[log_densities.argmax()]
        return log_odds, information


def draw_shares(
    ages: np.ndarray,
    weights: np.ndarray,
    cause: np.ndarray,
    total: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draws of the shares over (draw, age); a count of 1 gives the most probable curve."""
    identity = np.eye(len(ages))
    bends = np.diff(identity, 2, axis=0)
    bends[:1] *= _INFANT_SLACK if ages[0] == 0 and weights[0, 0] == 1 else 1.0
    smoother = _Smoother(weights, cause, total, identity)
    mode, fits = np.full(len(ages), logit((cause.sum() + 0.5) / (total.sum() + 1))), []
    for penalty in _PENALTIES:
        smoother = replace(
            smoother, precision=penalty * bends.T @ bends + identity / _LOG_ODDS_SD**2 / len(ages)
        )
        mode, information = smoother.mode(mode)
        occam = np.linalg.slogdet(smoother.precision)[1] - np.linalg.slogdet(information)[1]
        fits.append((smoother.log_density(mode) + 0.5 * occam, smoother, mode, information))
    _, smoother, mode, information = max(fits, key=lambda fit: fit[0])
    return expit(mode[None] if count == 1 else _sample(smoother, mode, information, count, rng))


def _sample(
    smoother: _Smoother,
    mode: np.ndarray,
    information: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """The ends of short Crank-Nicolson chains (Cotter et al. 2013) around the normal approximation.

    That approximation alone would give large shares to ages at which the cause has no deaths.
    """
    scale = np.linalg.inv(np.linalg.cholesky(information))
    standard = np.zeros((count, len(mode)))
    excess = np.full(count, smoother.log_density(mode))
    for step in range(_METROPOLIS_STEPS):
        renewed = (1.0, 0.5)[step % 2]
        trial = np.sqrt(1 - renewed**2) * standard + renewed * rng.normal(size=standard.shape)
        trial_excess = smoother.log_density(mode + trial @ scale) + 0.5 * (trial**2).sum(axis=1)
        taken = trial_excess - excess > -rng.exponential(size=count)
        standard[taken], excess[taken] = trial[taken], trial_excess[taken]
    return mode + standard @ scale
