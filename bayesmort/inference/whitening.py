"""Whitening transforms: coordinates in which a hierarchical posterior is nearly standard normal.

The flexible law, the random walk, pooled groups, the latent surface and the Linear Difference model
all have normal priors whose precision Q depends on a few hyperparameters. Replace the likelihood by
its Gaussian approximation exp(b'x - x'Hx / 2). Given the hyperparameters, x is then normal with the
precision P = Q + H. NUTS moves z, with

    x = that normal's mean + inv(L') z,        L L' = P.

This is the centred form where the data are strong and the non-centred form where they are weak, so
neither makes a funnel (Kleppe 2019; Osmundsen, Kleppe and Liesenfeld 2021). The density of z has
the exact likelihood and the Jacobian, so a poor approximation costs time and never accuracy.

`ConditionalNormal` is this step in NumPy, and `banded_kernels` the same with its gradient for
compiled code. They hold the package's one Cholesky factorisation of a band.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from bayesmort.compiler.density import LogDensity


class Transform(Protocol):
    """The coordinates that NUTS moves in."""

    @property
    def density(self) -> LogDensity:
        """The log density of `model.build(data)` plus the log Jacobian, up to a constant."""
        ...

    def variables(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        """That model's variables, at positions with any leading axes."""
        ...


@dataclass(frozen=True)
class GaussianApproximation:
    """A log-likelihood as a quadratic, from its gradient and negative Hessian at `centre`.

    Leading axes run over independent blocks, such as years, groups or populations.
    """

    centre: np.ndarray
    gradient: np.ndarray
    precision: np.ndarray

    @cached_property
    def linear_term(self) -> np.ndarray:
        """b, the gradient at zero."""
        return self.gradient + times(self.precision, self.centre)

    def given(self, mean: np.ndarray, precision: np.ndarray) -> "ConditionalNormal":
        """Each block under a normal prior with this mean and precision matrix."""
        root = inverse_cholesky(self.precision + precision)
        white_mean = times(root, self.linear_term - times(self.precision, mean))
        return ConditionalNormal(mean, white_mean, root)


@dataclass(frozen=True)
class ConditionalNormal:
    """x = prior_mean + root' (white_mean + z), where `root` is the inverse of L."""

    prior_mean: np.ndarray
    white_mean: np.ndarray
    root: np.ndarray

    def deviation(self, white: np.ndarray) -> np.ndarray:
        """x minus the prior's mean."""
        return times(self.root.swapaxes(-1, -2), self.white_mean + white)

    def whiten(self, values: np.ndarray) -> np.ndarray:
        deviation = (values - self.prior_mean)[..., None]
        return np.linalg.solve(self.root.swapaxes(-1, -2), deviation)[..., 0] - self.white_mean

    @property
    def log_jacobian(self) -> np.ndarray:
        return np.log(self.root.diagonal(0, -2, -1)).sum(axis=-1)


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def inverse_cholesky(matrices: np.ndarray) -> np.ndarray:
    """For a stack of positive definite matrices, which it may overwrite."""
    from scipy.linalg.lapack import dpotrf, dtrtri

    if matrices.shape[-1] == 1:
        return matrices**-0.5
    matrices = np.ascontiguousarray(matrices)
    for matrix in matrices.reshape(-1, *matrices.shape[-2:]):
        # The transpose is in Fortran's order, so LAPACK works on it in place.
        _, failed = dpotrf(matrix.T, lower=0, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        dtrtri(matrix.T, lower=0, overwrite_c=1)
    return matrices


def as_band(precision: np.ndarray, parent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Blocks (block, size, size) in the form of `banded_kernels`, and the rows of its entries.

    Each coordinate may be tied to the same coordinate of one later block, its block's `parent`.
    Row i of the band holds column i of P from the diagonal down; its last entry is that tie.
    """
    size = precision.shape[-1]
    block, column = np.divmod(np.arange(len(precision) * size)[:, None], size)
    reach = column + np.arange(size + 1)
    rows = np.where(reach < size, block * size + reach, parent[block] * size + reach - size)
    band = np.where(reach < size, precision[block, column, np.minimum(reach, size - 1)], 0.0)
    return band, rows.astype(np.uint32)


def banded_kernels() -> tuple[Callable[..., float], Callable[..., None]]:
    """Numba functions for the step from z to x by an LDL' factorisation, and for its gradient."""
    from numba import njit

    kernel = njit(error_model="numpy", fastmath={"contract"}, _nrt=False)
    one = np.uint64(1)  # Unsigned indices spare Numba its checks for negative ones.

    @kernel
    def solve(
        band: np.ndarray,
        rows: np.ndarray,
        linear: np.ndarray,
        z: np.ndarray,
        x: np.ndarray,
        length: int,
    ) -> float:
        """Factorises in place, sets x, and returns the log Jacobian of z -> x."""
        width, log_jacobian = np.uint64(band.shape[1]), 0.0
        for i in range(length):
            inverse = 1.0 / band[i, 0]
            log_jacobian += 0.5 * np.log(inverse)
            for r in range(one, width):
                factor, row = band[i, r] * inverse, rows[i, r]
                linear[row] -= factor * linear[i]
                for s in range(r, width):
                    band[row, s - r] -= factor * band[i, s]
        for back in range(length):
            j = np.uint64(length - 1 - back)
            total = linear[j] + z[j] * np.sqrt(band[j, 0])
            for r in range(one, width):
                total -= band[j, width - r] * x[rows[j, width - r]]
            x[j] = total / band[j, 0]
        return log_jacobian

    @kernel
    def unsolve(
        bands: np.ndarray,
        rows: np.ndarray,
        work: np.ndarray,
        z: np.ndarray,
        by_z: np.ndarray,
        length: int,
    ) -> None:
        """From the gradient in x to those in z, and in the band and linear term of `solve`."""
        band, by_band, width = bands[0], bands[1], np.uint64(bands.shape[2])
        x, by_x, linear, by_linear = work[0], work[1], work[2], work[3]
        for i in range(length):
            inverse, root = 1.0 / band[i, 0], np.sqrt(band[i, 0])
            share = by_x[i] * inverse
            by_z[i], by_linear[i] = share * root, share
            by_band[i, 0] = share * (0.5 * z[i] * root * inverse - x[i]) - 0.5 * inverse
            for r in range(one, width):
                by_band[i, r] = -share * x[rows[i, r]]
                by_x[rows[i, r]] -= share * band[i, r]
        for back in range(length):
            j = np.uint64(length - 1 - back)
            inverse = 1.0 / band[j, 0]
            for r in range(one, width):
                factor, row = band[j, r] * inverse, rows[j, r]
                by_factor = -by_linear[row] * linear[j]
                by_linear[j] -= factor * by_linear[row]
                for s in range(r, width):
                    by_factor -= by_band[row, s - r] * band[j, s]
                    by_band[j, s] -= factor * by_band[row, s - r]
                by_band[j, r] += by_factor * inverse
                by_band[j, 0] -= by_factor * factor * inverse

    return solve, unsolve
