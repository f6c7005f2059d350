"""Importance weights."""

import numpy as np


def normalised(log_weights: np.ndarray) -> np.ndarray:
    """Weights that add up to 1."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_draws(weights: np.ndarray) -> float:
    """Kish's effective sample size."""
    return float(1 / (weights @ weights))


def resampled(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling, in a random order. Equal weights repeat no draw needlessly."""
    places = np.searchsorted(weights.cumsum(), (np.arange(count) + rng.random()) / count)
    return rng.permutation(np.minimum(places, len(weights) - 1))
