"""The Cholesky factor of a precision matrix that has the shape of an arrow.

The coefficients are in blocks, one for each population or each year, and then in a border that all
blocks share. The likelihood ties no two blocks together. The prior does, through neighbours or
successive years, but only in each block's last coefficients. So three parts are eliminated in turn:
each block's own coefficients, the band of its linked ones, and the dense border.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import as_strided

# An eigenvalue below this share of the largest is rounding error.
_ROUNDING = 1e-11
# A narrower band would make many small calls to BLAS.
_LEAST_WIDTH = 16


@dataclass(frozen=True, eq=False)
class Information:
    """The negative Hessian of a log-likelihood.

    Attributes:
        blocks: Over (block, coefficient, coefficient).
        coupling: Over (block, coefficient, direction of the border).
        directions: Over (direction, coefficient of the border); by default those coefficients.
        recent: The last elimination of the own coefficients, whose prior may not have changed.
    """

    blocks: np.ndarray
    coupling: np.ndarray
    border: np.ndarray
    directions: np.ndarray | None = None
    recent: dict[str, "_Own"] = field(default_factory=dict, init=False)

    def truncated(self, least_correlation: float) -> "Information":
        """Without the coupling's weak canonical correlations, which take most of the time.

        The matrix stays positive semidefinite.
        """
        if not self.coupling.size:
            return self
        whitening = _inverse_root(self.border)
        white = (_inverse_root(self.blocks).mT @ self.coupling).reshape(-1, len(self.border))
        squares, axes = np.linalg.eigh(whitening.T @ (white.T @ white) @ whitening)
        kept = whitening @ axes[:, squares > least_correlation**2]
        if 2 * kept.shape[1] > len(kept):
            return self
        return replace(self, coupling=self.coupling @ kept, directions=kept.T @ self.border)


def _inverse_root(matrix: np.ndarray) -> np.ndarray:
    """Columns that whiten a semidefinite matrix, and are zero for its null space."""
    diagonal = matrix.diagonal(axis1=-2, axis2=-1)
    scale = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
    sizes, axes = np.linalg.eigh(matrix * scale[..., None] * scale[..., None, :])
    is_seen = sizes > _ROUNDING * np.maximum(sizes[..., -1:], 1.0)
    return scale[..., None] * axes * (is_seen / np.sqrt(np.where(is_seen, sizes, 1)))[..., None, :]


@dataclass(frozen=True)
class Arrow:
    """The shape of the matrix, and its layout in one buffer.

    Attributes:
        own, linked: The numbers of each block's coefficients of either kind.
        reach: The furthest that the prior's entries lie from the band's diagonal.
    """

    blocks: int
    own: int
    linked: int
    border: int
    reach: int = 0

    @classmethod
    def holding(cls, shape: "Arrow", rows: np.ndarray, columns: np.ndarray) -> "Arrow":
        """That shape, with a band that is wide enough for these entries."""
        distances = shape._in_band(rows) - shape._in_band(columns)
        is_linked = (rows < shape.local) & (rows != columns)
        return replace(shape, reach=int(distances[is_linked].max(initial=0)))

    @property
    def local(self) -> int:
        return self.blocks * (self.own + self.linked)

    @property
    def size(self) -> int:
        return self.local + self.border

    @property
    def width(self) -> int:
        return max(self.reach, self.linked - 1, _LEAST_WIDTH)

    @property
    def length(self) -> int:
        """Of the band. It is filled up to whole squares of its width."""
        return -(-self.blocks * self.linked // self.width) * self.width

    def places(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """In the buffer, of a prior's entries on or below the diagonal."""
        block, within = np.divmod(rows, max(self.own + self.linked, 1))
        band, border, _ = self._ends
        in_band = band + self._in_band(columns) * self.width + self._in_band(rows)
        in_border = border + (columns - self.local) * self.border + rows - self.local
        in_blocks = np.where(within < self.own, block * self.own + within, in_band)
        return np.where(rows < self.local, in_blocks, in_border)

    def parts(self, places: np.ndarray, entries: np.ndarray) -> tuple[np.ndarray, ...]:
        """The diagonal of the own coefficients, and the band and the border column by column."""
        band, border, end = self._ends
        buffer = np.zeros(end)
        buffer[places] = entries
        return (
            buffer[:band].reshape(self.blocks, self.own),
            buffer[band:border].reshape(self.length, self.width + 1),
            buffer[border:].reshape(self.border, self.border),
        )

    def _in_band(self, indices: np.ndarray) -> np.ndarray:
        block, within = np.divmod(indices, max(self.own + self.linked, 1))
        return block * self.linked + within - self.own

    @cached_property
    def _ends(self) -> list[int]:
        sizes = [self.blocks * self.own, self.length * (self.width + 1), self.border**2]
        return np.cumsum(sizes).tolist()


class _Own:
    """The factor's columns for the blocks' own coefficients, and what they leave of the rest."""

    def __init__(self, information: Information, diagonal: np.ndarray) -> None:
        count = diagonal.shape[1]
        blocks = information.blocks
        coupling = information.coupling
        lower = np.linalg.cholesky(blocks[:, :count, :count] + diagonal[..., None] * np.eye(count))
        self.diagonal = diagonal.copy()
        self.log_determinant = np.log(lower.diagonal(axis1=1, axis2=2)).sum()
        self.inverse = _inverse_of_lower(lower)
        self.by_linked = self.inverse @ blocks[:, :count, count:]
        by_border = self.inverse @ coupling[:, :count]
        self.by_border = by_border.reshape(diagonal.size, coupling.shape[-1])
        self.known = self.by_border.T @ self.by_border
        self.blocks_left = blocks[:, count:, count:] - self.by_linked.mT @ self.by_linked
        self.coupling_left = coupling[:, count:] - self.by_linked.mT @ by_border


class Cholesky:
    """L, where L L' is the information plus a prior's precision. It overwrites the latter."""

    def __init__(
        self, shape: Arrow, information: Information, prior: tuple[np.ndarray, ...]
    ) -> None:
        self._shape = shape
        self._directions = information.directions
        diagonal, band, border = prior
        own = information.recent.get("own")
        if own is None or not np.array_equal(own.diagonal, diagonal):
            own = information.recent["own"] = _Own(information, diagonal)
        self._own = own
        self.log_determinant = own.log_determinant
        self._eliminate_band(band, own.blocks_left, own.coupling_left)
        self._eliminate_border(border, information.border)

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """inv(L) @ vector."""
        shape = self._shape
        local = vector[: shape.local].reshape(shape.blocks, -1)
        own = local[:, : shape.own]
        linked = local[:, shape.own :]
        if shape.own:
            own = (self._own.inverse @ own[..., None])[..., 0]
            linked = linked - (own[:, None] @ self._own.by_linked)[:, 0]
        own = own.ravel()
        linked = self._solve_band(linked.ravel(), transposed=False)
        shared = own @ self._own.by_border + linked @ self._linked_by_border
        if self._directions is not None:
            shared = shared @ self._directions
        border = self._solve_border(vector[shape.local :] - shared, transposed=False)
        return np.concatenate([own, linked, border])

    def solve_transposed(self, vector: np.ndarray) -> np.ndarray:
        """inv(L') @ vector."""
        shape = self._shape
        first_linked = shape.blocks * shape.own
        border = self._solve_border(vector[shape.local :], transposed=True)
        shared = border if self._directions is None else self._directions @ border
        linked = vector[first_linked : shape.local] - self._linked_by_border @ shared
        local = self._solve_band(linked, transposed=True).reshape(shape.blocks, -1)
        if shape.own:
            own = (vector[:first_linked] - self._own.by_border @ shared).reshape(shape.blocks, -1)
            own -= (self._own.by_linked @ local[..., None])[..., 0]
            local = np.hstack([(own[:, None] @ self._own.inverse)[:, 0], local])
        return np.concatenate([local.ravel(), border])

    def _eliminate_band(self, band: np.ndarray, blocks: np.ndarray, coupling: np.ndarray) -> None:
        from scipy.linalg.blas import dtrmm, dtrsm
        from scipy.linalg.lapack import dpbtrf

        width = self._shape.width
        count = self._shape.blocks * self._shape.linked
        self._linked_by_border = np.zeros((count, coupling.shape[-1]))
        if not count:
            return
        # Entry (i, j) of the matrix lies at j × width + i.
        steps = band.itemsize * np.array([self._shape.linked * (width + 1), width, 1])
        view = as_strided(band, blocks.shape, tuple(steps))
        np.add(view, blocks, out=view, where=np.tri(self._shape.linked, dtype=bool).T)
        band[count:, 0] = 1.0
        lower = _checked(*dpbtrf(band.T, lower=1, overwrite_ab=1))
        self.log_determinant += np.log(lower[0]).sum()
        self._band = lower[:, :count]
        if not coupling.size:
            return
        # LAPACK would solve for one column after another. BLAS reads only one triangle of a square.
        flat = lower.T.ravel()
        solved = np.zeros((len(band), coupling.shape[-1]))
        solved[:count] = coupling.reshape(count, -1)
        for first in range(0, len(band), width):
            rows = solved[first : first + width]
            corner = first * (width + 1)
            if first:
                left = flat[corner - width**2 : corner].reshape(width, width).T
                rows -= dtrmm(1.0, left, solved[first - width : first].T, side=1, trans_a=1).T
            square = flat[corner : corner + width**2].reshape(width, width).T
            rows[:] = dtrsm(1.0, square, rows.T, side=1, lower=1, trans_a=1).T
        self._linked_by_border = solved[:count]

    def _eliminate_border(self, border: np.ndarray, information: np.ndarray) -> None:
        from scipy.linalg.lapack import dpotrf

        if not len(border):
            return
        border += information
        if self._linked_by_border.shape[1]:
            known = self._own.known + self._linked_by_border.T @ self._linked_by_border
            directions = self._directions
            border -= known if directions is None else directions.T @ (known @ directions)
        self._border = _checked(*dpotrf(border.T, lower=1, overwrite_a=1, clean=0))
        self.log_determinant += np.log(self._border.diagonal()).sum()

    def _solve_band(self, vector: np.ndarray, transposed: bool) -> np.ndarray:
        from scipy.linalg.blas import dtbsv

        if not len(vector):
            return vector
        return dtbsv(self._shape.width, self._band, vector, lower=1, trans=transposed)

    def _solve_border(self, vector: np.ndarray, transposed: bool) -> np.ndarray:
        from scipy.linalg.blas import dtrsv

        return dtrsv(self._border, vector, lower=1, trans=transposed) if len(vector) else vector


def _checked(factor: np.ndarray, status: int) -> np.ndarray:
    if status:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return factor


def _inverse_of_lower(lower: np.ndarray) -> np.ndarray:
    """Row by row for all blocks at once, which is faster than NumPy's call for each block."""
    inverse = np.zeros_like(lower)
    for row in range(lower.shape[-1]):
        inverse[:, row, :row] = -(lower[:, row, None, :row] @ inverse[:, :row, :row])[:, 0]
        inverse[:, row, row] = 1.0
        inverse[:, row] /= lower[:, row, row, None]
    return inverse
