"""Lee and Carter's forecast in its plain form, as a baseline: log m(x, t) = a(x) + b(x) k(t)."""

import numpy as np

from bayesmort.demography.life_table import Floats


def lee_carter(
    log_rates: Floats, years: Floats, ahead: Floats, draws: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The central forecast over (year, age), and simulated ones over (draw, year, age).

    `log_rates` lies over (year, age). b and k come from its singular value decomposition, and k
    is a random walk with drift. The forecast starts from the last observed rates, which scores
    better than starting from the fitted ones. The simulations carry the walk's steps and the
    error of its drift.
    """
    left, sizes, right = np.linalg.svd(log_rates - log_rates.mean(axis=0), full_matrices=False)
    index, pattern = left[:, 0] * sizes[0], right[0]
    gaps = np.diff(years)
    drift = (index[-1] - index[0]) / gaps.sum()
    step = np.sqrt(((np.diff(index) - drift * gaps) ** 2 / gaps).sum() / (len(gaps) - 1))
    horizons = ahead - years[-1]
    steps = rng.normal(size=(draws, len(ahead))) * np.sqrt(np.diff(horizons, prepend=0))
    noise = np.cumsum(steps, axis=1) + rng.normal(size=(draws, 1)) * horizons / np.sqrt(gaps.sum())
    start, central = log_rates[-1], drift * horizons
    return start + central[:, None] * pattern, start + (central + step * noise)[..., None] * pattern
