"""The expected deaths of known death rates, in each form that the reader accepts.

The truth is integrated here on a fine grid, with none of the package's code.
"""

from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid

import bayesmort as bm

FIRST_YEAR, YEARLY_FALL = 1981, 0.02
LEVELS = {"A": 1.0, "B": 1.2, "C": 0.8, "D": 1.1, "E": 1.6}
_STEPS_A_YEAR, _OLDEST, _ENTERING = 200, 130, 200_000
_AGES = np.arange(_OLDEST * _STEPS_A_YEAR + 1) / _STEPS_A_YEAR


@dataclass(frozen=True)
class Truth:
    """Gompertz's law from an adult age, or Siler's from birth. All rates fall by 2% a year."""

    first_age: int = 60
    year: float = FIRST_YEAR
    level: float = 1.0

    @property
    def _alive(self):
        hazard = 2.5e-5 * np.exp(0.1 * _AGES)
        if self.first_age == 0:
            hazard += 0.1 * np.exp(-3 * _AGES) + 6e-4
        hazard *= self.level * np.exp(-YEARLY_FALL * (self.year - FIRST_YEAR))
        total = cumulative_trapezoid(hazard, _AGES, initial=0)
        return np.exp(total[self.first_age * _STEPS_A_YEAR] - total)

    def surviving(self, ages):
        return np.interp(ages, _AGES, self._alive, right=0)

    def years_lived(self, edges):
        return np.diff(np.interp(edges, _AGES, cumulative_trapezoid(self._alive, _AGES, initial=0)))

    def dying(self, start, end):
        return 1 - self.surviving(end) / self.surviving(start)

    def annuity(self, age, interest, term):
        years = np.arange(term)
        return self.surviving(age + years) @ (1 + interest) ** -years / self.surviving(age)


@dataclass(frozen=True)
class Form:
    counts: str = "exposures"
    width: int = 1
    last: str = "open"
    cells: str = "whole"
    period: int = 1
    level: float = 1.0

    def __str__(self):
        return f"{self.counts}, by {self.width}, {self.last}, {self.cells}, period {self.period}"

    def edges(self, first_age):
        """Groups from birth are abridged: 0, 1-4, and so on."""
        end = 100 if self.width == 1 else 90
        edges = {*range(first_age, end + 1, self.width)}
        edges |= {1, 5} if first_age == 0 and self.width <= 5 else set()
        return np.array([*sorted(edges), *[np.inf] * (self.last == "open")])

    def years(self, count):
        return [FIRST_YEAR + self.period * step for step in range(count)]

    def truth(self, first_age, year, population="A"):
        """Of the period that starts in this year."""
        return Truth(first_age, year + (self.period - 1) / 2, self.level * LEVELS[population])

    def excess(self, year, end):
        """The deaths before this age that its `level` adds to those of the people who are there."""
        truth, edges = self.truth(60, year), self.edges(60)
        edges = edges[edges <= end]
        alive = _ENTERING * truth.surviving(edges)
        if self.counts == "exposures":
            return (alive[0] - alive[-1]) * (1 - 1 / self.level)
        usual = replace(truth, level=1.0).dying(edges[:-1], edges[1:])
        return alive[0] - alive[-1] - alive[:-1] @ usual

    def data(self, first_age=60, years=(FIRST_YEAR,), populations="A"):
        frames = [
            self._frame(self.truth(first_age, year, name)).assign(
                population=name,
                sex="male",
                year=year if self.period == 1 else f"{year}-{year + self.period - 1}",
            )
            for name, year in product(populations, years)
        ]
        total = {"total_deaths": _ENTERING} if self.counts == "life table" else {}
        return bm.read(pd.concat(frames), **total)

    def _frame(self, truth):
        edges = self.edges(truth.first_age)
        alive, lived = (_ENTERING * x for x in (truth.surviving(edges), truth.years_lived(edges)))
        deaths = -np.diff(alive)
        labels = [
            f"{a:.0f}+" if b == np.inf else f"{a:.0f}-{b - 1:.0f}" for a, b in pairwise(edges)
        ]
        columns = {
            "exposures": {"deaths": deaths, "exposure": lived},
            "persons at risk": {"deaths": deaths, "at_risk": alive[:-1]},
            "life table": {"qx": deaths / alive[:-1]},
        }
        frame = pd.DataFrame({"age": labels, **columns[self.counts]})
        hidden = (edges[:-1] >= 70) & (edges[:-1] < 80)
        if self.cells == "suppressed":
            fewest = frame["deaths"].round().where(hidden) - 4
            frame = frame.assign(deaths_min=fewest, deaths_max=fewest + 8)
        if self.cells != "whole":
            frame.loc[hidden, frame.columns[1]] = np.nan
        return frame
