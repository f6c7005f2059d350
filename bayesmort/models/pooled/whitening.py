"""The whitening transform of pooled groups, assembled from the groups' compiled densities.

A law has directions in which a group's data are strong and others in which they are weak. A
position is (centre, log spread, standard gradients, z by group, each group's own coordinates), with
z as in `inference.whitening`. It may stop after z; the groups' own coordinates are then zero.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmort.compiler.density import LogDensity
from bayesmort.compiler.native import native_density
from bayesmort.inference.optimise import negative_hessian, with_eigenvalues_from
from bayesmort.inference.whitening import GaussianApproximation, as_band
from bayesmort.models.law.coordinates import Coordinates
from bayesmort.models.pooled.kernel import recipe
from bayesmort.models.pooled.members import Members
from bayesmort.models.pooled.order import Relations
from bayesmort.models.pooled.variables import Scales, free_variables, reported
from bayesmort.util.arrays import numpy_namespace


@dataclass(frozen=True)
class Hierarchy:
    coordinates: Coordinates
    members: Members
    relations: Relations
    scales: Scales

    def around(self, groups: np.ndarray) -> "PooledTransform":
        """With each likelihood approximated at that group's row of `groups`."""
        members = self.members.around(groups)
        marginals = (replace(one, size=groups.shape[1]) for one in members.likelihoods)
        pairs = list(zip(marginals, groups, strict=True))
        gradient = np.array([likelihood(point)[1] for likelihood, point in pairs])
        precision = with_eigenvalues_from(
            np.array([negative_hessian(*pair) for pair in pairs]), 0.0
        )
        approximation = GaussianApproximation(groups, gradient, precision)
        return PooledTransform(replace(self, members=members), approximation)


@dataclass(frozen=True)
class Point:
    """The model's quantities on the working scale. Each may have leading axes."""

    centre: np.ndarray
    spread: np.ndarray
    gradient: np.ndarray
    groups: np.ndarray


@dataclass(frozen=True)
class PooledTransform:
    hierarchy: Hierarchy
    approximation: GaussianApproximation

    @cached_property
    def density(self) -> LogDensity:
        (count, size), hierarchy = self.approximation.centre.shape, self.hierarchy
        parts = [hierarchy.members.prior, *hierarchy.members.likelihoods]
        own = hierarchy.members.own_size
        calls = np.array([(p.address, p.table.ctypes.data, p.size) for p in parts], np.int64)
        # Each group is tied to the next one, and the last to a block of zeros past the end.
        band, rows = as_band(self.approximation.precision, np.arange(count) + 1)
        precision, scales = hierarchy.relations.precision, hierarchy.scales
        ties = np.array([precision.diagonal(), np.append(precision.diagonal(1), 0.0)])
        design = np.ascontiguousarray(scales.gradient_sd * hierarchy.relations.design)
        log_spread = np.array([scales.log_spread_mean, scales.log_spread_sd])
        arrays = (calls, band, rows, self.approximation.linear_term, log_spread, ties, design)
        items = (count, size, design.shape[1], own, *arrays, 0)
        return native_density("pooled", recipe, self._pooled_size + count * own, *items, keep=parts)

    @property
    def marginal(self) -> LogDensity:
        """Without the groups' own coordinates, by Laplace's approximation."""
        return replace(self.density, size=self._pooled_size)

    def variables(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        point, hierarchy = self.unpack(positions), self.hierarchy
        own = positions[..., self._pooled_size :].reshape(*point.groups.shape[:-1], -1)
        is_ordered = bool(hierarchy.relations.design.size)
        free = (point.centre, point.spread, point.groups, *[point.gradient] * is_ordered)
        with np.errstate(all="ignore"):
            found = reported(hierarchy.coordinates, numpy_namespace, *free)
        names = free_variables(hierarchy.coordinates.law, is_ordered)
        found |= dict(zip(names, free, strict=True))
        return found | hierarchy.members.own_variables(point.groups, own)

    def unpack(self, positions: np.ndarray) -> Point:
        count, size = self.approximation.centre.shape
        pooled, lead = positions[..., : self._pooled_size], positions.shape[:-1]
        rows = pooled.reshape(*lead, -1, size)
        groups = self.marginal.recorded(pooled, count * size).reshape(*lead, count, size)
        gradient = self.hierarchy.scales.gradient_sd * rows[..., 2:-count, :]
        return Point(rows[..., 0, :], np.exp(rows[..., 1, :]), gradient, groups)

    def pack(self, point: Point) -> np.ndarray:
        """The inverse of `unpack`, for one position of the `marginal`."""
        from scipy.linalg import block_diag

        relations, parts = self.hierarchy.relations, self.approximation
        whole = GaussianApproximation(
            parts.centre.ravel(), parts.gradient.ravel(), block_diag(*parts.precision)
        )
        mean = point.centre + relations.design @ point.gradient
        normal = whole.given(
            mean.ravel(), np.kron(relations.precision, np.diag(point.spread**-2.0))
        )
        standard = point.gradient / self.hierarchy.scales.gradient_sd
        white = normal.whiten(point.groups.ravel())
        return np.concatenate([point.centre, np.log(point.spread), standard, white], axis=None)

    @property
    def _pooled_size(self) -> int:
        count, size = self.approximation.centre.shape
        return (2 + self.hierarchy.relations.design.shape[1] + count) * size
