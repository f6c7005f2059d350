"""Death rates at single ages from those of age groups, for many draws at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort.demography.columns import accumulated
from bayesmort.demography.graduation import log_age
from bayesmort.demography.life_table import OPEN_AGE, life_table_from_rates
from bayesmort.demography.lifespans import INTO_OPEN_CLASS
from bayesmort.demography.modal_age import modal_age
from bayesmort.util.splines import natural_basis

_HIGHEST_RATE, _MATCHING_ROUNDS = 0.8, 6
_FIRST_ADULT_AGE = 30


@dataclass(frozen=True, eq=False)
class Ungrouping:
    """The log rates are interpolated by a natural spline, and go on straight beyond the groups.

    `open_rate` is the observed rate of an open last class, or NaN.
    """

    age: np.ndarray
    group_width: np.ndarray
    sex: str
    open_rate: float

    @cached_property
    def ages(self) -> np.ndarray:
        first, last, width = self.age[0], self.age[-1], self.group_width[-1]
        return np.arange(
            first, int(last + width) if np.isfinite(width) else max(OPEN_AGE, last) + 1
        )

    @cached_property
    def width(self) -> np.ndarray:
        return np.append(np.ones(len(self.ages) - 1), 1 if self._is_closed else np.inf)

    def rates(self, smooth: np.ndarray, true: np.ndarray) -> np.ndarray:
        """Shaped by the `smooth` rates, and scaled so that each group keeps its `true` one."""
        group = np.searchsorted(self.age, self.ages, side="right") - 1
        firsts, rates = self.age - self.ages[0], self._interpolated(smooth, self.ages)
        for _ in range(_MATCHING_ROUNDS):
            table = life_table_from_rates(rates, self.ages, self.width, self.sex)
            deaths, lived = (np.add.reduceat(table[name], firsts, -1) for name in ("dx", "Lx"))
            rates = rates * np.nan_to_num(true * lived / deaths, nan=1.0)[..., group]
        return np.where(np.isnan(true[..., group]), np.nan, rates)

    def modal_age(self, smooth: np.ndarray) -> np.ndarray:
        """NaN where it would lie beyond the ages that the groups stand for."""
        ages = self.ages[(self.ages >= _FIRST_ADULT_AGE) & (self.ages <= self._middles[-1] + 1)]
        if len(ages) < 3 or len(self.age) < 3:
            return np.full(smooth.shape[:-1], np.nan)
        rates = self._interpolated(smooth, ages)
        alive = accumulated(np.add, np.negative(rates, out=rates))
        np.exp(alive, out=alive)
        deaths = rates  # Its memory is still in the processor's cache.
        deaths[..., 0] = 1 - alive[..., 0]
        np.subtract(alive[..., :-1], alive[..., 1:], out=deaths[..., 1:])
        return modal_age(deaths, ages)

    @property
    def _is_closed(self) -> bool:
        return bool(np.isfinite(self.group_width[-1]))

    @cached_property
    def _middles(self) -> np.ndarray:
        # Without counts in the open class, its members live on about a third of the way to 105.
        years = 1 / self.open_rate if self.open_rate > 0 else max((105 - self.age[-1]) / 3, 1)
        into = np.where(np.isinf(self.group_width), INTO_OPEN_CLASS * years, self.group_width / 2)
        return self.age + into

    @cached_property
    def _basis(self) -> np.ndarray:
        """Over (group, single age)."""
        return natural_basis(log_age(self._middles), log_age(self.ages + 0.5)).T

    def _interpolated(self, rates: np.ndarray, ages: np.ndarray) -> np.ndarray:
        rates, basis = np.asfortranarray(rates), self._basis[:, ages - self.ages[0]]
        logs = basis.T @ np.log(rates.T).reshape(len(basis), -1)
        found = np.exp(logs, out=logs).reshape(len(ages), *rates.T.shape[1:]).T
        return np.minimum(found, np.maximum(_HIGHEST_RATE, rates[..., -1:]), out=found)
