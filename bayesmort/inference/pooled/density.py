"""The posterior of partially pooled groups, assembled from a law's compiled densities.

Each group's coordinates z are Normal(centre, spread). Sampling z itself fails where a group's data
are weak, and sampling (z - centre) / spread fails where they are strong; a law has directions of
both kinds. So with a normal approximation exp(b'z - z'Hz / 2) of the group's likelihood, we sample

    e = L'(z - m),    L L' = H + diag(spread)^-2,    L L' m = b + centre / spread²,

which is close to a standard normal at every centre and spread. The Jacobian is included, so the
posterior is exact however poor the approximation. A position is (centre, log spread, e by group).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesmort.inference.climb import curvature
from bayesmort.inference.compiled.density import SIGNATURE, Density
from bayesmort.inference.compiled.native import native_function


@dataclass(frozen=True)
class Hierarchy:
    """The centre's prior, the groups' likelihoods, and the normal prior of each log spread."""

    prior: Density
    likelihoods: Sequence[Density]
    log_spread: tuple[float, float]

    def around(self, groups: np.ndarray) -> "PooledTarget":
        """The posterior with each likelihood approximated at that group's row of `groups`."""
        precisions, pulls = [], []
        for likelihood, point in zip(self.likelihoods, groups, strict=True):
            values, vectors = np.linalg.eigh(curvature(likelihood, point))
            precisions.append((vectors * np.maximum(values, 0.0)) @ vectors.T)
            pulls.append(precisions[-1] @ point + likelihood(point)[1])
        return PooledTarget(self, np.array(precisions), np.array(pulls))


@dataclass(frozen=True)
class PooledTarget:
    hierarchy: Hierarchy
    precisions: np.ndarray
    pulls: np.ndarray

    @cached_property
    def density(self) -> Density:
        count, size = self.pulls.shape
        parts = [self.hierarchy.prior, *self.hierarchy.likelihoods]
        calls = np.array([(part.address, part.table.ctypes.data) for part in parts], np.int64)
        arrays = (calls, self.precisions, self.pulls, np.array(self.hierarchy.log_spread))
        table = np.array([count, size, *(array.ctypes.data for array in arrays)], np.int64)
        function = native_function("pooled", _recipe)
        return Density(function.address, table, (count + 2) * size, (parts, arrays))

    def unpack(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The centre, the spread, and the coordinates over (..., group, parameter)."""
        rows = positions.reshape(*positions.shape[:-1], -1, self.pulls.shape[1])
        centre, spread = rows[..., 0, :], np.exp(rows[..., 1, :])
        groups = np.empty_like(rows[..., 2:, :])
        for index in range(len(self.pulls)):
            mean, upper = self._conditional(index, centre, spread)
            step = np.linalg.solve(upper, rows[..., 2 + index, :, None])
            groups[..., index, :] = mean + step[..., 0]
        return centre, spread, groups

    def pack(self, centre: np.ndarray, spread: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """The inverse of `unpack`, for one position."""
        rows = [centre, np.log(spread)]
        for index, point in enumerate(groups):
            mean, upper = self._conditional(index, centre, spread)
            rows.append(upper @ (point - mean))
        return np.concatenate(rows)

    def _conditional(
        self, index: int, centre: np.ndarray, spread: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        precision = self.precisions[index] + np.eye(centre.shape[-1]) / spread[..., None] ** 2
        mean = np.linalg.solve(precision, (self.pulls[index] + centre / spread**2)[..., None])
        return mean[..., 0], np.linalg.cholesky(precision).swapaxes(-1, -2)


def _recipe() -> tuple[Any, str, None]:
    from numba import carray

    from bayesmort.inference.compiled.pointers import as_pointer, call_density

    def pooled(_: int, position: Any, gradient_out: Any, value_out: Any, data: Any) -> int:
        table = carray(data, (6,), np.int64)
        count, size = table[0], table[1]
        calls = carray(as_pointer(table[2]), (count + 1, 2), np.int64)
        precisions = carray(as_pointer(table[3]), (count, size, size), np.float64)
        pulls = carray(as_pointer(table[4]), (count, size), np.float64)
        log_spread = carray(as_pointer(table[5]), (2,), np.float64)
        x, out = carray(position, (count + 2, size)), carray(gradient_out, (count + 2, size))
        work = np.zeros((2 * size + 6, size))
        z, slope, value, weight, mean, half = work[0], work[1], work[2], work[3], work[4], work[5]
        factor, inverse = work[6 : 6 + size], work[6 + size :]
        slope_at, value_at = slope.ctypes.data, value.ctypes.data

        if call_density(calls[0, 0], size, x.ctypes.data, slope_at, value_at, calls[0, 1]):
            return 3
        total = value[0]
        for k in range(size):
            score = (x[1, k] - log_spread[0]) / log_spread[1]
            total -= 0.5 * score**2 + count * x[1, k]
            out[0, k], out[1, k] = slope[k], -score / log_spread[1] - count
            weight[k] = np.exp(-2 * x[1, k])

        for g in range(count):
            e, along = x[2 + g], out[2 + g]
            for i in range(size):
                # Row i of the Cholesky factor L and of its inverse.
                for j in range(i + 1):
                    entry = precisions[g, i, j] + (weight[i] if i == j else 0.0)
                    for k in range(j):
                        entry -= factor[i, k] * factor[j, k]
                    factor[i, j] = np.sqrt(entry) if i == j else entry / factor[j, j]
                half[i] = 0.0
                for j in range(i + 1):
                    entry = 1.0 if i == j else 0.0
                    for k in range(j, i):
                        entry -= factor[i, k] * inverse[k, j]
                    inverse[i, j] = entry / factor[i, i]
                    half[i] += inverse[i, j] * (pulls[g, j] + weight[j] * x[0, j])
                total -= np.log(factor[i, i])
            for k in range(size):
                mean[k] = z[k] = 0.0
                for i in range(k, size):
                    mean[k] += inverse[i, k] * half[i]
                    z[k] += inverse[i, k] * (half[i] + e[i])
            address, own = calls[g + 1, 0], calls[g + 1, 1]
            if call_density(address, size, z.ctypes.data, slope_at, value_at, own):
                return 3
            total += value[0]
            for k in range(size):
                gap = z[k] - x[0, k]
                total -= 0.5 * weight[k] * gap**2
                slope[k] -= weight[k] * gap
                out[0, k] += weight[k] * gap
                out[1, k] += weight[k] * gap**2
                along[k] = 0.0
                for j in range(k + 1):
                    along[k] += inverse[k, j] * slope[j]
            for k in range(size):
                # A change in weight k moves the mean, the factor and the Jacobian.
                shift = turn = length = 0.0
                for i in range(k, size):
                    u = inverse[i, k]
                    turn += e[i] * u * (shift + 0.5 * u * along[i])
                    shift += u * along[i]
                    length += u * u
                out[0, k] += weight[k] * shift
                out[1, k] -= 2 * weight[k] * (shift * (x[0, k] - mean[k]) - turn - 0.5 * length)
        value_out[0] = total
        return 0 if np.isfinite(total) else 3

    return pooled, SIGNATURE, None
