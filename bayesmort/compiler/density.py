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
        self.raise_errors()
        return (-np.inf, np.zeros(self.size)) if failed else (float(value[0]), gradient)

    def raise_errors(self) -> None:
        if self.errors:
            raise self.errors[0]

    def recorded(self, positions: np.ndarray, width: int) -> np.ndarray:
        """At each position, the `width` numbers that the function writes to its last slot's array.

        The positions may have any leading axes.
        """
        flat = np.ascontiguousarray(positions, dtype=float).reshape(-1, self.size)
        out = np.empty((len(flat), width))
        table = self.table.copy()
        unread = np.empty(self.size + 1)  # For the value and the gradient.
        call = CALL(self.address)
        at, to, value, data = (array.ctypes.data for array in (flat, out, unread, table))
        for row in range(len(flat)):
            table[-1] = to + row * out.strides[0]
            call(self.size, at + row * flat.strides[0], value + unread.itemsize, value, data)
        self.raise_errors()
        return out.reshape(*positions.shape[:-1], width)


def table_of(*items: int | np.ndarray | LogDensity) -> np.ndarray:
    """Whole numbers and the addresses of arrays, for compiled code. The caller keeps the arrays.

    A density takes two slots: its address, and that of its own table.
    """
    slots: list[int] = []
    for item in items:
        if isinstance(item, LogDensity):
            slots += [item.address, item.table.ctypes.data]
        else:
            slots.append(item.ctypes.data if isinstance(item, np.ndarray) else item)
    return np.array(slots, np.int64)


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
        return value, gradient[:count]

    return from_python(at, count)
