"""Effects as the engine takes them: in blocks by population or by year, and in a border."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from math import prod

import numpy as np

from bayesmort.core.priors import Prior
from bayesmort.errors import DataError
from bayesmort.inference.gaussian.arrow import Arrow
from bayesmort.inference.gaussian.predictor import LinearPredictor, Matrix
from bayesmort.inference.gaussian.prior import NormalPrior, Variances
from bayesmort.models.additive.effects import Part, PlacedEffect
from bayesmort.models.additive.factors import Independent
from bayesmort.models.additive.grid import AGE, CELL_AXES, COHORT, POPULATION, YEAR, TableGrid

# Of one factorisation, which then takes about a second. A fit needs thousands.
_MOST_OPERATIONS = 3e10
# About so many directions of the border are coupled to each coefficient of a population.
_COUPLED = 6

# Each cell's level on every axis.
type Places = Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Blocks:
    """An arrangement of the coefficients, with a block for each level of `axis`."""

    grid: TableGrid
    effects: Sequence[PlacedEffect]
    axis: str

    @cached_property
    def kinds(self) -> tuple[list[PlacedEffect], ...]:
        """The effects whose coefficients are the blocks' own, are linked, and are in the border."""
        own, linked, border = [], [], []
        for one in self.effects:
            part = one.parts.get(self.axis)
            if part is None or part.rows is None:
                border.append(one)
            elif self.axis == POPULATION and isinstance(part.factor, Independent):
                own.append(one)
            else:
                linked.append(one)
        return own, linked, border

    @property
    def local(self) -> list[PlacedEffect]:
        return [*self.kinds[0], *self.kinds[1]]

    @property
    def shape(self) -> Arrow:
        count = len(self.grid[self.axis])
        own, linked, border = (sum(prod(one.shape) for one in kind) for kind in self.kinds)
        return Arrow(count, own // count, linked // count, border)

    @property
    def operations(self) -> float:
        """Roughly those of one factorisation."""
        shape = self.shape
        size = shape.own + shape.linked
        coupled = shape.border if self.axis == YEAR else min(shape.border, _COUPLED * size)
        # A map of n areas has a band of about √n, and a process over time one of 2.
        reach = shape.linked * (2 if self.axis == YEAR else np.sqrt(shape.blocks))
        by_block = size * (size + coupled) ** 2 + shape.linked * reach * (reach + 2 * coupled)
        return shape.border**3 / 3 + shape.blocks * by_block

    @cached_property
    def order(self) -> np.ndarray:
        """The level of each block. Neighbours come close together, which keeps the band narrow."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        if self.axis == YEAR or not self.kinds[1]:
            return np.arange(self.shape.blocks)
        rows = [abs(one.parts[self.axis].rows) for one in self.kinds[1]]  # type: ignore[arg-type]
        links = reduce(operator.add, (one.T @ one for one in rows))
        return reverse_cuthill_mckee(links.tocsr(), symmetric_mode=True)

    def arranged(self, by_cell: np.ndarray) -> np.ndarray:
        """Over (block, cell within it), from values that broadcast over the grid."""
        whole = np.broadcast_to(by_cell, self.grid.shape)
        moved = np.moveaxis(whole, CELL_AXES.index(self.axis), 0)
        return moved[self.order].reshape(len(moved), -1)

    def predictor(self, offset: np.ndarray) -> LinearPredictor:
        from scipy import sparse

        within = self._places(1)
        local = [_design(one, within, {self.axis: np.ones((1, 1))}).toarray() for one in self.local]
        outer, layers = self._layers()
        places = self._places(self.shape.blocks if outer is None else outer.shape[1])
        pairs = [border_design(one, places, layers.get(one.variable)) for one in self.kinds[2]]
        return LinearPredictor(
            self.arranged(offset),
            np.hstack([np.zeros((len(within[AGE]), 0)), *local]),
            outer,
            sparse.hstack([incidence for incidence, _ in pairs], format="csr"),
            sparse.block_diag([root for _, root in pairs], format="csr"),
        )

    def prior(self, sizes: Mapping[str, Prior | float]) -> NormalPrior:
        from scipy import sparse

        effects = [*self.local, *self.kinds[2]]
        identity = sparse.eye_array(self.shape.size, format="csr")
        rows = []
        for one, columns in zip(effects, self.columns, strict=True):
            own = identity[columns.ravel()]
            if columns.ndim == 2:
                across = one.parts[self.axis].rows
                own = sparse.kron(across, sparse.eye_array(columns.shape[1]), format="csr") @ own
            rows.append(own)
        groups = np.repeat(np.arange(len(rows)), [own.shape[0] for own in rows])
        variances = _variances(effects, sizes)
        stacked = sparse.vstack(rows, format="csr")
        return NormalPrior(self.shape, stacked, np.zeros(len(groups)), groups, variances)

    @cached_property
    def columns(self) -> list[np.ndarray]:
        """Where each effect's coefficients are. A local effect has them over (level, the rest)."""
        shape = self.shape
        local = np.arange(shape.local).reshape(shape.blocks, -1)[np.argsort(self.order)]
        widths = [prod(one.shape) // shape.blocks for one in self.local]
        ends = np.cumsum([prod(one.shape) for one in self.kinds[2]])
        return [
            *np.split(local, np.cumsum(widths, dtype=int), axis=1)[:-1],
            *np.split(shape.local + np.arange(shape.border), ends)[:-1],
        ]

    def values(self, coefficients: np.ndarray) -> dict[str, np.ndarray]:
        """The effects' draws, as the trace has them."""
        lead = coefficients.shape[:-1]
        found = {}
        for one, columns in zip([*self.local, *self.kinds[2]], self.columns, strict=True):
            is_local = columns.ndim == 2
            if is_local:
                place = list(one.parts).index(self.axis)
                columns = columns.reshape(len(columns), *np.delete(one.shape, place))
                columns = np.moveaxis(columns, 0, place)
            own = coefficients[..., columns.reshape(one.shape)]
            own = one.from_coefficients(own, np, without=self.axis * is_local)
            found[one.variable] = own.reshape(*lead, *one.dims.values())
        return found

    def _places(self, count: int) -> Places:
        """Of the cells of so many blocks or layers."""
        others = [axis for axis in CELL_AXES if axis != self.axis]
        indices = np.indices([count, *(len(self.grid[axis]) for axis in others)])
        return dict(zip([self.axis, *others], indices.reshape(len(CELL_AXES), -1), strict=True))

    def _layers(self) -> tuple[np.ndarray | None, dict[str, np.ndarray]]:
        """The populations' weights on the layers, and each effect's choice among those."""
        if self.axis == YEAR:
            return None, {}
        columns = {
            one.variable: _by_level(one.parts[POPULATION])
            if POPULATION in one.parts
            else np.ones((self.shape.blocks, 1))
            for one in self.kinds[2]
        }
        outer, which = np.unique(np.hstack(list(columns.values())), axis=1, return_inverse=True)
        ends = np.cumsum([own.shape[1] for own in columns.values()])
        chosen = np.split(np.eye(outer.shape[1])[:, which.ravel()], ends[:-1], axis=1)
        return outer[self.order], dict(zip(columns, chosen, strict=True))


def _variances(effects: Sequence[PlacedEffect], sizes: Mapping[str, Prior | float]) -> Variances:
    """With a group for each effect."""
    own = [one.effect.sd_name for one in effects]
    names = tuple(name for name in dict.fromkeys(own) if isinstance(sizes[name], Prior))
    fixed = np.array([0.0 if name in names else sizes[name] for name in own]) ** 2
    weights = np.array([[name == other for other in names] for name in own], float)
    return Variances(names, weights, fixed, np.array([prod(one.shape) for one in effects]))


def border_design(
    one: PlacedEffect, places: Places, by_layer: np.ndarray | None = None
) -> tuple[Matrix, Matrix]:
    """Two sparse matrices, whose product is the design. The second has the largest root."""
    from scipy import sparse

    matrices = {} if by_layer is None else {POPULATION: by_layer}
    roots = {axis: sparse.eye_array(part.coefficients) for axis, part in one.parts.items()}
    rooted = [a for a, part in one.parts.items() if a not in matrices and part.root is not None]
    if rooted:
        largest = max(rooted, key=lambda axis: one.parts[axis].coefficients)
        roots[largest] = sparse.csr_array(one.parts[largest].root)
        matrices[largest] = np.eye(one.parts[largest].stored)
    return _design(one, places, matrices), reduce(sparse.kron, roots.values(), sparse.eye_array(1))


def _design(one: PlacedEffect, places: Places, matrices: Mapping[str, np.ndarray]) -> Matrix:
    """Over (cell, coefficient). `matrices` take the place of some factors' own."""
    from scipy import sparse

    grid = one.grid
    design = sparse.csr_array(np.ones((len(places[AGE]), 1)))
    for axis in dict.fromkeys([*matrices.keys() - one.parts.keys(), *one.parts]):
        matrix = matrices[axis] if axis in matrices else _by_level(one.parts[axis])
        if axis == COHORT:
            matrix = grid.cohort_shares.reshape(-1, len(matrix)) @ matrix
        at = places[YEAR] * len(grid.ages) + places[AGE] if axis == COHORT else places[axis]
        design = _row_products(design, sparse.csr_array(matrix)[at])
    return design


def _by_level(part: Part) -> np.ndarray:
    """Over (level, coefficient)."""
    if part.loadings is not None:
        return part.loadings
    return np.eye(part.stored) if part.root is None else part.root


def _row_products(first: Matrix, second: Matrix) -> Matrix:
    """The Kronecker product of each row of one with the same row of the other."""
    from scipy import sparse

    rows = np.repeat(np.arange(first.shape[0]), np.diff(first.indptr))
    counts = np.diff(second.indptr)[rows]
    left = np.repeat(np.arange(first.nnz), counts)
    right = np.arange(counts.sum()) + (second.indptr[rows] - counts.cumsum() + counts)[left]
    columns = first.indices[left] * second.shape[1] + second.indices[right]
    shape = (first.shape[0], first.shape[1] * second.shape[1])
    return sparse.csr_array((first.data[left] * second.data[right], (rows[left], columns)), shape)


def cheapest_blocks(grid: TableGrid, effects: Sequence[PlacedEffect]) -> Blocks:
    both = (Blocks(grid, effects, axis) for axis in (POPULATION, YEAR))
    blocks = min(both, key=lambda one: one.operations)
    if blocks.operations > _MOST_OPERATIONS:
        largest = max(effects, key=lambda one: prod(one.shape))
        raise DataError(
            f"This model has {blocks.shape.size:,} coefficients, and too many of them depend on "
            f"each other. The term {largest.term!r} is the largest. Leave out an interaction, or "
            "select fewer years."
        )
    return blocks
