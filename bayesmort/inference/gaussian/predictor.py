"""From coefficients to the log rates of cells, which lie over (block, cell within the block)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from bayesmort.inference.gaussian.arrow import Information

# A sparse array of SciPy's, or a dense one.
type Matrix = Any

# A sparse product is faster only with fewer entries than this share.
_DENSE_SHARE = 0.2
_VALUES_AT_ONCE = 4_000_000


class Predictor(Protocol):
    def __call__(self, coefficients: np.ndarray) -> np.ndarray: ...

    def transposed(self, coefficients: np.ndarray, by_cell: np.ndarray) -> np.ndarray:
        """A gradient in the log rates as one in the coefficients."""
        ...

    def information(self, coefficients: np.ndarray, weights: np.ndarray) -> Information:
        """J' diag(weights) J, where J is the Jacobian of the log rates."""
        ...


@dataclass(frozen=True, eq=False)
class LinearPredictor:
    """The border acts through a few layers, each of which has a value for every cell of a block.

        log rates = offset + local coefficients @ local.T + outer @ layers
        layers = incidence @ root @ border

    Attributes:
        local: Over (cell, coefficient of a block).
        outer: Over (block, layer). Populations share a layer, and have one for each covariate.
            Years have one each, and then it is None.
        incidence: Sparse, over (layer × cell, level).
        root: Over (level, coefficient of the border).
    """

    offset: np.ndarray
    local: np.ndarray
    outer: np.ndarray | None
    incidence: Matrix
    root: Matrix

    def __call__(self, coefficients: np.ndarray) -> np.ndarray:
        count = len(self.offset) * self.local.shape[1]
        log_rates = coefficients[:count].reshape(len(self.offset), -1) @ self.local.T
        layers = (self.incidence @ (self._root @ coefficients[count:])).reshape(-1, len(self.local))
        log_rates += self.offset
        if self.outer is None or self._has_one_layer:
            log_rates += layers
        else:
            log_rates += self.outer @ layers
        return log_rates

    def transposed(self, coefficients: np.ndarray, by_cell: np.ndarray) -> np.ndarray:
        by_layers = by_cell if self.outer is None else self.outer.T @ by_cell
        incidence, root = self._transposes
        by_border = root @ (incidence @ by_layers.ravel())
        return np.concatenate([(by_cell @ self.local).ravel(), by_border])

    def information(self, coefficients: np.ndarray, weights: np.ndarray) -> Information:
        count, size = self.local.shape[1], self.root.shape[1]
        outer = np.eye(len(weights)) if self.outer is None else self.outer
        coupling = np.zeros((len(weights), count, size))
        border = np.zeros((size, size))
        layers = self._layers
        for layer, (columns, design) in enumerate(layers):
            rows = np.flatnonzero(outer[:, layer])
            own = self._crossed(outer[rows, layer, None] * weights[rows], design)
            coupling[rows[:, None, None], np.arange(count)[:, None], columns] += own
            shared = (outer[rows] * outer[rows, layer, None]).T @ weights[rows]
            for other in np.flatnonzero(shared.any(axis=1)):
                weighted = shared[other, :, None] * layers[other][1]
                border[columns[:, None], layers[other][0]] += design.T @ weighted
        return Information(self._crossed(weights, self.local), coupling, border)

    def _crossed(self, weights: np.ndarray, design: np.ndarray) -> np.ndarray:
        """local' diag(weights) design, for each row of weights."""
        pieces = -(-len(weights) * self.local.size // _VALUES_AT_ONCE)
        products = [
            (part[:, None, :] * self.local.T).reshape(-1, len(design)) @ design
            for part in np.array_split(weights, max(pieces, 1))
        ]
        return np.vstack(products).reshape(len(weights), self.local.shape[1], design.shape[1])

    @property
    def _layers(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The coefficients that each layer uses, and its dense design in them."""
        layers = []
        for first in range(0, self.incidence.shape[0], len(self.local)):
            design = dense(self.incidence[first : first + len(self.local)] @ self.root)
            columns = np.flatnonzero(design.any(axis=0))
            layers.append((columns, design[:, columns]))
        return layers

    @cached_property
    def _has_one_layer(self) -> bool:
        return self.outer is not None and self.outer.shape[1] == 1 and bool((self.outer == 1).all())

    @cached_property
    def _root(self) -> Matrix:
        root = self.root
        is_dense = isinstance(root, np.ndarray) or root.nnz > _DENSE_SHARE * np.prod(root.shape)
        return dense(root) if is_dense else root

    @cached_property
    def _transposes(self) -> tuple[Matrix, Matrix]:
        return self.incidence.T, self._root.T


def dense(matrix: Matrix) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
