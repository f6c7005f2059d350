"""The array namespace that lets one formula run on NumPy arrays and on PyTensor graphs.

A formula takes a namespace `xp`, which is `pytensor.tensor` or `numpy_namespace`, and uses only
names that both have.
"""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

# A NumPy array, a PyTensor variable or an array of the compiler's symbols; they share no base.
type Array = Any
type Namespace = Any

_SCIPY_NAMES = {"erf": "erf", "erfc": "erfc", "gammaln": "gammaln", "sigmoid": "expit"}


def special(name: str) -> Any:
    """A function of `scipy.special`, which is imported on first use."""
    import scipy.special

    return getattr(scipy.special, name)


class _NumpyNamespace:
    """NumPy, with the special functions under their PyTensor names."""

    @staticmethod
    def softplus(value: Array) -> Array:
        return np.logaddexp(0.0, value)

    def __getattr__(self, name: str) -> Any:
        return special(_SCIPY_NAMES[name]) if name in _SCIPY_NAMES else getattr(np, name)


numpy_namespace: Namespace = _NumpyNamespace()


def sum_from(values: Array, xp: Namespace) -> Array:
    """Each entry plus all later ones, along the last axis."""
    return xp.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


def sum_by(values: Array, group: Array, size: Array, xp: Namespace) -> Array:
    """Sums along the last axis into `size` groups; a graph takes vectors only."""
    if xp is numpy_namespace:
        return values @ (np.asarray(group)[:, None] == np.arange(size)).astype(float)
    return xp.zeros((size,))[group].inc(values)


def with_axes(values: Mapping[str, Array], count: int) -> dict[str, Array]:
    """The values with trailing axes added, to broadcast against ages."""
    index = (..., *[None] * count)
    return {
        name: (np.asarray(value) if isinstance(value, Real) else value)[index]
        for name, value in values.items()
    }
