"""How far a law may miss the ages beyond the data, judged by how far it misses those within.

A posterior takes the law to be exact. Yet the log of the observed hazard over the law's wanders
with age, and will go on wandering. It is taken as a random walk in age, seen through Poisson noise.
"""

import numpy as np

# Childhood and the accident hump are missed for reasons of their own.
_FIRST_AGE, _FEWEST_DEATHS = 30, 5.0
# The walk's standard deviation for one year of age has a log-normal prior, here on a grid.
_SCORES = np.linspace(-3, 3, 61)
_STEPS = 0.02 * np.exp(0.7 * _SCORES)


def future_misfit(
    ages: np.ndarray,
    log_ratios: np.ndarray,
    deaths: np.ndarray,
    shape: tuple[int, ...],
    rng: np.random.Generator,
) -> np.ndarray:
    """Draws of the log ratio, with the years of age after the data along the last axis of `shape`.

    `ages` are the middles of the observed groups.
    """
    used = (ages >= _FIRST_AGE) & (deaths >= _FEWEST_DEATHS) & np.isfinite(log_ratios)
    weights = _step_posterior(ages[used], log_ratios[used], 1 / deaths[used])
    steps = rng.choice(_STEPS, (*shape[:-1], 1), p=weights)
    return steps * rng.normal(size=shape).cumsum(axis=-1)


def _step_posterior(ages: np.ndarray, values: np.ndarray, noises: np.ndarray) -> np.ndarray:
    """A Kalman filter (Kalman 1960), for all the grid's steps at once."""
    log_weights, level, variance = -0.5 * _SCORES**2, 0.0, np.ones_like(_STEPS)
    for gap, value, noise in zip(np.diff(ages, prepend=ages[:1]), values, noises, strict=True):
        variance = variance + gap * _STEPS**2
        total = variance + noise
        log_weights -= 0.5 * (np.log(total) + (value - level) ** 2 / total)
        level, variance = level + variance / total * (value - level), variance * noise / total
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()
