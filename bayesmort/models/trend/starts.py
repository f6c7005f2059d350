"""Each year's own modes, and the whole paths that can be threaded through them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bayesmort.errors import DataError
from bayesmort.inference.modes import LocalMode, add_modes, by_log_density
from bayesmort.models.law.prior_draws import spread_over_priors
from bayesmort.models.trend.scales import Scale
from bayesmort.models.trend.years import Years
from bayesmort.util.threads import in_threads

_STARTS_A_YEAR, _MODES_KEPT = 8, 5
_LEVEL_YEARS, _LEVELS_APART = 5, 1.0
# The log density that a squared unit of movement from one year to the next is taken to cost.
_STIFFNESSES = (1.0, 10.0, 100.0, 1000.0)


@dataclass(frozen=True)
class YearlyModes:
    """For each year that has data: its index, its modes and their log densities, best first."""

    index: np.ndarray
    positions: list[np.ndarray]
    log_densities: list[np.ndarray]

    @property
    def best(self) -> np.ndarray:
        return np.array([positions[0] for positions in self.positions])

    def threads(self, times: np.ndarray) -> list[np.ndarray]:
        """Paths that trade log density against movement in various ways, with gaps interpolated."""
        choices = dict.fromkeys(tuple(self._thread(stiffness)) for stiffness in _STIFFNESSES)
        paths = [
            np.array([modes[at] for modes, at in zip(self.positions, choice, strict=True)])
            for choice in choices
        ]
        return [
            np.column_stack([np.interp(times, times[self.index], column) for column in path.T])
            for path in paths
        ]

    def levels(self, count: int) -> list[np.ndarray]:
        """Constant paths at the two best modes of a few years, leaving out near repeats."""
        chosen: list[np.ndarray] = []
        for at in np.linspace(0, len(self.index) - 1, _LEVEL_YEARS).astype(int):
            for mode in self.positions[at][:2]:
                if all(np.abs(mode - other).max() > _LEVELS_APART for other in chosen):
                    chosen.append(mode)
        return [np.tile(mode, (count, 1)) for mode in chosen]

    def _thread(self, stiffness: float) -> list[int]:
        """The algorithm of Viterbi (1967)."""
        score, came_from = self.log_densities[0], []
        for before, now, log_densities in zip(
            self.positions, self.positions[1:], self.log_densities[1:], strict=False
        ):
            options = score - stiffness * ((now[:, None] - before) ** 2).sum(axis=-1)
            came_from.append(options.argmax(axis=1))
            score = options.max(axis=1) + log_densities
        choice = [int(score.argmax())]
        for pointers in reversed(came_from):
            choice.append(int(pointers[choice[-1]]))
        return choice[::-1]


def prior_starts(scale: Scale, count: int, rng: np.random.Generator) -> np.ndarray:
    with np.errstate(all="ignore"):
        return scale.positions(spread_over_priors(scale.law, count, rng))


def yearly_modes(years: Years, rng: np.random.Generator, prior: float = 1.0) -> YearlyModes:
    """Optimises each year's own posterior from random starts, then from its neighbours' modes."""
    index = np.flatnonzero(years.observed)
    densities = [Years(years.scale, [years.observations[t]], prior=prior).density for t in index]
    starts = np.split(prior_starts(years.scale, _STARTS_A_YEAR * len(index), rng), len(index))

    def with_more(t: int, starts: np.ndarray, known: Sequence[LocalMode] = ()) -> list[LocalMode]:
        return by_log_density(add_modes(densities[t], known, starts, 1e-4))[:_MODES_KEPT]

    found = list(in_threads(lambda t: with_more(t, starts[t]), range(len(index))))
    order = list(range(len(index)))
    for sweep in (order, order[::-1]):
        for before, t in pairwise(sweep):
            neighbours = np.array([mode.position for mode in found[before]])
            found[t] = with_more(t, neighbours, found[t])
    if not all(found):
        raise DataError(
            "The model gives some year's data no probability at any starting point. "
            "Check that the priors allow for these ages and this level of mortality."
        )
    positions = [np.array([mode.position for mode in modes]) for modes in found]
    return YearlyModes(
        index, positions, [np.array([mode.log_density for mode in modes]) for modes in found]
    )
