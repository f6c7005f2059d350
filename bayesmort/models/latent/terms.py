"""The latent model's terms beside the centre and the deviations: covariates, and shared detail.

Hundreds of populations together show more detail than a spline has: a sharp accident hump, or a
year of influenza. The shared terms hold only what the centre's spline cannot, so that the two do
not compete. Every term is linear in coefficients that are normal, with a learned size.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort.core.covariates import Coding
from bayesmort.models.latent.panel import Panel
from bayesmort.models.latent.surface import Surface, Values
from bayesmort.util.arrays import Array, Namespace, numpy_namespace

EFFECT, SHARED_AGE, SHARED_YEAR = "effect", "shared_age", "shared_year"
EFFECT_SIZES = ("effect_sd", "effect_age_sd")
# In years of age: how quickly an effect may change, and how far the irregular ages of youth reach.
_AGE_RANGE, _YOUTH = 20.0, 30.0
_MORE_IN_YOUTH = 3.0
_LEAST_PATTERN = 0.03


@dataclass(frozen=True)
class Block:
    """The places of some coefficients that have one size, and the name of its prior."""

    size: str
    places: np.ndarray


@dataclass(frozen=True, eq=False)
class Terms:
    """The coefficients are one vector: the covariates', the shared ages', the shared years'.

    Attributes:
        patterns: Over (pattern, age knot). The first is constant, and the others average to zero
            over the ages at which the deaths occur.
        ages: Over (coefficient, age), the directions that the centre lacks.
        years: The same over (coefficient, year).
    """

    surface: Surface
    coding: Coding | None
    patterns: np.ndarray
    ages: np.ndarray
    years: np.ndarray

    @classmethod
    def of(cls, panel: Panel, surface: Surface, coding: Coding | None, shared: bool) -> Terms:
        by_year, by_age = (panel.deaths.sum(axes) + 1 for axes in ((0, 2), (0, 1)))
        youth = 1 + _MORE_IN_YOUTH * np.exp(-((surface.age / _YOUTH) ** 2))
        ages = _lacking(surface.age_basis, by_age * youth) * youth
        years = _lacking(surface.year_basis, by_year)
        kept = slice(None if shared else 0)
        patterns = _age_patterns(surface, by_age @ surface.age_basis / by_age.sum())
        return cls(surface, coding, patterns, ages[kept], years[kept])

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of the coefficients of each term that there is."""
        shapes = {
            EFFECT: (len(self.coding.covariate) if self.coding else 0, len(self.patterns)),
            SHARED_AGE: (len(self.ages),),
            SHARED_YEAR: (len(self.years), len(self.patterns)),
        }
        return {name: shape for name, shape in shapes.items() if shape[0]}

    @cached_property
    def places(self) -> dict[str, np.ndarray]:
        ends = np.cumsum([0, *(np.prod(shape) for shape in self.shapes.values())])
        return {
            name: np.arange(ends[at], ends[at + 1]).reshape(shape)
            for at, (name, shape) in enumerate(self.shapes.items())
        }

    @property
    def size(self) -> int:
        return sum(places.size for places in self.places.values())

    @property
    def effect_count(self) -> int:
        return self.places[EFFECT].size if self.coding else 0

    @cached_property
    def blocks(self) -> list[Block]:
        """Those with one prior follow each other, covariate by covariate."""
        blocks = []
        if self.coding:
            owner, places = np.array(self.coding.covariate), self.places[EFFECT]
            for size, part in zip(EFFECT_SIZES, (places[:, :1], places[:, 1:]), strict=True):
                own = (part[owner == name].ravel() for name in dict.fromkeys(owner))
                blocks += [Block(size, at) for at in own if at.size]
        shared = (name for name in self.places if name != EFFECT)
        return blocks + [Block(f"{name}_sd", self.places[name].ravel()) for name in shared]

    @cached_property
    def block_of(self) -> np.ndarray:
        """Of each coefficient."""
        found = np.zeros(self.size, int)
        for number, block in enumerate(self.blocks):
            found[block.places] = number
        return found

    @cached_property
    def knot_patterns(self) -> np.ndarray:
        """Over (pattern, knot)."""
        return np.tile(self.patterns, len(self.surface.year_knots))

    def values(self, coefficients: Array) -> dict[str, Array]:
        """The terms over (term, age knot), (age) and (year, age knot)."""
        parts = {name: coefficients[places] for name, places in self.places.items()}
        if SHARED_AGE in parts:
            parts[SHARED_AGE] = parts[SHARED_AGE] @ self.ages
        if SHARED_YEAR in parts:
            parts[SHARED_YEAR] = self.years.T @ parts[SHARED_YEAR]
        return {n: x if n == SHARED_AGE else x @ self.patterns for n, x in parts.items()}

    def gradient(self, by_means: np.ndarray, by_shared: np.ndarray) -> np.ndarray:
        """From gradients in the `covariate_means` and in the `shared_part`, to the coefficients."""
        parts = [np.zeros(0)]
        if self.coding:
            parts.append(self.coding.matrix.T @ by_means @ self.knot_patterns.T)
        parts.append(self.ages @ by_shared.sum(0))
        parts.append(self.years @ by_shared @ self.surface.age_basis @ self.patterns.T)
        return np.concatenate(parts, axis=None)

    def shared_information(self, by_cell: np.ndarray) -> dict[str, np.ndarray]:
        """Each shared term's information matrix, from the information over (year, age)."""
        at_ages = self.patterns @ self.surface.age_basis.T
        yearly = np.einsum("pa,ta,qa->tpq", at_ages, by_cell, at_ages)
        years = np.einsum("it,jt,tpq->ipjq", self.years, self.years, yearly, optimize=True)
        return {
            SHARED_AGE: self.ages * by_cell.sum(0) @ self.ages.T,
            SHARED_YEAR: years.reshape(2 * [len(self.years) * len(self.patterns)]),
        }

    def covariate_means(
        self,
        p: Values,
        populations: np.ndarray | slice = slice(None),
        xp: Namespace = numpy_namespace,
    ) -> Array:
        """The covariates' part of the surfaces, over (..., population, knot); or else zero."""
        if self.coding is None:
            return np.zeros((1, self.surface.size))
        at_ages = self.coding.matrix[populations] @ p[EFFECT]
        return xp.concatenate([at_ages] * len(self.surface.year_knots), axis=-1)

    def shared_part(self, p: Values, years: np.ndarray | slice = slice(None)) -> Array:
        """What all populations have beside their surfaces, over (..., year, age)."""
        total = np.zeros((1, len(self.surface.age)))
        if SHARED_AGE in p:
            total = total + p[SHARED_AGE][..., None, :]
        if SHARED_YEAR in p:
            total = total + p[SHARED_YEAR][..., years, :] @ self.surface.age_basis.T
        return total

    def at_knots(self, p: Values, populations: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The populations' surfaces, over (..., population, knot)."""
        own = p["deviation"][..., populations, :] + self.covariate_means(p, populations)
        return p["centre_surface"][..., None, :] + own

    def log_rates(self, p: Values, populations: np.ndarray, years: np.ndarray) -> np.ndarray:
        """Without the noise, over (..., population, year, age)."""
        own = p["deviation"][..., populations, :]
        if self.coding is not None:
            own += self.covariate_means(p, populations)
        # Indexing has put each population's draws together, and they stay so to save a copy.
        found = np.moveaxis(self.surface.expand(np.moveaxis(own, -2, 0), years), 0, -3)
        common = self.surface.expand(p["centre_surface"], years) + self.shared_part(p, years)
        found += common[..., None, :, :]
        return found


def _lacking(basis: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Orthonormal rows, to each of which the weighted least-squares spline is zero."""
    weighted = basis * weight[:, None]
    return np.linalg.qr(weighted / np.abs(weighted).sum(0), "complete")[0].T[basis.shape[1] :]


def _age_patterns(surface: Surface, weight: np.ndarray) -> np.ndarray:
    """A constant, and the leading components of a smooth process minus its weighted mean."""
    centring = np.eye(len(weight)) - weight
    variance, patterns = np.linalg.eigh(centring @ surface.age_bell(_AGE_RANGE) @ centring.T)
    kept = np.flatnonzero(variance / len(weight) > _LEAST_PATTERN**2)[::-1]
    return np.vstack([np.ones(len(weight)), (patterns[:, kept] * np.sqrt(variance[kept])).T])
