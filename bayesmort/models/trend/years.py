"""The log-likelihood of every year at once, with its gradient."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from bayesmort.compiler.density import CALL
from bayesmort.core.observations import Observations
from bayesmort.models.law.formula import likelihood_of
from bayesmort.models.law.kernel import law_density
from bayesmort.models.law.vector_code import ParameterMap, coordinate_map, fixed_map
from bayesmort.models.trend.scales import Scale, WalkScale, walk_parameters
from bayesmort.util.arrays import numpy_namespace


class Years:
    """A law's likelihood for a run of years, of which those given as None have no data.

    The law's log prior counts `prior` times, in equal shares among the years.
    With `penalties`, each has its scale's penalty.
    """

    def __init__(
        self,
        scale: Scale,
        observations: Sequence[Observations | None],
        *,
        prior: float = 1.0,
        penalties: bool = True,
    ) -> None:
        self.scale = scale
        self.observations = list(observations)
        self.shape = (len(observations), len(scale.law.priors))
        log_constant = likelihood_of(scale.law).log_constant
        constants = [
            log_constant(one.fewest, one.exposure, numpy_namespace).sum() if one else 0.0
            for one in observations
        ]
        self.density = law_density(
            _parameter_map(scale),
            observations,
            penalty=penalties,
            prior=prior / len(observations),
            constants=np.array(constants),
        )

    @property
    def observed(self) -> np.ndarray:
        return np.array([observations is not None for observations in self.observations])

    def __call__(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each year's log density and its gradient, at positions over (year, parameter)."""
        positions = np.ascontiguousarray(np.broadcast_to(positions, self.shape), dtype=float)
        values, gradients = np.empty(len(positions)), np.empty(self.shape)
        arrays = (positions, gradients, values, self.density.table)
        CALL(self.density.address)(0, *(array.ctypes.data for array in arrays))
        failed = ~np.isfinite(values + gradients.sum(axis=1))
        values[failed], gradients[failed] = -np.inf, 0.0
        return values, gradients

    def likelihood(self) -> Years:
        return Years(self.scale, self.observations, prior=False, penalties=False)


@lru_cache(maxsize=32)
def _parameter_map(scale: Scale) -> ParameterMap:
    if isinstance(scale, WalkScale):
        return coordinate_map(scale.coordinates, walk_parameters)
    return fixed_map(scale.law, scale.constrain)
