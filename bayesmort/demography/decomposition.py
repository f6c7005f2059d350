"""Splits the difference in a measure by age, by stepwise replacement (Andreev et al. 2002).

One table's rates replace the other's from the youngest age up, and the two directions are averaged.
For life expectancy this is Arriaga's (1984) split, averaged likewise.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from bayesmort.demography.lifespans import AgesAtDeath
from bayesmort.demography.measures import Measure
from bayesmort.util.arrays import sum_from

# An added hazard that is small enough for a measure to change in proportion to it.
_NUDGE = 1e-6
# Rates that differ by less than this share say too little of the measure's sensitivity to them.
_ALIKE = 0.003


@dataclass(frozen=True, eq=False)
class Spliced:
    """For each of the `ages`, the table with `young`'s rates below it and `old`'s from it on."""

    young: AgesAtDeath
    old: AgesAtDeath
    ages: np.ndarray
    mode: np.ndarray

    @property
    def first_age(self) -> float:
        return self.young.first_age

    @cached_property
    def e_dagger(self) -> np.ndarray:
        later = self._of_old(self.old.person_years) * np.log(self._ratio + 1e-300)
        return self.total(lambda table: table.lost_years) - self._ratio * later

    @cached_property
    def spread_above_mode(self) -> np.ndarray:
        squares, count = (
            self.total(partial(AgesAtDeath.beyond, age=self.mode, power=power)) for power in (2, 0)
        )
        return np.sqrt(squares / count)

    def total(self, part: Callable[[AgesAtDeath], np.ndarray], power: int = 1) -> np.ndarray:
        young = part(self.young)
        before = np.concatenate([np.zeros_like(young[..., :1]), young[..., :-1].cumsum(-1)], -1)
        before = before[..., np.searchsorted(self.young.start, self.ages)]
        return before + self._ratio**power * self._of_old(part(self.old))

    def surviving(self, age: np.ndarray) -> np.ndarray:
        later = self._ratio * self.old.surviving(age)
        return np.where(age <= self.ages, self.young.surviving(age), later)

    def age_at(self, surviving: np.ndarray) -> np.ndarray:
        later = self.old.age_at(surviving / self._ratio)
        return np.where(surviving >= self._reaching, self.young.age_at(surviving), later)

    @cached_property
    def _reaching(self) -> np.ndarray:
        return self.young.alive[..., np.searchsorted(self.young.start, self.ages)]

    @cached_property
    def _ratio(self) -> np.ndarray:
        """Where nobody of `old` is left, `young`'s survivors die at once."""
        own = self._of_old(self.old.deaths)
        return np.where(own > 0, self._reaching / own, 0.0)

    def _of_old(self, by_step: np.ndarray) -> np.ndarray:
        return sum_from(by_step, np)[..., np.searchsorted(self.old.start, self.ages)]


def by_age(measure: Measure, a: AgesAtDeath, b: AgesAtDeath, ages: np.ndarray) -> np.ndarray:
    """The parts of b minus a, in groups that start at `ages`, as steps of both tables do."""
    compute = measure.compute
    assert compute is not None

    def replacing(young: AgesAtDeath, old: AgesAtDeath, mode: np.ndarray) -> np.ndarray:
        mixed, end = compute(Spliced(young, old, ages, mode)), compute(replace(young, mode=mode))
        return np.diff(np.broadcast_to(mixed, (*end.shape[:-1], len(ages))), append=end)

    if not measure.needs_mode:
        return (replacing(b, a, a.mode) - replacing(a, b, a.mode)) / 2
    # A mode depends only on the rates around it, so its move belongs to the ages that it passes.
    ends, gap = np.append(ages[1:], np.inf), b.mode - a.mode
    passed = (np.clip(b.mode, ages, ends) - np.clip(a.mode, ages, ends)) / np.where(gap, gap, 1)
    moved = sum(compute(replace(t, mode=b.mode)) - compute(replace(t, mode=a.mode)) for t in (a, b))
    held = sum(replacing(b, a, mode) - replacing(a, b, mode) for mode in (a.mode, b.mode))
    return held / 4 + passed * moved / 2


def by_cause(
    measure: Measure, a: AgesAtDeath, b: AgesAtDeath, ages: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """Each age's part, divided in proportion to the changes in the causes' death rates.

    `shares` of the deaths run over (a or b, ..., age, cause), and the result over the rest.
    """
    parts, (low, high) = by_age(measure, a, b, ages), (_rates(table, ages) for table in (a, b))
    change, weight = high - low, (_ALIKE * (low + high) / 2) ** 2 + 1e-300
    # Causes can change in opposite directions and leave the rate from all causes as it was.
    derivative = sum(by_age(measure, t, _nudged(t), ages) for t in (a, b)) / (2 * _NUDGE)
    sensitivity = (parts * change + weight * derivative) / (change**2 + weight)
    own = sensitivity[..., None] * (high[..., None] * shares[1] - low[..., None] * shares[0])
    return own + (parts - sensitivity * change)[..., None] * (shares[0] + shares[1]) / 2


def _rates(table: AgesAtDeath, ages: np.ndarray) -> np.ndarray:
    at = np.searchsorted(table.start, ages)
    deaths, years = (np.add.reduceat(x, at, axis=-1) for x in (table.deaths, table.person_years))
    return np.nan_to_num(deaths / years)


def _nudged(table: AgesAtDeath) -> AgesAtDeath:
    elapsed = table.start - table.start[0]
    middle = np.where(np.isinf(table.width), table.in_step, table.width / 2)
    deaths = -np.diff(table.alive * np.exp(-_NUDGE * elapsed), append=0)
    years = table.person_years * np.exp(-_NUDGE * (elapsed + middle))
    return replace(table, deaths=deaths, person_years=years)
