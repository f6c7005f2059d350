"""A normal prior on states over time, whose precision matrix is banded.

    x(t) = transition @ x(t - 1) + intercept + sd(t) ε,        x(0) = first + sd(0) ε

With a Gaussian approximation of each time's likelihood, it gives the whitening transform of
`inference.whitening` at a cost that is linear in time.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesmort.inference.whitening import factorise


@dataclass(frozen=True, eq=False)
class StateSpace:
    """States that are tied to each other should be neighbours, which keeps the band narrow."""

    transition: np.ndarray
    intercept: np.ndarray
    first: np.ndarray
    length: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.length, len(self.first)

    def step(self, states: np.ndarray) -> np.ndarray:
        """The mean of the next states."""
        return states @ self.transition.T + self.intercept

    def innovations(self, path: np.ndarray) -> np.ndarray:
        return path - np.vstack([self.first, self.step(path[:-1])])

    def pulled_back(self, by_innovations: np.ndarray) -> np.ndarray:
        """A gradient in the innovations as one in the path."""
        by_path = by_innovations.copy()
        by_path[:-1] -= by_innovations[1:] @ self.transition
        return by_path

    def given(self, sds: np.ndarray, band: np.ndarray, linear: np.ndarray) -> "WhitenedPath":
        """The path under the likelihood exp(linear'x - x' band x / 2). It overwrites the band."""
        precisions, (places, weights) = sds**-2.0, self._prior_band
        band.ravel()[places] += weights @ precisions.ravel()
        at_zero = self.pulled_back(precisions * self.innovations(np.zeros(self.shape)))
        return WhitenedPath(self, precisions, band, linear - at_zero)

    @cached_property
    def width(self) -> int:
        """Row i of a band holds so many entries of column i, from the diagonal down."""
        rows, columns = np.nonzero(self.transition)
        return len(self.first) + int((rows - columns).max(initial=0)) + 1

    @cached_property
    def rows(self) -> np.ndarray:
        """Of the band's entries. Those past the end are zero, and count as in the last row."""
        size = int(np.prod(self.shape))
        rows = np.arange(size)[:, None] + np.arange(self.width)
        return np.minimum(rows, size - 1).astype(np.uint32)

    @cached_property
    def _prior_band(self) -> tuple[np.ndarray, Any]:
        """The band's entries that the prior fills, and the sparse map from precisions to them."""
        from scipy import sparse

        size, entries = len(self.first), []
        for state, row in enumerate(self.transition):
            terms = [(state, 1.0)] + [(k - size, -row[k]) for k in np.flatnonzero(row).tolist()]
            for i, one in terms:
                for j, two in (term for term in terms if term[0] <= i):
                    starts = np.arange(j < 0, self.length) * size
                    place = (starts + j) * self.width + i - j
                    entries.append([place, starts + state, np.full(len(place), one * two)])
        place, source, weight = np.hstack(entries)
        places, rows = np.unique(place.astype(int), return_inverse=True)
        return places, sparse.csr_array((weight, (rows, source.astype(int))))


class WhitenedPath:
    """path = mean + inv(L') z, where L L' is the precision of prior and approximation together."""

    def __init__(
        self, space: StateSpace, precisions: np.ndarray, band: np.ndarray, linear: np.ndarray
    ) -> None:
        self.space, self._precisions, self._band = space, precisions, band
        self._mean, log_jacobian = factorise(band, space.rows, linear)
        # The band now holds L with each column multiplied by its entry on the diagonal.
        self._diagonal = np.sqrt(band[:, 0])
        # The prior's normalising constant, and the Jacobian.
        self.log_constant = 0.5 * np.log(precisions).sum() + log_jacobian

    def path(self, white: np.ndarray | float) -> np.ndarray:
        deviation = self._solve(self._diagonal * white, transposed=True)
        return (self._mean + deviation).reshape(self.space.shape)

    def by_white(self, by_path: np.ndarray) -> np.ndarray:
        return self._diagonal * self._solve(by_path.ravel(), transposed=False)

    def log_prior(self, path: np.ndarray) -> tuple[float, np.ndarray]:
        """Without `log_constant`, and with its gradient."""
        innovations = self.space.innovations(path)
        scaled = self._precisions * innovations
        return -0.5 * float(np.vdot(scaled, innovations)), -self.space.pulled_back(scaled)

    def _solve(self, vector: np.ndarray, transposed: bool) -> np.ndarray:
        from scipy.linalg.blas import dtbsv

        return dtbsv(self.space.width - 1, self._band.T, vector, lower=1, trans=transposed)
