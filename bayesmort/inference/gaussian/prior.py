"""The normal prior of the coefficients, and the priors of its hyperparameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort.core.priors import Prior, log_kernel, shape_arguments
from bayesmort.inference.gaussian.arrow import Arrow
from bayesmort.inference.gaussian.predictor import Matrix
from bayesmort.util.arrays import numpy_namespace

# The hyperparameters by name.
type Sizes = Mapping[str, float]
# Gives the precision of each group of rows, and the log of the prior's normalising constant.
type Precisions = Callable[[Sizes], tuple[np.ndarray, float]]


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """Positive numbers. The sampler moves their logs, or their logits if they are bounded."""

    priors: Mapping[str, Prior]

    @property
    def medians(self) -> np.ndarray:
        return self.unbounded({name: prior.quantile(0.5) for name, prior in self.priors.items()})

    def unbounded(self, sizes: Sizes) -> np.ndarray:
        lower, upper = self._bounds
        values = np.array([sizes[name] for name in self.priors])
        return np.log((values - lower) / np.where(np.isfinite(upper), upper - values, 1.0))

    def at(self, hyper: np.ndarray) -> tuple[Sizes, float]:
        """Their values, and their log prior density with the Jacobian, minus a constant."""
        lower, upper = self._bounds
        is_bounded = np.isfinite(upper)
        shrinking = np.logaddexp(0, hyper) * is_bounded
        values = lower + np.where(is_bounded, upper - lower, 1.0) * np.exp(hyper - shrinking)
        density = (hyper - 2 * shrinking).sum()
        for family, places, arguments in self._families:
            density += np.sum(log_kernel(family, values[places], arguments, numpy_namespace))
        return dict(zip(self.priors, values, strict=True)), density

    @cached_property
    def _families(self) -> list[tuple[str, np.ndarray, list[np.ndarray]]]:
        """Each distribution, the places of its priors, and rows of their arguments."""
        priors = list(self.priors.values())
        found = []
        for family in dict.fromkeys(prior.distribution for prior in priors):
            places = np.flatnonzero([prior.distribution == family for prior in priors])
            arguments = [
                [priors[at].arguments[n] for at in places] for n in shape_arguments(family)
            ]
            found.append((family, places, list(np.array(arguments))))
        return found

    @cached_property
    def _bounds(self) -> np.ndarray:
        return np.reshape([prior.support for prior in self.priors.values()], (-1, 2)).T


@dataclass(frozen=True, eq=False)
class Variances:
    """`Precisions` where each group's variance is a sum of squared standard deviations.

    Attributes:
        weights: Over (group, name).
        fixed: What is added to each group's variance.
        ranks: The number of dimensions that each group gives a prior to.
    """

    names: tuple[str, ...]
    weights: np.ndarray
    fixed: np.ndarray
    ranks: np.ndarray

    def __call__(self, sizes: Sizes) -> tuple[np.ndarray, float]:
        variances = self.weights @ np.square([sizes[name] for name in self.names]) + self.fixed
        return 1 / variances, -0.5 * float(self.ranks @ np.log(variances))


@dataclass(frozen=True, eq=False)
class NormalPrior:
    """Its log density is -(rows @ x - targets)² / 2, summed with each row's precision.

    A row may tie together the linked coefficients of several blocks, or those of the border.
    `groups` says which of the `precisions` each row has.
    """

    shape: Arrow
    rows: Matrix
    targets: np.ndarray
    groups: np.ndarray
    precisions: Precisions

    @cached_property
    def arrow(self) -> Arrow:
        return Arrow.holding(self.shape, *self._entries[:2])

    def matrix(self, precisions: np.ndarray) -> tuple[np.ndarray, ...]:
        """The precision matrix, as `Cholesky` takes it."""
        places, weights = self._in_buffer
        return self.arrow.parts(places, weights @ precisions)

    def log_density(self, x: np.ndarray, by_row: np.ndarray) -> tuple[float, np.ndarray]:
        """Without the constant. The second result is for `gradient`."""
        errors = self.rows @ x - self.targets
        scaled = by_row * errors
        return -0.5 * float(scaled @ errors), scaled

    def gradient(self, scaled: np.ndarray) -> np.ndarray:
        return -(self._transposed @ scaled)

    @cached_property
    def _transposed(self) -> Matrix:
        return self.rows.T

    @cached_property
    def _entries(self) -> tuple[np.ndarray, ...]:
        """The row, column, value and group of each entry on or below the diagonal."""
        from scipy import sparse

        entries = []
        for group in np.unique(self.groups):
            own = self.rows[np.flatnonzero(self.groups == group)]
            lower = sparse.tril(own.T @ own)
            entries.append((*np.array(lower.coords, int), lower.data, np.full(lower.nnz, group)))
        return tuple(map(np.concatenate, zip(*entries, strict=True)))

    @cached_property
    def _in_buffer(self) -> tuple[np.ndarray, Matrix]:
        from scipy import sparse

        rows, columns, values, groups = self._entries
        places, which = np.unique(self.arrow.places(rows, columns), return_inverse=True)
        shape = (len(places), int(self.groups.max()) + 1)
        return places, sparse.csr_array((values, (which, groups)), shape)
