"""A compiled density in the form that nutpie samples, through its interface for C functions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmort.compiler.density import LogDensity, Pointer
from bayesmort.compiler.native import Source, native_function


@dataclass(frozen=True)
class NutpieModel:
    """What `nutpie.sample` needs of a compiled model."""

    density: LogDensity
    start: Callable[[np.random.Generator], np.ndarray]

    @property
    def n_dim(self) -> int:
        return self.density.size

    def _make_sampler(self, settings: Any, _: Any, cores: int, *progress_and_store: Any) -> Any:
        from nutpie import _lib

        size, table = self.n_dim, self.density.table.ctypes.data
        copy = native_function("copy", _copy)
        sizes: dict[str, int] = {}
        model = _lib.PyMcModel(
            _lib.LogpFunc(self.density.address, table, self),
            _lib.ExpandFunc(size, size, copy.address, table, self),
            _lib.PyVariable.new_variables(["position"], ["float64"], [(size,)], sizes, {}),
            size,
            sizes,
            {},
            lambda seed: np.ascontiguousarray(self.start(np.random.default_rng(seed)), dtype=float),
            None,
        )
        return _lib.PySampler.from_pymc(settings, cores, model, *progress_and_store)


def _copy() -> Source:
    """nutpie stores a function of each position; ours is the position itself."""

    def copy(size: int, _: int, position: Pointer, out: np.ndarray, data: Pointer) -> int:
        for i in range(size):
            out[i] = position[i]
        return 0

    return copy, "int64(uint64, uint64, CPointer(float64), CPointer(float64), voidptr)", None
