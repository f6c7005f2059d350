"""The distribution of the age at death, from a life table's deaths and person-years."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from bayesmort.demography.columns import accumulated, picked
from bayesmort.demography.modal_age import modal_age

# Under Gompertz's law, an open class has the death rate of the age that lies about this share of
# its life expectancy beyond its start.
INTO_OPEN_CLASS = 0.84
# An open class from this age holds too few for the ages of their deaths to matter.
_NARROW_OPEN_CLASS = 99
_OPEN_WIDTHS = np.array([*[1.0] * 12, *[2.0] * 4, 5.0, 5.0, np.inf])
_OPEN_STARTS = np.append(0, np.cumsum(_OPEN_WIDTHS[:-1]))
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

    @property
    def spread_above_mode(self) -> np.ndarray:
        """Kannisto's (2001) standard deviation above the mode."""
        ...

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
        deaths, person_years = np.asfortranarray(deaths), np.asfortranarray(person_years)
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
        return accumulated(np.add, self.deaths, backwards=True)

    @cached_property
    def expectancy(self) -> np.ndarray:
        """NaN at ages that nobody reaches."""
        with np.errstate(invalid="ignore"):
            return accumulated(np.add, self.person_years, backwards=True) / self.alive

    @cached_property
    def in_step(self) -> np.ndarray:
        """a(x): the years that those who die in a step live in it."""
        lived = self.alive - self.deaths
        lived *= -self._span
        lived += self.person_years
        lived /= self.deaths + _TINY
        return np.minimum(lived.clip(0, np.inf, out=lived), self.width, out=lived)

    @cached_property
    def e_dagger(self) -> np.ndarray:
        return self.total(lambda table: table.lost_years)

    @cached_property
    def spread_above_mode(self) -> np.ndarray:
        squares = self.total(lambda table: table.beyond(self.mode, 2))
        # As `surviving`, but from the step's end, which is exact also if hardly anybody is left.
        at, _, deaths, dead = self._step_with(self.mode)
        (later,) = picked((at + 1) % len(self.start), self.alive)
        count = np.where(at + 1 < len(self.start), later, 0.0) + deaths * (1 - dead)
        return np.sqrt(np.where((squares > 0) & (squares < np.inf), squares, np.nan) / count)

    @cached_property
    def lost_years(self) -> np.ndarray:
        """The integral of -l log l over each step."""
        alive, years = self.alive[..., -1], self.person_years[..., -1]
        return -self._integral(_times_log, years * (np.log(alive + _TINY) - 1))

    @property
    def pair_years(self) -> np.ndarray:
        """The integral of l² over each step."""
        return self._integral(np.square, self.alive[..., -1] * self.person_years[..., -1] / 2)

    @property
    def squares(self) -> np.ndarray:
        """Each step's deaths times their mean squared age, counted from the first age."""
        return self._squares_about(self.start[0])

    def beyond(self, age: np.ndarray, power: int) -> np.ndarray:
        """Each step's deaths above `age`, times this power, 0 or 2, of their distance from it."""
        is_whole = np.greater_equal(self.start, age, order="F")
        found = self._squares_about(age) if power else self.deaths.copy("F")
        found *= is_whole
        # The step in which that age lies.
        at, _, deaths, dead = self._step_with(age)
        far = (self.start + self._span)[at] - age
        part = deaths * (1 - dead) * (far**2 / 3 if power else 1)
        is_inside = (self.start[at] < age) & (far > 0)
        at = np.broadcast_to(at, part.shape)
        np.put_along_axis(found, at, np.where(is_inside, part, picked(at, found)[0]), -1)
        return found

    def total(self, part: Callable[[AgesAtDeath], np.ndarray], power: int = 1) -> np.ndarray:
        return part(self).sum(axis=-1, keepdims=True)

    def surviving(self, age: np.ndarray) -> np.ndarray:
        at, alive, deaths, dead = self._step_with(age)
        return np.where(age <= self.start[at], alive, alive - deaths * dead)

    def age_at(self, surviving: np.ndarray) -> np.ndarray:
        is_passed = np.greater(self.alive[..., None, 1:], surviving[..., None], order="F")
        at = is_passed.sum(axis=-1, dtype=np.int16).astype(np.intp)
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

    def _squares_about(self, age: np.ndarray) -> np.ndarray:
        found = self.in_step + self.start
        found -= age
        found *= found
        found += self._span**2 / 12
        if np.isinf(self.width[-1]):
            found[..., -1] += self.in_step[..., -1] ** 2
        found *= self.deaths
        return found

    def _step_with(self, age: np.ndarray) -> tuple[np.ndarray, ...]:
        """The step of each age, its l and d, and the share of d who die before that age."""
        at = np.maximum(np.searchsorted(self.start, age, side="right") - 1, 0)
        alive, deaths, mean, tilt = self._in_steps(at)
        width = self.width[at]
        time = np.clip(age - self.start[at], 0, width)
        dead = np.where(
            np.isinf(width),
            -np.expm1(-time / (mean + _TINY)),
            np.expm1(tilt * time / width) / np.expm1(tilt),
        )
        return at, alive, deaths, dead

    def _in_steps(self, at: np.ndarray) -> tuple[np.ndarray, ...]:
        """l, d and a. Within a closed step, deaths are as dense as exp(tilt × its share passed)."""
        alive, deaths, mean = picked(at, self.alive, self.deaths, self.in_step)
        late = np.clip(2 * mean / self.width[at] - 1, -0.99, 0.99)
        # Cohen's (1991) approximation to the inverse of Langevin's function.
        tilt = 2 * late * (3 - late**2) / (1 - late**2)
        return alive, deaths, mean, np.where(np.abs(tilt) < 1e-9, 1e-9, tilt)

    @cached_property
    def _alive_midway(self) -> np.ndarray:
        """The value for which Simpson's rule gives each step's person-years."""
        middle = self.person_years * (6 / self.width)
        middle -= self.alive
        middle[..., :-1] -= self.alive[..., 1:]
        middle *= 0.25
        return middle.clip(0, np.inf, out=middle)

    def _integral(self, of: Callable[[np.ndarray], np.ndarray], in_open: np.ndarray) -> np.ndarray:
        """By Simpson's rule. `in_open` is the integral over the last step, if that is open."""
        found, at_start = of(self._alive_midway), of(self.alive)
        found *= 4
        found += at_start
        found[..., :-1] += at_start[..., 1:]
        found *= self._span / 6
        if np.isinf(self.width[-1]):
            found[..., -1] = in_open
        return found

    def _with_ageing(self) -> AgesAtDeath:
        """With a wide open class divided by Gompertz's law, and its life expectancy kept.

        A constant rate from age 85 would add about a year to e†.
        """
        if self.start[-1] >= _NARROW_OPEN_CLASS or len(self.start) < 2:
            return self
        reaching = self.deaths[..., -1:]
        years = np.maximum(self.person_years[..., -1:] / (reaching + _TINY), 0)
        before = self.deaths[..., -2:-1] / self.person_years[..., -2:-1]
        slope = -np.log(years * before) / (self.width[-2] / 2 + INTO_OPEN_CLASS * years)
        shares = _by_gompertz(years, np.clip(np.nan_to_num(slope), 0, _STEEPEST_SLOPE))
        deaths, person_years = (
            np.concatenate([own[..., :-1].T, (reaching * share).T]).T
            for own, share in zip((self.deaths, self.person_years), shares, strict=True)
        )
        start = np.append(self.start[:-1], self.start[-1] + _OPEN_STARTS)
        width = np.append(self.width[:-1], _OPEN_WIDTHS)
        return replace(self, start=start, width=width, deaths=deaths, person_years=person_years)


def _by_gompertz(years: np.ndarray, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The deaths and person-years in `_OPEN_WIDTHS` of one person with so many years to live."""
    spans = _OPEN_WIDTHS[:-1]
    middles = _OPEN_STARTS + np.append(spans, 0) / 2
    # The rates are `level` times `rise`, and only the level changes in the rounds.
    rise = np.exp(np.multiply(slope, middles, order="F"))
    level = np.exp(-slope * INTO_OPEN_CLASS * years) / years
    hazards = accumulated(np.add, rise[..., :-1] * spans)
    waiting = 1 / rise
    gained = np.diff(waiting)
    power = 1 + np.minimum(slope * years, 1.5) / 2
    ratio, alive = np.ones_like(years), np.empty_like(hazards)
    for _ in range(_MATCHING_ROUNDS):
        level *= ratio**power
        np.exp(np.multiply(hazards, -level, out=alive), out=alive)
        total = waiting[..., :1] + np.einsum("...i,...i->...", alive, gained)[..., None]
        ratio = total / (level * years)
    deaths = np.ones_like(rise)
    deaths[..., 1:] = alive
    deaths[..., :-1] -= alive
    lived = deaths * waiting
    lived *= years / total
    # Where the open class is unknown or empty, all its deaths stay in its last step.
    if (is_unknown := np.isnan(ratio)).any():
        np.copyto(deaths, np.isinf(_OPEN_WIDTHS), where=is_unknown)
        np.copyto(lived, 0 * years, where=is_unknown)
    return deaths, lived


def _times_log(alive: np.ndarray) -> np.ndarray:
    found = alive + _TINY
    return np.multiply(np.log(found, out=found), alive, out=found)


def has_single_ages(start: np.ndarray, width: np.ndarray) -> bool:
    single = width == 1
    return bool(single.sum() >= 3 and np.ptp(start[single]) < single.sum())
