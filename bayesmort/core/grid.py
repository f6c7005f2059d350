"""The age steps on which laws are evaluated, and quadrature within them."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from bayesmort.util.arrays import Array

# After the last single year the steps widen, as hardly anybody is left to die in them.
# No other step is as wide as the last, which marks it even where steps are evaluated one by one.
_TAIL_WIDTHS, _LAST_WIDTH = (2, 2, 3, 5, 10, 20), 40
# For a law that lets some outlive those steps: ever wider ones, to the age of ten million.
_FAR_WIDTHS = 4.5 * 1.07 ** np.arange(177)
_LEAST_SINGLE_YEARS_TO, _SINGLE_YEARS_PAST_DATA = 108, 8


@dataclass(frozen=True)
class Grid:
    """Consecutive age steps, with `nodes` Gauss-Legendre nodes in each.

    Values at the nodes have the axes (..., node, step).
    """

    start: Array
    width: Array
    nodes: int = 3

    @classmethod
    def covering(cls, first_age: int, last_boundary: int, nodes: int = 3) -> "Grid":
        """Single years from `first_age` to beyond `last_boundary`, and then the rest of life."""
        end = max(_LEAST_SINGLE_YEARS_TO, last_boundary + _SINGLE_YEARS_PAST_DATA)
        width = np.array([1] * (end - first_age) + [*_TAIL_WIDTHS, _LAST_WIDTH], dtype=float)
        return cls(first_age + np.cumsum(width) - width, width, nodes)

    def extended(self, steps: int | None = None) -> "Grid":
        """With more steps before the last; by default so many that hardly anybody can reach it."""
        width = np.concatenate([self.width[:-1], _FAR_WIDTHS[:steps], self.width[-1:]])
        return Grid(self.start[0] + np.cumsum(width) - width, width, self.nodes)

    @property
    def is_last(self) -> Array:
        """Which step stands for the rest of life, so that all who reach it die in it."""
        return abs(self.width - _LAST_WIDTH) < 1e-6

    @property
    def offsets(self) -> Array:
        """The years from the start of each step to its nodes."""
        return self.width * _rule(self.nodes)[0][:, None]

    @property
    def ages(self) -> Array:
        return self.start + self.offsets

    def integrate(self, values: Array) -> Array:
        """The integral over each step."""
        return self.width * (values * _rule(self.nodes)[1][:, None]).sum(axis=-2)

    def integrate_to_nodes(self, values: Array) -> Array:
        """The integral from the start of each step to each of its nodes."""
        partial = _rule(self.nodes)[2][:, :, None]
        return self.width * (values[..., None, :, :] * partial).sum(axis=-2)


@cache
def _rule(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 1), and the weights that integrate from 0 to each node."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    nodes, powers = (nodes[:, None] + 1) / 2, np.arange(count)
    partial = (nodes ** (powers + 1) / (powers + 1)) @ np.linalg.inv(nodes**powers)
    return nodes[:, 0], weights / 2, partial
