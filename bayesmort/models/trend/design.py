"""A density over coefficients that set every year's coordinates linearly."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort.compiler.density import SIGNATURE, LogDensity, Pointer
from bayesmort.compiler.native import Source, native_density
from bayesmort.models.trend.years import Years


@dataclass(frozen=True)
class Design:
    """Coefficient j adds basis[year, j] times itself to the coordinate owner[j].

    The coefficients have normal priors with mean 0 and these precisions, which may be 0.
    """

    years: Years
    basis: np.ndarray
    owner: np.ndarray
    precision: np.ndarray

    @cached_property
    def density(self) -> LogDensity:
        owner = np.array(self.owner, np.uint32)
        arrays = [np.ascontiguousarray(self.basis, float), owner, np.array(self.precision, float)]
        items = (self.years.density, *self.years.shape, *arrays)
        return native_density("design", _recipe, len(owner), *items)

    def paths(self, coefficients: np.ndarray) -> np.ndarray:
        """The coordinates over (..., year, parameter)."""
        owns = self.owner[:, None] == np.arange(self.years.shape[1])
        return np.tensordot(coefficients, self.basis.T[:, :, None] * owns[:, None, :], 1)

    def nearest(self, path: np.ndarray) -> np.ndarray:
        """The coefficients that follow a path most closely."""
        coefficients = np.zeros(len(self.owner))
        for index, column in enumerate(path.T):
            own = self.owner == index
            coefficients[own] = np.linalg.lstsq(self.basis[:, own], column)[0]
        return coefficients


def _recipe() -> Source:
    from numba import carray

    from bayesmort.compiler.pointers import as_pointer, call_density

    def design(
        length: int, position: Pointer, gradient_out: Pointer, value_out: Pointer, data: Pointer
    ) -> int:
        table, terms = carray(data, (7,), np.int64), int(np.int64(length))
        count, size = table[2], table[3]
        basis = carray(as_pointer(table[4]), (count, terms), np.float64)
        owner = carray(as_pointer(table[5]), (terms,), np.uint32)
        precision = carray(as_pointer(table[6]), (terms,), np.float64)
        work = np.zeros((3, count * size))
        for t in range(count):
            for j in range(terms):
                work[0, t * size + owner[j]] += basis[t, j] * position[j]
        at, gradients, values = work[0].ctypes.data, work[1].ctypes.data, work[2].ctypes.data
        call_density(table[0], 0, at, gradients, values, table[1])
        value, check = 0.0, 0.0
        for t in range(count):
            value += work[2, t]
        for j in range(terms):
            gradient = -precision[j] * position[j]
            value += 0.5 * gradient * position[j]
            for t in range(count):
                gradient += basis[t, j] * work[1, t * size + owner[j]]
            gradient_out[j], check = gradient, check + gradient
        value_out[0] = value
        return 0 if np.isfinite(value + check) else 3

    return design, SIGNATURE, None
