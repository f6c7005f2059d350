"""An effect is a product of factors with one standard deviation. A term is a sum of effects."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import ClassVar

import numpy as np

from bayesmort.core.priors import Prior
from bayesmort.core.specification import Specified
from bayesmort.errors import DataError
from bayesmort.inference.gaussian.predictor import Matrix
from bayesmort.models.additive.factors import Basis, Factor
from bayesmort.models.additive.grid import AXES, COHORT, YEAR, Levels, TableGrid
from bayesmort.util.arrays import Array, Namespace

type Terms = Mapping[str, tuple[Effect, ...]]
# A prior, or a known value.
type Size = Prior | float


@dataclass(frozen=True)
class Effect(Specified):
    """Normal values on the log rates, whose covariance is the Kronecker product of the factors'.

    Args:
        label: One word. The trace has the draws as `<label>_effect`.
        factors: At most one for each axis. Along the other axes the effect is constant.
        sd: The prior of its standard deviation, or a number. None makes it a known offset, which
            is the product of its factors' columns.
        meaning: A few words for the report.
        sd_name: By default `<label>_sd`. Effects with the same name share a standard deviation.

    Example:
        >>> walk = bm.terms.Autoregression("year", 1)
        >>> bm.terms.Effect("walk", [walk], bm.Prior("HalfNormal", 0.05)).sd_name
        'walk_sd'
    """

    name: ClassVar[str] = "effect"

    label: str
    factors: Sequence[Factor]
    sd: Size | None
    meaning: str = ""
    sd_name: str = ""

    def __post_init__(self) -> None:
        if not isinstance(self.label, str) or not re.fullmatch(r"\w+", self.label):
            raise DataError(f"An effect's label is one word, such as 'wave'; not {self.label!r}.")
        factors = [self.factors] if isinstance(self.factors, Factor) else self.factors
        if not isinstance(factors, Iterable) or not all(isinstance(f, Factor) for f in factors):
            raise DataError(f"The factors of {self.label!r} must be a list of those in bm.terms.")
        axes = [factor.axis for factor in factors]
        if len(set(axes)) < len(axes) or {YEAR, COHORT} <= set(axes):
            raise DataError(
                f"The effect {self.label!r} can have one factor for each axis, and not both the "
                f"year and the cohort. It has: {', '.join(axes)}."
            )
        if self.sd is None and not all(isinstance(factor, Basis) for factor in factors):
            raise DataError(f"The effect {self.label!r} is random, and so needs an sd.")
        if self.sd is not None:
            check_size(self.sd_name or f"{self.label}_sd", self.sd)
        object.__setattr__(
            self, "factors", tuple(sorted(factors, key=lambda f: AXES.index(f.axis)))
        )
        object.__setattr__(self, "sd_name", self.sd_name or f"{self.label}_sd")


def check_size(name: str, size: object) -> None:
    is_number = isinstance(size, Real) and not isinstance(size, bool)
    if not (isinstance(size, Prior) or (is_number and 0 < size < np.inf)):  # type: ignore[operator]
        raise DataError(f"{name} takes a bm.Prior(...) or a positive number, not {size!r}.")


@dataclass(frozen=True, eq=False)
class Part:
    """A factor at the levels of its axis. Each matrix is None if it is the identity."""

    factor: Factor
    levels: Levels

    @cached_property
    def loadings(self) -> np.ndarray | None:
        return self.factor.loadings(self.levels)

    @cached_property
    def root(self) -> np.ndarray | None:
        return self.factor.root(self.levels)

    @cached_property
    def rows(self) -> Matrix | None:
        return self.factor.rows(self.levels)

    @property
    def stored(self) -> int:
        """The length of the draws' axis."""
        return len(self.levels) if self.loadings is None else self.loadings.shape[1]

    @property
    def coefficients(self) -> int:
        # The root of thousands of neighbours is large, and only PyMC needs it.
        if self.rows is not None or self.root is None:
            return self.stored
        return self.root.shape[1]


@dataclass(frozen=True, eq=False)
class PlacedEffect:
    """An effect of a term, on a grid."""

    term: str
    effect: Effect
    grid: TableGrid

    @cached_property
    def parts(self) -> dict[str, Part]:
        return {f.axis: Part(f, self.grid[f.axis]) for f in self.effect.factors}

    @property
    def variable(self) -> str:
        return f"{self.effect.label}_effect"

    @property
    def shape(self) -> tuple[int, ...]:
        """Of its independent coefficients."""
        return tuple(part.coefficients for part in self.parts.values())

    @property
    def dims(self) -> dict[str, int]:
        """Of its draws in the trace. A single column has no dimension."""
        dims = {}
        for axis, part in self.parts.items():
            if part.loadings is None:
                dims[self.grid.dimension(axis)] = part.stored
            elif part.stored > 1:
                dims[f"{self.effect.label}_{axis}_column"] = part.stored
        return dims

    def from_coefficients(self, values: Array, xp: Namespace, without: str = "") -> Array:
        """Its values over (..., one axis for each factor). The axis `without` has them already."""
        roots = [None if axis == without else part.root for axis, part in self.parts.items()]
        return mode_products(values, roots, xp)


def mode_products(values: Array, matrices: Sequence[np.ndarray | None], xp: Namespace) -> Array:
    """Multiplies each of the last axes by its matrix, if it has one."""
    for axis, matrix in enumerate(matrices, values.ndim - len(matrices)):
        if matrix is not None:
            moved = xp.swapaxes(values, axis, values.ndim - 1)
            product = xp.tensordot(moved, matrix.T.astype(values.dtype), 1)
            values = xp.swapaxes(product, axis, values.ndim - 1)
    return values


def placed(terms: Terms, grid: TableGrid) -> list[PlacedEffect]:
    return [PlacedEffect(term, effect, grid) for term, own in terms.items() for effect in own]


def log_normal(median: float, sigma: float = 0.7) -> Prior:
    return Prior("LogNormal", mu=round(float(np.log(median)), 1), sigma=sigma)
