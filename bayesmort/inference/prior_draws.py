"""Draws from a law's priors."""

import numpy as np

from bayesmort.arrays import numpy_namespace
from bayesmort.errors import DataError
from bayesmort.models.law import Law

_MOST_ROUNDS = 200


def draw_prior(law: Law, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Independent draws, less those that break the order of the law's components."""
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
