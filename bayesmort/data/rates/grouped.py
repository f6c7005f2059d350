"""Life tables from the death rates of age groups, by the rules of an observed table."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmort.data.rates.block import Block, Columns
from bayesmort.data.rates.closure import carried_on
from bayesmort.data.rates.ungrouping import Ungrouping
from bayesmort.data.schedule import Schedule
from bayesmort.demography.life_table import RADIX, abridge, life_table_from_rates
from bayesmort.demography.lifespans import AgesAtDeath
from bayesmort.demography.measures import measures_of
from bayesmort.errors import DataError
from bayesmort.util.arrays import sum_from


@dataclass(frozen=True, eq=False)
class GroupedTables:
    """The tables of one block.

    Attributes:
        mx: Over (table, age group).
        smooth: Gives the same without the noise of single cells, if the model tells that apart.
            The modal age and the shape within the groups follow those rates.
        ungrouping: By default it takes nothing from the data but their age groups.
    """

    mx: np.ndarray
    block: Block
    smooth: Callable[[], np.ndarray] | None = None
    ungrouping: Ungrouping | None = None

    @property
    def grouped(self) -> GroupedTables:
        return self

    @cached_property
    def smooth_rates(self) -> np.ndarray:
        return self.mx if self.smooth is None else self.smooth()

    def columns(self, starts: np.ndarray | None = None) -> Columns:
        if starts is not None:
            return self._regrouped(starts)
        table = self._table
        if self._is_temporary:
            remaining = sum_from(table["Lx"], np)
        elif self._later is not None:
            survivors = (table["lx"] - table["dx"])[:, -1:]
            remaining = sum_from(table["Lx"], np) + survivors * self._later[1]["ex"][:, :1]
        else:
            return table
        return table | {"Tx": remaining, "ex": remaining / table["lx"]}

    def lifespans(self, with_mode: bool = True) -> AgesAtDeath:
        like = self.block.like
        mode = self._mode() if with_mode else np.full(len(self.mx), np.nan)
        own = AgesAtDeath.of_table(self._table, like.age, like.width, mode)
        if self._later is None:
            return own
        schedule, later = self._later
        surviving = own.deaths[:, -1:] / RADIX
        return replace(
            own,
            start=np.append(like.age, schedule.age),
            width=np.append(like.width, schedule.width),
            deaths=np.hstack([own.deaths[:, :-1], surviving * later["dx"]]),
            person_years=np.hstack([own.person_years[:, :-1], surviving * later["Lx"]]),
        )

    def expectancy(self, age: int) -> np.ndarray:
        like = self.block.like
        if age not in like.age:
            return np.full(len(self.mx), np.nan)
        return self.columns()["ex"][:, np.searchsorted(like.age, age)]

    def measures(self, ages: Sequence[int], from_age: int) -> Columns:
        found = measures_of(self.lifespans(), ages, from_age)
        if self._is_temporary:
            return found | {f"e{age}": self.expectancy(age) for age in ages}
        return found

    def component_shares(self, ages: np.ndarray) -> Columns:
        return {}

    @cached_property
    def _table(self) -> Columns:
        like = self.block.like
        return life_table_from_rates(self.mx, like.age, like.width, like.sex)

    @property
    def _is_temporary(self) -> bool:
        return self.block.is_temporary and bool(np.isfinite(self.block.like.width[-1]))

    @cached_property
    def _single(self) -> Ungrouping:
        like = self.block.like
        return self.ungrouping or Ungrouping(like.age, like.width, like.sex, np.nan)

    def _mode(self) -> np.ndarray | None:
        """None leaves it to the table's own deaths, if they are by single years of age."""
        return None if self.smooth is None else self._single.modal_age(self.smooth_rates)

    @cached_property
    def _later(self) -> tuple[Schedule, Columns] | None:
        """The single ages after a closed last class with their table, if the closure gives them."""
        block = self.block
        if block.closure is None or np.isinf(block.like.width[-1]):
            return None
        if np.isfinite(self._table["Tx"]).all():
            return None
        drifts = block.drifts.repeat(len(block.rows), axis=0)
        if (found := carried_on(block.closure, block.like, self.mx, drifts)) is None:
            return None
        ages, rates = found
        width = np.append(np.ones(len(ages) - 1), np.inf)
        table = life_table_from_rates(rates, ages, width, block.like.sex)
        return replace(block.like, age=ages, width=width), table

    def _regrouped(self, starts: np.ndarray) -> Columns:
        """The last group runs to the end of the table."""
        ages, width = self._single.ages, self._single.width
        rates = self._single.rates(self.smooth_rates, self.mx)
        if self._later is not None:
            ages = np.append(ages, self._later[0].age)
            width = np.append(width, self._later[0].width)
            rates = np.hstack([rates, self._later[1]["mx"]])
        if starts[-1] > ages[-1]:
            raise DataError(f"The last age group of this table can start at {ages[-1]}.")
        kept = ages >= starts[0]
        like = replace(self.block.like, age=ages[kept], width=width[kept])
        single = GroupedTables(rates[:, kept], replace(self.block, like=like, closure=None))
        return abridge(single.columns(), like.age, starts)
