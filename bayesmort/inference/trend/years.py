"""The log-likelihood of every year at once, with its gradient."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from bayesmort.arrays import numpy_namespace
from bayesmort.inference.compiled.density import CALL
from bayesmort.inference.compiled.law_formulas import ParameterMap, coordinate_map, fixed_map
from bayesmort.inference.compiled.law_kernel import law_density
from bayesmort.models.likelihoods import Observations
from bayesmort.models.schedule import likelihood_of
from bayesmort.models.trend_scales import Scale, WalkScale

_DIFFERENCE = 1e-6


class Years:
    """A law's likelihood for a run of years, of which those given as None have no data.

    The law's log prior counts `prior` times, in equal shares among the years.
    With `walls`, each has its scale's penalty.
    """

    def __init__(
        self,
        scale: Scale,
        seen: Sequence[Observations | None],
        *,
        prior: float = 1.0,
        walls: bool = True,
    ) -> None:
        self.scale, self.seen, self.shape = scale, list(seen), (len(seen), len(scale.law.priors))
        log_constant = likelihood_of(scale.law).log_constant
        constants = [
            log_constant(one.deaths, [one.base] * 3, numpy_namespace).sum() if one else 0.0
            for one in seen
        ]
        self.density = law_density(
            _parameter_map(scale),
            seen,
            penalty=walls,
            prior=prior / len(seen),
            constants=np.array(constants),
        )
        self.address, self.table = self.density.address, self.density.table

    @property
    def observed(self) -> np.ndarray:
        return np.array([seen is not None for seen in self.seen])

    def __call__(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each year's log density and its gradient, at positions over (year, parameter)."""
        positions = np.ascontiguousarray(np.broadcast_to(positions, self.shape), dtype=float)
        values, slopes = np.empty(len(positions)), np.empty(self.shape)
        CALL(self.address)(0, *(a.ctypes.data for a in (positions, slopes, values, self.table)))
        failed = ~np.isfinite(values + slopes.sum(axis=1))
        values[failed], slopes[failed] = -np.inf, 0.0
        return values, slopes

    def likelihood(self) -> Years:
        return Years(self.scale, self.seen, prior=False, walls=False)


def curvature_of(function: Any, positions: np.ndarray) -> np.ndarray:
    """Minus the Hessian along the last axis, from differences of the gradient."""
    slopes = function(positions)[1]
    shifts = _DIFFERENCE * np.eye(positions.shape[-1])
    rows = np.stack([slopes - function(positions + shift)[1] for shift in shifts], axis=-1)
    return (rows + np.swapaxes(rows, -1, -2)) / (2 * _DIFFERENCE)


@lru_cache(maxsize=32)
def _parameter_map(scale: Scale) -> ParameterMap:
    if isinstance(scale, WalkScale):
        return coordinate_map(scale.coordinates, walk=True)
    return fixed_map(scale.law, scale.constrain)
