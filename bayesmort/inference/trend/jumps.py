"""Jumps between rival paths, which often differ in a few years only, as on the eve of a war.

Each of two rivals has a chart in which it is nearly a standard normal. A jump reads the path's
position in the one chart and takes the path with that position in the other. The charts' densities
include their Jacobians, so their ratio is Metropolis's.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort.inference.trend.chain import Chart, Sites
from bayesmort.inference.trend.laplace import SAME_WITHIN, Summit, chart_at, whitened

type State = tuple[np.ndarray, np.ndarray]

_RIVALS_WITHIN, _MOST_JUMPS = 12.0, 12
_FAR = 40.0  # In standard deviations.
# Stretches in which two paths differ count as one unless this many years lie between them.
_YEARS_APART = 6


@dataclass(frozen=True)
class Jump:
    first: Chart
    second: Chart

    def propose(self, state: State) -> tuple[State, float]:
        """The path and settings on the other side, and the chance of going there."""
        side, position = self._nearer(state)
        here, there = (self.second, self.first) if side else (self.first, self.second)
        log_ratio = there.density(position)[0] - here.density(position)[0]
        if not log_ratio > -20:
            return state, 0.0
        landed = there.unfold(position)
        returns = self._nearer(landed)[0] != side
        return landed, float(np.exp(min(log_ratio, 0.0))) * returns

    @cached_property
    def far(self) -> bool:
        """Whether the two sides are too unlike for one chart to serve both."""
        top = self.second.unfold(np.zeros(self.second.density.size))
        return bool(np.linalg.norm(self.first.position_of(*top)) > _FAR)

    def has_crossed(self, state: State) -> bool:
        return bool(self._nearer(state)[0])

    def _nearer(self, state: State) -> tuple[int, np.ndarray]:
        positions = [chart.position_of(*state) for chart in (self.first, self.second)]
        side = int(positions[1] @ positions[1] < positions[0] @ positions[0])
        return side, positions[side]


def region_of(jumps: Sequence[Jump], state: State) -> int:
    """0 around the best path, or else the number of the first far jump that leads here."""
    crossed = (n for n, jump in enumerate(jumps, 1) if jump.far and jump.has_crossed(state))
    return next(crossed, 0)


def jumps_between(summits: list[Summit]) -> list[Jump]:
    """From the best path to each stretch of years in which a rival departs from it."""
    best = summits[0]
    rivals = [summit for summit in summits[1:] if summit.height > best.height - _RIVALS_WITHIN]
    jumps: list[Jump] = []
    taken = [best.chart.sites.centre]
    home = whitened(best.chart)
    for rival in rivals:
        for stretch in _stretches(best.path, rival.path):
            sites = _spliced(best.chart.sites, rival.chart.sites, stretch)
            new = all(np.abs(sites.centre - other).max() > 2 * SAME_WITHIN for other in taken)
            if new and len(jumps) < _MOST_JUMPS:
                taken.append(sites.centre)
                jumps.append(Jump(home, whitened(chart_at(home.walk, sites, best.settings))))
    return jumps


def _stretches(path: np.ndarray, other: np.ndarray) -> list[slice]:
    years = np.flatnonzero(np.abs(path - other).max(axis=(1, 2)) > SAME_WITHIN)
    runs = np.split(years, np.flatnonzero(np.diff(years) > _YEARS_APART) + 1)
    margin = _YEARS_APART // 2
    return [slice(max(run[0] - margin, 0), run[-1] + margin + 1) for run in runs if len(run)]


def _spliced(sites: Sites, other: Sites, stretch: slice) -> Sites:
    parts = {name: array.copy() for name, array in vars(sites).items()}
    for name, array in parts.items():
        array[stretch] = getattr(other, name)[stretch]
    return Sites(**parts)
