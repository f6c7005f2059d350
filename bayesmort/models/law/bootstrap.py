"""Bootstrap replicates of a maximum-likelihood estimate."""

from dataclasses import replace

import numpy as np

from bayesmort.inference.optimise import optimise
from bayesmort.inference.settings import Job
from bayesmort.models.law.formula import expectation, likelihood_of
from bayesmort.models.law.maximum import SEARCH_BARRIER, polish
from bayesmort.models.law.target import Target
from bayesmort.util.arrays import numpy_namespace
from bayesmort.util.threads import in_threads


def bootstrap(target: Target, maxima: np.ndarray, job: Job) -> np.ndarray:
    """The estimates from resampled deaths, each optimised from all the rival maxima."""
    penalised = replace(target, barrier=SEARCH_BARRIER).density
    starts = [optimise(penalised, maximum)[0] for maximum in maxima[:3]]

    def refit(counts: np.ndarray) -> np.ndarray:
        resampled = target.with_counts(counts)
        density = replace(resampled, barrier=SEARCH_BARRIER).density
        best = max((optimise(density, start, 1e-4) for start in starts), key=lambda mode: mode[1])
        return polish(resampled, best[0])[0]

    replicates = _resample(target, maxima[0], job.settings.bootstrap, job.rng)
    estimates = []
    for estimate in in_threads(refit, replicates):
        estimates.append(estimate)
        job.report("Bootstrapping", len(estimates) / len(replicates))
    return np.array(estimates)


def _resample(
    target: Target, estimate: np.ndarray, replicates: int, rng: np.random.Generator
) -> np.ndarray:
    """Individual deaths drawn again with replacement, as Zanotto does.

    That would lose any overdispersion, and needs every death. With overdispersion, suppressed
    counts or persons at risk, the counts are therefore drawn from the fitted model.
    """
    law, observations = target.law, target.observations
    if law.overdispersion or observations.spare.any() or law.likelihood == "binomial":
        values = target.variables(np.tile(estimate, (replicates, 1)))
        return likelihood_of(law).replicate(
            *expectation(law, observations, values, numpy_namespace), rng
        )
    if law.likelihood == "poisson":
        drawn = rng.poisson(observations.deaths, (replicates, len(observations.deaths)))
    else:
        counts = observations.counts
        drawn = rng.multinomial(max(round(counts.sum()), 1), counts / counts.sum(), replicates)
    return drawn.astype(float)
