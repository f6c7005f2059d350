"""Cohort effects for the models that read their deaths as a `Surface`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Self

import numpy as np

from bayesmort.core.priors import Prior
from bayesmort.data.surface import Surface
from bayesmort.fits.trace import Dimensions
from bayesmort.inference.gaussian.predictor import Matrix
from bayesmort.models.additive.blocks import border_design
from bayesmort.models.additive.effects import Effect, PlacedEffect
from bayesmort.models.additive.formula import check_support
from bayesmort.models.additive.future import continued_effect
from bayesmort.models.additive.grid import AGE, COHORT, POPULATION, SEX, YEAR, TableGrid
from bayesmort.models.additive.log_rates import LogRates
from bayesmort.util.arrays import Array


@dataclass(frozen=True, eq=False)
class CohortTerm:
    """The surface's groups are the grid's populations. It may have no effects, and is then 0."""

    grid: TableGrid
    effects: Sequence[PlacedEffect]

    @classmethod
    def of(
        cls, surface: Surface, time_name: str, effects: Callable[[TableGrid], Sequence[Effect]]
    ) -> Self:
        grid = TableGrid.of_surface(surface, time_name)
        if chosen := effects(grid):
            check_support(COHORT, [COHORT], grid)
        return cls(grid, [PlacedEffect(COHORT, one, grid) for one in chosen])

    @property
    def priors(self) -> dict[str, Prior]:
        sizes = {one.effect.sd_name: one.effect.sd for one in self.effects}
        return {name: size for name, size in sizes.items() if isinstance(size, Prior)}

    @property
    def dimensions(self) -> Dimensions:
        coords = {COHORT: self.grid[COHORT].labels} if self.effects else {}
        return Dimensions({one.variable: tuple(one.dims) for one in self.effects}, coords)

    @cached_property
    def sd_names(self) -> np.ndarray:
        """That of each coefficient."""
        names = [one.effect.sd_name for one in self.effects]
        return np.repeat(np.array(names, str), [prod(one.shape) for one in self.effects])

    def designs(self) -> list[tuple[Matrix, Matrix]]:
        """Each effect's `border_design`, with the cells over (year, group, age)."""
        groups, _, years, ages = self.grid.shape
        indices = np.indices((years, groups, 1, ages)).reshape(4, -1)
        places = dict(zip((YEAR, POPULATION, SEX, AGE), indices, strict=True))
        return [border_design(one, places) for one in self.effects]

    def variables(self, coefficients: np.ndarray) -> dict[str, np.ndarray]:
        lead = coefficients.shape[:-1]
        ends = np.cumsum([prod(one.shape) for one in self.effects], dtype=int)
        found = {}
        for one, own in zip(self.effects, np.split(coefficients, ends, axis=-1), strict=False):
            values = one.from_coefficients(own.reshape(*lead, *one.shape), np)
            found[one.variable] = values.reshape(*lead, *one.dims.values())
        return found

    def in_year(self, draws: Mapping[str, np.ndarray], year: int) -> np.ndarray | float:
        """Over (draw, group, age), from draws along one axis and the year's place on the grid."""
        if not self.effects:
            return 0.0
        chains = {one.variable: draws[one.variable][None] for one in self.effects}
        draw = np.arange(len(draws[self.effects[0].variable]))
        groups = np.arange(len(self.grid.populations))
        places = np.array([groups, 0 * groups, 0 * groups + year])
        return LogRates(self.effects, chains)(0 * draw, draw, places)

    def continued(
        self, draws: Mapping[str, np.ndarray], count: int, rng: np.random.Generator
    ) -> tuple[Self, dict[str, np.ndarray]]:
        """The term with so many more years, and its draws with the cohorts that those bring."""
        grid = self.grid.reaching(self.grid.years.labels[-1] + count)
        later = {}
        for one in self.effects:
            sd = draws[one.effect.sd_name].reshape(1, -1, *[1] * len(one.parts))
            values = draws[one.variable][None]
            later[one.variable] = continued_effect(one, COHORT, values, sd, grid, rng.spawn(1)[0])[
                0
            ]
        effects = [replace(one, grid=grid) for one in self.effects]
        return replace(self, grid=grid, effects=effects), later

    def add_to_model(self, sizes: Mapping[str, Array]) -> Array:
        """In the PyMC model in context. The result broadcasts over (year, group, age)."""
        from bayesmort.models.additive.pymc import add_effect

        return sum(add_effect(one, sizes)[:, 0].swapaxes(0, 1) for one in self.effects)
