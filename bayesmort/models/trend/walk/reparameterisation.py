"""A reparameterisation for the few wide, curved directions that whitening leaves.

NUTS turns round when the bulk of the coordinates does, so it crawls along a direction that is
much wider than the rest. From trial draws the widest directions U are found, and with a = U'y

    z = centre + y + U (spread - 1) a + bend(a),

where the bend is quadratic in the clipped a and has no part along U. The Jacobian is constant, so
the density of y is exactly that of z.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesmort.compiler.density import SIGNATURE, LogDensity, Pointer
from bayesmort.compiler.native import Source, native_density

_MOST_DIRECTIONS, _MOST_BENT = 16, 4
# A direction counts as wide at this multiple of the variance that chance alone would give it.
_WIDE = 1.1
# Far from the trial draws a quadratic means nothing, so a is clipped softly at about this size.
_REACH = 3.0
_STIFFEST = 2.5


@dataclass(frozen=True)
class Reparameterisation:
    """`shifts` has a row for each direction, then for each product of two bent ones."""

    centre: np.ndarray
    directions: np.ndarray
    spreads: np.ndarray
    shifts: np.ndarray
    bent: int

    @classmethod
    def of(cls, points: np.ndarray, gradients: np.ndarray) -> Reparameterisation:
        """From draws and the log density's gradients at them."""
        count, centre = len(points), points.mean(axis=0)
        # Where a coordinate is normal with variance 1, adding its gradient cancels all its noise.
        signal = points + gradients
        candidates = _leading_axes(signal - signal.mean(axis=0), 3 * _MOST_DIRECTIONS)
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov((points @ candidates.T).T)))
        wide = np.flatnonzero(variances > _WIDE * (1 + np.sqrt(len(axes) / count)) ** 2)
        wide = wide[::-1][:_MOST_DIRECTIONS]
        directions, spreads = axes[:, wide].T @ candidates, np.sqrt(variances[wide])
        # A direction with bumps along it is stiff once stretched, and would shorten every step.
        spreads = np.minimum(
            spreads, np.maximum(_STIFFEST / (gradients @ directions.T).std(axis=0), 1)
        )
        bent = min(len(wide), _MOST_BENT)
        along = (points - centre) @ directions.T / spreads
        features = np.column_stack([np.ones(count), along, _products(along[:, :bent])])
        across = signal - signal @ directions.T @ directions
        penalty = np.diag([0.0] + [0.02 * count] * (features.shape[1] - 1))
        fitted = np.linalg.solve(features.T @ features + penalty, features.T @ across)
        fitted[1 : 1 + len(wide)] += (spreads - 1)[:, None] * directions
        centre = fitted[0] + centre @ directions.T @ directions
        return cls(centre, directions, spreads, fitted[1:], bent)

    def forward(self, straight: np.ndarray) -> np.ndarray:
        return straight + self._offset(straight @ self.directions.T)

    def backward(self, points: np.ndarray) -> np.ndarray:
        return points - self._offset((points - self.centre) @ self.directions.T / self.spreads)

    def density(self, inner: LogDensity) -> LogDensity:
        arrays = [np.ascontiguousarray(a) for a in (self.centre, self.directions, self.shifts)]
        items = (inner, len(self.spreads), self.bent, *arrays)
        return native_density("reparameterisation", _recipe, inner.size, *items)

    def _offset(self, along: np.ndarray) -> np.ndarray:
        features = np.concatenate([along, _products(along[..., : self.bent])], axis=-1)
        return self.centre + features @ self.shifts


def _leading_axes(rows: np.ndarray, count: int) -> np.ndarray:
    from scipy.sparse.linalg import svds

    if min(rows.shape) <= 2 * count:
        return np.linalg.svd(rows, full_matrices=False)[2][:count]
    return svds(rows, count, tol=1e-2, v0=np.ones(min(rows.shape)))[2]


def _products(along: np.ndarray) -> np.ndarray:
    clipped = _REACH * np.tanh(along / _REACH)
    first, second = np.tril_indices(along.shape[-1])
    return clipped[..., first] * clipped[..., second]


def _recipe() -> Source:
    from numba import carray, njit

    from bayesmort.compiler.pointers import as_pointer, call_density

    kernel = njit(error_model="numpy", fastmath={"reassoc", "contract"}, _nrt=False)

    @kernel
    def project(rows: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
        for r in range(rows.shape[0]):
            total = 0.0
            for i in range(rows.shape[1]):
                total += rows[r, i] * vector[i]
            out[r] = total

    @kernel
    def spread(rows: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
        for r in range(rows.shape[0]):
            weight = weights[r]
            for i in range(rows.shape[1]):
                out[i] += rows[r, i] * weight

    def reparameterisation(
        length: int, position: Pointer, gradient_out: Pointer, value_out: Pointer, data: np.ndarray
    ) -> int:
        table, size = carray(data, (7,), np.int64), int(np.int64(length))
        wide, bent = table[2], table[3]
        terms = wide + bent * (bent + 1) // 2
        centre = carray(as_pointer(table[4]), (size,), np.float64)
        directions = carray(as_pointer(table[5]), (wide, size), np.float64)
        shifts = carray(as_pointer(table[6]), (terms, size), np.float64)
        y, gradient, z = carray(position, (size,)), carray(gradient_out, (size,)), np.empty(size)
        small = np.empty((3, terms + 1))
        features, by_feature, clipped = small[0], small[1], small[2]
        project(directions, y, features)
        for a in range(bent):
            clipped[a] = _REACH * np.tanh(features[a] / _REACH)
            for b in range(a + 1):
                features[wide + a * (a + 1) // 2 + b] = clipped[a] * clipped[b]
        for i in range(size):
            z[i] = centre[i] + y[i]
        spread(shifts, features, z)
        value = carray(value_out, (1,)).ctypes.data
        status = call_density(table[0], size, z.ctypes.data, gradient.ctypes.data, value, table[1])
        project(shifts, gradient, by_feature)
        for a in range(bent):
            for b in range(a + 1):
                by_term = by_feature[wide + a * (a + 1) // 2 + b]
                by_feature[a] += by_term * clipped[b] * (1 - (clipped[a] / _REACH) ** 2)
                by_feature[b] += by_term * clipped[a] * (1 - (clipped[b] / _REACH) ** 2)
        spread(directions, by_feature, gradient)
        return status if z.size else 1  # Keeps z alive until here.

    return reparameterisation, SIGNATURE, None
