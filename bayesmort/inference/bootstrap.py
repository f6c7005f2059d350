"""Bootstrap replicates of a maximum-likelihood estimate."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from bayesmort.arrays import numpy_namespace
from bayesmort.inference.climb import climb
from bayesmort.inference.maximum import SEARCH_BARRIER, polish
from bayesmort.inference.progress import Report
from bayesmort.inference.target import Target
from bayesmort.models.schedule import expectation, likelihood_of


def bootstrap(
    target: Target,
    maxima: np.ndarray,
    replicates: int,
    rng: np.random.Generator,
    cores: int,
    report: Report,
) -> np.ndarray:
    """The estimates from resampled deaths, each the best of climbs from all the rival maxima."""
    held = replace(target, barrier=SEARCH_BARRIER).density
    starts = [climb(held, maximum)[0] for maximum in maxima[:3]]

    def refit(counts: np.ndarray) -> np.ndarray:
        resampled = target.with_counts(counts)
        density = replace(resampled, barrier=SEARCH_BARRIER).density
        best = max((climb(density, start, 1e-4) for start in starts), key=lambda peak: peak[1])
        return polish(resampled, best[0])[0]

    estimates = []
    pool = ThreadPoolExecutor(cores)
    try:
        for estimate in pool.map(refit, _resample(target, maxima[0], replicates, rng)):
            estimates.append(estimate)
            report("Bootstrapping", len(estimates) / replicates)
    finally:
        pool.shutdown(cancel_futures=True)
    return np.array(estimates)


def _resample(
    target: Target, estimate: np.ndarray, replicates: int, rng: np.random.Generator
) -> np.ndarray:
    """Individual deaths drawn again with replacement, as in the thesis.

    That would lose any overdispersion, so with it the counts are drawn from the fitted model.
    """
    law, seen = target.law, target.seen
    if law.overdispersion:
        values = target.parameters(np.tile(estimate, (replicates, 1)))
        return likelihood_of(law).replicate(*expectation(law, seen, values, numpy_namespace), rng)
    if law.likelihood == "poisson":
        return rng.poisson(seen.deaths, (replicates, len(seen.deaths))).astype(float)
    counts = seen.counts
    return rng.multinomial(max(round(counts.sum()), 1), counts / counts.sum(), replicates).astype(
        float
    )
