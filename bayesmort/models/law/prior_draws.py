"""Draws from a law's priors."""

from functools import lru_cache

import numpy as np

from bayesmort.errors import DataError
from bayesmort.models.law.formula import Formula
from bayesmort.util.arrays import numpy_namespace

_MOST_ROUNDS = 200


def draw_prior(law: Formula, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Independent draws, without those that break the order of the law's components."""
    kept = np.empty((len(law.priors), 0))
    for _ in range(_MOST_ROUNDS):
        values = {name: prior.quantile(rng.random(count)) for name, prior in law.priors.items()}
        ordered = np.ones(count, dtype=bool)
        for name, value in values.items():
            if (ceiling := law._ceiling(name, values, numpy_namespace)) is not None:
                ordered &= value < ceiling
        kept = np.hstack([kept, np.array(list(values.values()))[:, ordered]])
        if kept.shape[1] >= count:
            return dict(zip(law.priors, kept[:, :count], strict=True))
    raise DataError("These priors put the law's components in the wrong order almost always.")


def prior_medians(law: Formula) -> dict[str, np.ndarray]:
    return {name: np.asarray(prior.quantile(0.5)) for name, prior in law.priors.items()}


def spread_over_priors(law: Formula, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Starts for a search: a Latin hypercube over the central 99% of each prior."""
    values = {}
    for name, quantiles in _prior_quantiles(law).items():
        shares = (rng.permutation(count) + rng.random(count)) / count
        values[name] = quantiles[(shares * len(quantiles)).astype(int)]
    return values


@lru_cache(maxsize=64)
def _prior_quantiles(law: Formula) -> dict[str, np.ndarray]:
    shares = np.linspace(0.005, 0.995, 500)
    return {name: prior.quantile(shares) for name, prior in law.priors.items()}
