"""Each year's own modes, and the whole paths that can be threaded through them."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bayesmort.errors import DataError
from bayesmort.inference.climb import climb
from bayesmort.inference.trend.years import Years
from bayesmort.models.trend_scales import Scale

_STARTS_A_YEAR, _MODES_KEPT = 8, 5
_SAME_WITHIN = 0.05
_LEVEL_YEARS, _LEVELS_APART = 5, 1.0
# The log density that a squared unit of movement from one year to the next is taken to cost.
_STIFFNESSES = (1.0, 10.0, 100.0, 1000.0)


@dataclass(frozen=True)
class YearlyModes:
    """For each year that has data: its index, its modes and their heights, the highest first."""

    index: np.ndarray
    positions: list[np.ndarray]
    heights: list[np.ndarray]

    @property
    def best(self) -> np.ndarray:
        return np.array([positions[0] for positions in self.positions])

    def threads(self, times: np.ndarray) -> list[np.ndarray]:
        """Paths that trade height against movement in various ways, with gaps interpolated."""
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
        """Viterbi's algorithm."""
        score, came_from = self.heights[0], []
        for before, now, heights in zip(
            self.positions, self.positions[1:], self.heights[1:], strict=False
        ):
            options = score - stiffness * ((now[:, None] - before) ** 2).sum(axis=-1)
            came_from.append(options.argmax(axis=1))
            score = options.max(axis=1) + heights
        choice = [int(score.argmax())]
        for pointers in reversed(came_from):
            choice.append(int(pointers[choice[-1]]))
        return choice[::-1]


def prior_starts(scale: Scale, count: int, rng: np.random.Generator) -> np.ndarray:
    priors = scale.law.priors.items()
    values = {name: prior.quantile(rng.uniform(0.005, 0.995, count)) for name, prior in priors}
    with np.errstate(all="ignore"):
        return scale.positions(values)


def yearly_modes(
    years: Years, rng: np.random.Generator, cores: int, prior: float = 1.0
) -> YearlyModes:
    """Climbs each year's own posterior from random starts, then from its neighbours' modes."""
    index = np.flatnonzero(years.observed)
    densities = [Years(years.scale, [years.seen[t]], prior=prior).density for t in index]
    starts = np.split(prior_starts(years.scale, _STARTS_A_YEAR * len(index), rng), len(index))

    def climbed(t: int, starts: np.ndarray) -> list[tuple[np.ndarray, float]]:
        return [climb(densities[t], start, 1e-4) for start in starts]

    with ThreadPoolExecutor(cores) as pool:
        found = [_distinct(peaks) for peaks in pool.map(climbed, range(len(index)), starts)]
    order = list(range(len(index)))
    for sweep in (order, order[::-1]):
        for before, t in pairwise(sweep):
            found[t] = _distinct(found[t] + climbed(t, np.array([p for p, _ in found[before]])))
    if not all(found):
        raise DataError(
            "The model gives some year's data no probability at any starting point. "
            "Check that the priors allow for these ages and this level of mortality."
        )
    positions = [np.array([position for position, _ in peaks]) for peaks in found]
    return YearlyModes(index, positions, [np.array([h for _, h in peaks]) for peaks in found])


def _distinct(peaks: list[tuple[np.ndarray, float]]) -> list[tuple[np.ndarray, float]]:
    kept: list[tuple[np.ndarray, float]] = []
    for position, height in sorted(peaks, key=lambda peak: -peak[1]):
        apart = all(np.abs(position - other).max() > _SAME_WITHIN for other, _ in kept)
        if apart and np.isfinite(height):
            kept.append((position, height))
    return kept[:_MODES_KEPT]
