"""A log density and its gradient as a C function, bound to its data."""

import ctypes
from dataclasses import dataclass
from typing import Any

import numpy as np

# The signature that nutpie calls: (size, position, gradient, log density, data) -> status.
SIGNATURE = "int64(uint64, CPointer(float64), CPointer(float64), CPointer(float64), voidptr)"
CALL = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)


@dataclass(frozen=True)
class Density:
    """A compiled log density over vectors of `size` numbers, bound to its data."""

    address: int
    table: np.ndarray
    size: int
    keep_alive: Any

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient; minus infinity where either is not finite."""
        position = np.ascontiguousarray(position, dtype=float)
        if position.shape != (self.size,):
            raise ValueError(f"Expected a position of shape ({self.size},), not {position.shape}.")
        gradient, value = np.zeros(self.size), np.zeros(1)
        pointers = (array.ctypes.data for array in (position, gradient, value, self.table))
        failed = CALL(self.address)(self.size, *pointers)
        return (-np.inf, np.zeros(self.size)) if failed else (float(value[0]), gradient)


def table_of(*items: int | np.ndarray) -> np.ndarray:
    """Whole numbers and the addresses of arrays, for compiled code. The caller keeps the arrays."""
    return np.array([i.ctypes.data if isinstance(i, np.ndarray) else i for i in items], np.int64)
