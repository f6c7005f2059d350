"""A log density and its gradient as a C function, bound to its data."""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

# In a function that Numba compiles: a C pointer, which is indexed like an array.
type Pointer = Any

# The signature that nutpie calls: (size, position, gradient, log density, data) -> status.
SIGNATURE = "int64(uint64, CPointer(float64), CPointer(float64), CPointer(float64), voidptr)"
CALL = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)


@dataclass(frozen=True)
class LogDensity:
    """A compiled log density over vectors of `size` numbers, bound to its data.

    `errors` gathers what a Python function behind it has raised, which C code cannot pass on.
    """

    address: int
    table: np.ndarray
    size: int
    keep_alive: object
    errors: list[BaseException] = field(default_factory=list)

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


def table_layout(*names: str) -> np.dtype:
    """With this type, compiled code reads the slots of a `table_of` by their names."""
    return np.dtype([(name, np.int64) for name in names])


def from_python(
    function: Callable[[np.ndarray], tuple[float, np.ndarray]], size: int
) -> LogDensity:
    """A Python function of the position behind the C signature. It holds Python's lock."""
    vector = ctypes.c_double * size
    errors: list[BaseException] = []

    def call(_: int, position: int, gradient_out: int, value_out: int, __: int) -> int:
        try:
            value, gradient = function(np.frombuffer(vector.from_address(position)))
        except BaseException as error:  # ctypes would print it and carry on with garbage.
            errors.append(error)
            return -1
        np.frombuffer(vector.from_address(gradient_out))[:] = gradient
        ctypes.c_double.from_address(value_out).value = value
        return 0 if np.isfinite(value) else 3

    callback = CALL(call)
    address = ctypes.cast(callback, ctypes.c_void_p).value
    assert address is not None
    return LogDensity(address, np.zeros(1, np.int64), size, callback, errors)


def leading(density: LogDensity, count: int) -> LogDensity:
    """Of the first `count` coordinates, with the others at zero."""

    def at(position: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(np.pad(position, (0, density.size - count)))
        if density.errors:
            raise density.errors[0]
        return value, gradient[:count]

    return from_python(at, count)
