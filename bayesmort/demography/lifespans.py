"""The distribution of the age at death, from a life table's deaths and person-years."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from bayesmort.demography.modal_age import modal_age
from bayesmort.util.arrays import sum_from

# Under Gompertz's law, an open class has the death rate of the age that lies about this share of
# its life expectancy beyond its start.
INTO_OPEN_CLASS = 0.84
# An open class from this age holds too few for the ages of their deaths to matter.
_NARROW_OPEN_CLASS = 99
_OPEN_WIDTHS = np.array([*[1.0] * 12, *[2.0] * 4, 5.0, 5.0, np.inf])
_STEEPEST_SLOPE, _MATCHING_ROUNDS = 0.15, 6
_TINY = 1e-300


class Survival(Protocol):
    """What the measures need of a life table. One person is alive at its first age.

    Every result has a last axis, over one table or several.
    """

    @property
    def first_age(self) -> float: ...

    @property
    def mode(self) -> np.ndarray: ...

    @property
    def e_dagger(self) -> np.ndarray: ...

    def total(self, part: Callable[[AgesAtDeath], np.ndarray], power: int = 1) -> np.ndarray:
        """The sum over the steps of a `part` that grows as this `power` of the survivors."""
        ...

    def surviving(self, age: np.ndarray) -> np.ndarray: ...

    def age_at(self, surviving: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class AgesAtDeath:
    """Deaths and person-years in consecutive age steps, along the last axis.

    Nobody outlives the last step. If its width is infinite, its death rate is constant. Where the
    rest of life is unknown, its person-years are NaN. `of` and `of_table` make one.

    Attributes:
        groups: The ages at which the source's own groups start. Steps may divide its open class.
        mode: The modal age at death, with a last axis of length 1.
    """

    start: np.ndarray
    width: np.ndarray
    deaths: np.ndarray
    person_years: np.ndarray
    groups: np.ndarray
    mode: np.ndarray

    @classmethod
    def of(
        cls,
        start: np.ndarray,
        width: np.ndarray,
        deaths: np.ndarray,
        person_years: np.ndarray,
        mode: np.ndarray | None = None,
    ) -> AgesAtDeath:
        """From any scale. By default the mode is that of the single years of age."""
        single, total = width == 1, deaths.sum(axis=-1, keepdims=True)
        if mode is None and has_single_ages(start, width):
            mode = modal_age(deaths[..., single], start[single])
        mode = np.nan * total if mode is None else mode[..., None]
        return cls(start, width, deaths / total, person_years / total, start, mode)

    @classmethod
    def of_table(
        cls,
        table: Mapping[str, np.ndarray],
        age: np.ndarray,
        width: np.ndarray,
        mode: np.ndarray | None = None,
    ) -> AgesAtDeath:
        """From the columns of `life_table_from_rates`."""
        deaths, person_years = table["dx"], table["Lx"]
        if np.isinf(width[-1]):
            return cls.of(age, width, deaths, person_years, mode)._with_ageing()
        survivors, rest = ((table[a] - table[b])[..., -1:] for a, b in (("lx", "dx"), ("Tx", "Lx")))
        deaths, person_years = np.append(deaths, survivors, -1), np.append(person_years, rest, -1)
        age, width = np.append(age, age[-1] + width[-1]), np.append(width, np.inf)
        return cls.of(age, width, deaths, person_years, mode)

    def from_age(self, age: float) -> AgesAtDeath:
        """Of those who reach an age at which a step starts."""
        if (at := int(np.searchsorted(self.start, age))) == 0:
            return self
        steps = (self.start, self.width, self.deaths, self.person_years)
        mode = np.where(self.mode > age, self.mode, np.nan)[..., 0]
        start, width, deaths, person_years = (values[..., at:] for values in steps)
        later = AgesAtDeath.of(start, width, deaths, person_years, mode)
        return replace(later, groups=self.groups[self.groups >= age])

    def with_draws(self, rows: slice | np.ndarray) -> AgesAtDeath:
        """Some places along the first axis."""
        deaths, years, mode = (x[rows] for x in (self.deaths, self.person_years, self.mode))
        return replace(self, deaths=deaths, person_years=years, mode=mode)

    @property
    def first_age(self) -> float:
        return float(self.start[0])

    @cached_property
    def alive(self) -> np.ndarray:
        return sum_from(self.deaths, np)

    @cached_property
    def expectancy(self) -> np.ndarray:
        """NaN at ages that nobody reaches."""
        with np.errstate(invalid="ignore"):
            return sum_from(self.person_years, np) / self.alive

    @cached_property
    def in_step(self) -> np.ndarray:
        """a(x): the years that those who die in a step live in it."""
        lived = self.person_years - self._span * (self.alive - self.deaths)
        return np.clip(lived / (self.deaths + _TINY), 0, self.width)

    @cached_property
    def e_dagger(self) -> np.ndarray:
        return self.total(lambda table: table.lost_years)

    @cached_property
    def lost_years(self) -> np.ndarray:
        """The integral of -l log l over each step."""
        in_open = self.person_years * (1 - np.log(self.alive + _TINY))
        return self._integral(lambda alive: -alive * np.log(alive + _TINY), in_open)

    @property
    def pair_years(self) -> np.ndarray:
        """The integral of l² over each step."""
        return self._integral(np.square, self.alive * self.person_years / 2)

    @cached_property
    def squares(self) -> np.ndarray:
        """Each step's deaths times their mean squared age, counted from the first age."""
        within = np.where(np.isinf(self.width), self.in_step**2, self._span**2 / 12)
        return self.deaths * ((self.start - self.start[0] + self.in_step) ** 2 + within)

    def beyond(self, age: np.ndarray, power: int) -> np.ndarray:
        """Each step's deaths above `age`, times this power, 0 or 2, of their distance from it."""
        whole = self.start >= age
        found = whole * self.deaths
        if power:
            shift = self.start[0] - age
            found = found * (shift * (shift + 2 * (self.start - self.start[0] + self.in_step)))
            found += whole * self.squares
        # The step in which that age lies.
        at = np.broadcast_to(np.searchsorted(self.start, age) - 1, (*found.shape[:-1], 1)).clip(0)
        far, (alive, deaths, *_) = (self.start + self._span)[at] - age, self._in_steps(at)
        part = (self.surviving(age) - alive + deaths) * (far**2 / 3 if power else 1)
        is_inside = (self.start[at] < age) & (far > 0)
        np.put_along_axis(
            found, at, np.where(is_inside, part, np.take_along_axis(found, at, -1)), -1
        )
        return found

    def total(self, part: Callable[[AgesAtDeath], np.ndarray], power: int = 1) -> np.ndarray:
        return part(self).sum(axis=-1, keepdims=True)

    def surviving(self, age: np.ndarray) -> np.ndarray:
        at = np.clip(np.searchsorted(self.start, age, side="right") - 1, 0, None)
        alive, deaths, mean, tilt = self._in_steps(at)
        time = np.clip(age - self.start[at], 0, self.width[at])
        dead = np.where(
            np.isinf(self.width[at]),
            -np.expm1(-time / (mean + _TINY)),
            np.expm1(tilt * time / self.width[at]) / np.expm1(tilt),
        )
        return np.where(time == 0, alive, alive - deaths * dead)

    def age_at(self, surviving: np.ndarray) -> np.ndarray:
        at = (self.alive[..., None, 1:] > surviving[..., None]).sum(axis=-1, dtype=np.int16)
        alive, deaths, mean, tilt = self._in_steps(at)
        dead = np.clip((alive - surviving) / (deaths + _TINY), 0, 1)
        return self.start[at] + np.where(
            np.isinf(self.width[at]),
            -mean * np.log1p(-dead),
            self._span[at] * np.log1p(dead * np.expm1(tilt)) / tilt,
        )

    @property
    def _span(self) -> np.ndarray:
        return np.where(np.isinf(self.width), 0.0, self.width)

    def _in_steps(self, at: np.ndarray) -> tuple[np.ndarray, ...]:
        """l, d and a. Within a closed step, deaths are as dense as exp(tilt × its share passed)."""
        at = np.broadcast_to(at, (*self.deaths.shape[:-1], at.shape[-1]))
        columns = (self.alive, self.deaths, self.in_step)
        alive, deaths, mean = (np.take_along_axis(column, at, -1) for column in columns)
        late = np.clip(2 * mean / self.width[at] - 1, -0.99, 0.99)
        # Cohen's (1991) approximation to the inverse of Langevin's function.
        tilt = 2 * late * (3 - late**2) / (1 - late**2)
        return alive, deaths, mean, np.where(np.abs(tilt) < 1e-9, 1e-9, tilt)

    def _integral(self, of: Callable[[np.ndarray], np.ndarray], in_open: np.ndarray) -> np.ndarray:
        """By Simpson's rule, with the middle value for which it gives the person-years."""
        at_start = of(self.alive)
        at_end = np.concatenate([at_start[..., 1:], 0 * at_start[..., :1]], axis=-1)
        middle = 1.5 * self.person_years / self.width - (2 * self.alive - self.deaths) / 4
        closed = self._span * (at_start + 4 * of(np.maximum(middle, 0)) + at_end) / 6
        return np.where(np.isinf(self.width), in_open, closed)

    def _with_ageing(self) -> AgesAtDeath:
        """With a wide open class divided by Gompertz's law, and its life expectancy kept.

        A constant rate from age 85 would add about a year to e†.
        """
        if self.start[-1] >= _NARROW_OPEN_CLASS or len(self.start) < 2:
            return self
        years, before = self.in_step[..., -1:], (self.deaths / self.person_years)[..., -2:-1]
        slope = -np.log(years * before) / (self.width[-2] / 2 + INTO_OPEN_CLASS * years)
        slope = np.clip(np.nan_to_num(slope), 0, _STEEPEST_SLOPE)
        offsets, spans = np.append(0, np.cumsum(_OPEN_WIDTHS[:-1])), _OPEN_WIDTHS[:-1]
        middles = offsets + np.append(spans, 0) / 2
        rates = np.exp(slope * (middles - INTO_OPEN_CLASS * years)) / years
        for _ in range(_MATCHING_ROUNDS):
            hazards = np.cumsum(rates[..., :-1] * spans, axis=-1)
            deaths = -np.diff(np.exp(-hazards), axis=-1, prepend=1, append=0)
            lived = deaths / rates
            ratio = lived.sum(axis=-1, keepdims=True) / years
            rates = rates * ratio ** (1 + np.minimum(slope * years, 1.5) / 2)
        # Where the open class is unknown or empty, all its deaths stay in its last step.
        deaths = np.where(np.isnan(ratio), np.isinf(_OPEN_WIDTHS), deaths)
        lived = np.where(np.isnan(ratio), 0 * years, lived / ratio)
        reaching = self.deaths[..., -1:]
        return replace(
            self,
            start=np.append(self.start[:-1], self.start[-1] + offsets),
            width=np.append(self.width[:-1], _OPEN_WIDTHS),
            deaths=np.concatenate([self.deaths[..., :-1], reaching * deaths], -1),
            person_years=np.concatenate([self.person_years[..., :-1], reaching * lived], -1),
        )


def has_single_ages(start: np.ndarray, width: np.ndarray) -> bool:
    single = width == 1
    return bool(single.sum() >= 3 and np.ptp(start[single]) < single.sum())
