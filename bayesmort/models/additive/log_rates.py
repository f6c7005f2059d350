"""The log rates of some schedules, from draws of the effects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort.models.additive.effects import PlacedEffect
from bayesmort.models.additive.grid import AGE, AXES, COHORT, POPULATION, YEAR, TableGrid


@dataclass(frozen=True, eq=False)
class LogRates:
    """`draws` has each random effect's, over (chain, draw, ...). They start at `first_year`."""

    effects: Sequence[PlacedEffect]
    draws: Mapping[str, np.ndarray]
    first_year: int = 0

    @classmethod
    def of_offsets(cls, effects: Sequence[PlacedEffect], grid: TableGrid) -> np.ndarray:
        """The sum of the known ones, over the whole grid."""
        known = [one for one in effects if one.effect.sd is None]
        if not known:
            return np.zeros(grid.shape)
        first = np.zeros(1, int)
        places = np.indices(grid.shape[:-1]).reshape(3, -1)
        return cls(known, {})(first, first, places).reshape(grid.shape)

    def __call__(self, chain: np.ndarray, draw: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Over (draw, schedule, age). `places` has rows of their populations, sexes and years."""
        # What all populations share is computed once for each sex and year.
        _, first, which = np.unique(places[1:], axis=1, return_index=True, return_inverse=True)
        shared = [one for one in self.effects if POPULATION not in one.parts]
        own = [one for one in self.effects if POPULATION in one.parts]
        log_rates = self._sum(shared, chain, draw, places[:, first])[:, which.ravel()]
        if own:
            log_rates += self._sum(own, chain, draw, places)
        return log_rates

    def _sum(
        self, effects: list[PlacedEffect], chain: np.ndarray, draw: np.ndarray, places: np.ndarray
    ) -> np.ndarray:
        grid = self.effects[0].grid
        total = np.zeros((len(draw), places.shape[1], len(grid.ages)))
        weights, patterns = [], []
        for one in effects:
            values = self._of_schedules(one, chain, draw, places)
            over_age = self._over_age[one.variable]
            if COHORT not in one.parts:
                weights.append(values[:, :, 0])
                patterns.append(over_age)
                continue
            shares = grid.cohort_shares[places[-1]]
            if (loadings := one.parts[COHORT].loadings) is not None:
                shares = shares @ loadings
            for column, pattern in enumerate(over_age):
                total += (values[..., column].swapaxes(0, 1) @ shares.mT).swapaxes(0, 1) * pattern
        if weights:
            total += np.tensordot(np.concatenate(weights, axis=-1), np.vstack(patterns), 1)
        return total

    def _of_schedules(
        self, one: PlacedEffect, chain: np.ndarray, draw: np.ndarray, places: np.ndarray
    ) -> np.ndarray:
        """Over (draw, schedule, the effect's axis of cohorts, its axis of ages)."""
        values = self._arranged[one.variable]
        index = [chain[:, None], draw[:, None]]
        if one.effect.sd is None:
            index = [np.zeros_like(at) for at in index]
        mixing = np.ones((places.shape[1], 1))
        for axis, at in zip(AXES, places, strict=False):
            loadings = one.parts[axis].loadings if axis in one.parts else None
            if loadings is not None:
                mixing = (mixing[:, :, None] * loadings[at][:, None]).reshape(len(at), -1)
            elif axis in one.parts:
                index.append(at - self.first_year * (axis == YEAR))
        taken = values[tuple(index)]
        taken = taken.reshape(*taken.shape[:2], mixing.shape[1], *values.shape[-2:])
        if mixing.shape[1] == 1:
            return taken[:, :, 0] * mixing[:, :, None]
        return np.einsum(
            "dsmca,sm->dsca",
            np.broadcast_to(taken, (len(draw), len(mixing), *taken.shape[2:])),
            mixing,
        )

    @cached_property
    def _arranged(self) -> dict[str, np.ndarray]:
        """Each effect's draws with the axes of levels first, and those of cohort and age last."""
        arranged = {}
        for one in self.effects:
            shape = [one.parts[axis].stored if axis in one.parts else 1 for axis in AXES]
            if YEAR in one.parts and one.parts[YEAR].loadings is None:
                shape[AXES.index(YEAR)] -= self.first_year
            if one.effect.sd is None:
                values = np.ones((1, 1, *shape))
            else:
                values = self.draws[one.variable]
                values = values.reshape(*values.shape[:2], *shape)
            is_later = [a not in one.parts or one.parts[a].loadings is not None for a in AXES[:3]]
            arranged[one.variable] = values.transpose(
                0, 1, *2 + np.argsort(is_later, stable=True), 5, 6
            )
        return arranged

    @cached_property
    def _over_age(self) -> dict[str, np.ndarray]:
        """Over (each effect's axis of ages, age)."""
        count = len(self.effects[0].grid.ages)
        found = {}
        for one in self.effects:
            loadings = one.parts[AGE].loadings if AGE in one.parts else np.ones((count, 1))
            found[one.variable] = np.eye(count) if loadings is None else loadings.T
        return found
