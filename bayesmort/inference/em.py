"""Zanotto's EM for a wide open class: spread its deaths over single ages, refit, and repeat."""

from dataclasses import dataclass, replace

import numpy as np

from bayesmort.arrays import numpy_namespace
from bayesmort.errors import DataError
from bayesmort.inference.climb import climb
from bayesmort.inference.maximum import STARTS, find_maxima
from bayesmort.inference.target import Target
from bayesmort.models.likelihoods import FLOOR

_TOLERANCE = 1e-6  # The thesis's, on the log-likelihood.
_MOST_CYCLES = 150
_NEAR_ENOUGH = 0.01
# A restart is pushed off the summit by this much of the search's penalty: far, and then less far.
_RESTART_BARRIERS = (10.0, 0.01)
_LEAST_BARRIER = 1e-6


@dataclass(frozen=True)
class EmRun:
    """Where a run ended, its log-likelihood after each cycle, and its gap to the direct maximum."""

    position: np.ndarray
    heights: np.ndarray
    shortfall: float

    @property
    def converged(self) -> bool:
        return self.shortfall < _NEAR_ENOUGH


def run_em(target: Target, rng: np.random.Generator, cores: int) -> EmRun:
    """EM from the priors' medians, held against the direct maximum.

    EM only finds the maximum nearest to its start. If that is not the highest, it runs again from
    within the highest one's basin.
    """
    if target.law.likelihood != "multinomial" or target.law.overdispersion:
        raise DataError(
            "EM completes a plain multinomial, so it takes neither the Poisson likelihood nor "
            "overdispersion. Use the method 'mle' for those."
        )
    if target.seen.cell[-1] == target.seen.cell_count:
        raise DataError("EM needs an open last age class, and these data have none. Use 'mle'.")
    summit = find_maxima(target, rng, cores)[0]
    medians = target.positions({name: p.quantile(0.5) for name, p in target.law.priors.items()})
    # The first M-step is a global search, as the medians may be far from any maximum.
    start = find_maxima(_completed(target, medians), rng, cores, STARTS // 2)[0]
    run = _iterate(target, start, summit)
    for barrier in _RESTART_BARRIERS:
        if not run.converged:
            run = _iterate(
                target, climb(replace(target, barrier=barrier).density, summit)[0], summit
            )
    return run


def _iterate(target: Target, position: np.ndarray, summit: np.ndarray) -> EmRun:
    """EM crawls where the open class is wide, so each cycle extrapolates along its last moves.

    An extrapolation is followed by an EM step and kept only if it ends higher, which keeps the
    likelihood from ever falling (as in Varadhan and Roland's SQUAREM).
    """
    heights, idle = [target.density(position)[0]], 0
    while len(heights) <= _MOST_CYCLES and idle < 3:
        first = _step(target, position)
        second = _step(target, first)
        move, turn = first - position, second - 2 * first + position
        reach = np.linalg.norm(move) / (np.linalg.norm(turn) + 1e-300)
        best, height = second, target.density(second)[0]
        while reach > 1.5:
            leap = position + 2 * reach * move + reach**2 * turn
            if np.isfinite(target.density(leap)[0]):
                leap = _step(target, leap)
                if (higher := target.density(leap)[0]) > height:
                    best, height = leap, higher
                    break
            reach /= 4
        if height < heights[-1]:  # Only rounding is left.
            break
        idle = idle + 1 if height - heights[-1] < _TOLERANCE else 0
        position = best
        heights.append(height)
    return EmRun(position, np.array(heights), target.density(summit)[0] - heights[-1])


def _step(target: Target, position: np.ndarray) -> np.ndarray:
    complete = replace(_completed(target, position), barrier=_LEAST_BARRIER)
    return climb(complete.density, position, 1e-9)[0]


def _completed(target: Target, position: np.ndarray) -> Target:
    """The E-step: the open class's deaths, spread over its ages as the law there has them."""
    seen, last = target.seen, target.seen.cell_count - 1
    within = seen.cell == last
    with np.errstate(all="ignore"):
        deaths = target.law._steps(seen.grid, target.parameters(position), numpy_namespace)[0]
    shares = deaths[within] + FLOOR
    counts = np.append(seen.counts[:-1], seen.counts[-1] * shares / shares.sum())
    cell = np.where(seen.cell > last, len(counts), seen.cell)
    cell[within] = last + np.arange(within.sum())
    return replace(target, seen=replace(seen, cell=cell, cell_count=len(counts))).with_counts(
        counts
    )
