"""Jumps between rival paths, which often differ in a few years only, as on the eve of a war.

Each of two rivals has a whitening transform in which it is nearly a standard normal. A jump reads
the path's position in the one and takes the path with that position in the other. The densities
include the Jacobians, so their ratio is the acceptance ratio of Metropolis et al. (1953).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np

from bayesmort.inference.whitening import GaussianApproximation
from bayesmort.models.trend.walk.laplace import SAME_WITHIN, PathMode, transform_at, whitened
from bayesmort.models.trend.walk.whitening import WalkTransform

type State = tuple[np.ndarray, np.ndarray]

_RIVALS_WITHIN, _MOST_JUMPS = 12.0, 12
_FAR = 40.0  # In standard deviations.
# Stretches in which two paths differ count as one unless this many years lie between them.
_YEARS_APART = 6


@dataclass(frozen=True)
class Jump:
    first: WalkTransform
    second: WalkTransform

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
        """Whether the two sides are too unlike for one transform to serve both."""
        top = self.second.unfold(np.zeros(self.second.density.size))
        return bool(np.linalg.norm(self.first.position_of(*top)) > _FAR)

    def has_crossed(self, state: State) -> bool:
        return bool(self._nearer(state)[0])

    def _nearer(self, state: State) -> tuple[int, np.ndarray]:
        positions = [transform.position_of(*state) for transform in (self.first, self.second)]
        side = int(positions[1] @ positions[1] < positions[0] @ positions[0])
        return side, positions[side]


def region_of(jumps: Sequence[Jump], state: State) -> int:
    """0 around the best path, or else the number of the first far jump that leads here."""
    crossed = (n for n, jump in enumerate(jumps, 1) if jump.far and jump.has_crossed(state))
    return next(crossed, 0)


def jumps_between(modes: list[PathMode]) -> list[Jump]:
    """From the best path to each stretch of years in which a rival departs from it."""
    best = modes[0]
    rivals = [mode for mode in modes[1:] if mode.log_density > best.log_density - _RIVALS_WITHIN]
    jumps: list[Jump] = []
    taken = [best.transform.approximation.centre]
    home = whitened(best.transform)
    for rival in rivals:
        for stretch in _stretches(best.path, rival.path):
            approximation = _spliced(
                best.transform.approximation, rival.transform.approximation, stretch
            )
            new = all(
                np.abs(approximation.centre - other).max() > 2 * SAME_WITHIN for other in taken
            )
            if new and len(jumps) < _MOST_JUMPS:
                taken.append(approximation.centre)
                jumps.append(
                    Jump(home, whitened(transform_at(home.walk, approximation, best.settings)))
                )
    return jumps


def _stretches(path: np.ndarray, other: np.ndarray) -> list[slice]:
    years = np.flatnonzero(np.abs(path - other).max(axis=(1, 2)) > SAME_WITHIN)
    runs = np.split(years, np.flatnonzero(np.diff(years) > _YEARS_APART) + 1)
    margin = _YEARS_APART // 2
    return [slice(max(run[0] - margin, 0), run[-1] + margin + 1) for run in runs if len(run)]


def _spliced(
    approximation: GaussianApproximation, other: GaussianApproximation, stretch: slice
) -> GaussianApproximation:
    parts = astuple(approximation)  # These are copies.
    for array, replacement in zip(parts, astuple(other), strict=True):
        array[stretch] = replacement[stretch]
    return GaussianApproximation(*parts)
