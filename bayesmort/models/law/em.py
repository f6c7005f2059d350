"""Zanotto's EM for a wide open class: spread its deaths over single ages, refit, and repeat."""

from dataclasses import dataclass, replace

import numpy as np

from bayesmort.core.observations import FLOOR
from bayesmort.errors import DataError
from bayesmort.inference.optimise import optimise
from bayesmort.models.law.maximum import ROUNDS, find_maxima
from bayesmort.models.law.prior_draws import prior_medians
from bayesmort.models.law.target import Target
from bayesmort.util.arrays import numpy_namespace

_TOLERANCE = 1e-6  # Zanotto's, on the log-likelihood.
_MOST_CYCLES = 150
_NEAR_ENOUGH = 0.01
# A restart is pushed off the maximum by this much of the search's penalty: far, then less far.
_RESTART_BARRIERS = (10.0, 0.01)
_LEAST_BARRIER = 1e-6


@dataclass(frozen=True)
class EmRun:
    """Where a run ended, its log-likelihood after each cycle, and its gap to the direct maximum."""

    position: np.ndarray
    log_densities: np.ndarray
    shortfall: float

    @property
    def converged(self) -> bool:
        return self.shortfall < _NEAR_ENOUGH


def run_em(target: Target, rng: np.random.Generator) -> EmRun:
    """EM from the priors' medians, compared with the direct maximum.

    EM only finds the maximum nearest to its start. If that is not the highest, it runs again from
    within the highest one's basin.
    """
    if target.law.likelihood != "multinomial" or target.law.overdispersion:
        raise DataError(
            "EM completes a plain multinomial, so it takes no other likelihood and no "
            "overdispersion. Use the method 'mle' for those."
        )
    if target.observations.cell[-1] == target.observations.cell_count:
        raise DataError("EM needs an open last age class, and these data have none. Use 'mle'.")
    maximum = find_maxima(target, rng)[0]
    medians = target.positions(prior_medians(target.law))
    # The first M-step is a global search, as the medians may be far from any maximum.
    start = find_maxima(_completed(target, medians), rng, ROUNDS // 2)[0]
    run = _iterate(target, start, maximum)
    for barrier in _RESTART_BARRIERS:
        if not run.converged:
            run = _iterate(
                target, optimise(replace(target, barrier=barrier).density, maximum)[0], maximum
            )
    return run


def _iterate(target: Target, position: np.ndarray, maximum: np.ndarray) -> EmRun:
    """EM crawls where the open class is wide, so each cycle extrapolates along its last moves.

    An extrapolation is followed by an EM step and kept only if it ends higher, which keeps the
    likelihood from ever falling (as in SQUAREM; Varadhan and Roland 2008).
    """
    log_densities, idle = [target.density(position)[0]], 0
    while len(log_densities) <= _MOST_CYCLES and idle < 3:
        first = _step(target, position)
        second = _step(target, first)
        move, turn = first - position, second - 2 * first + position
        reach = np.linalg.norm(move) / (np.linalg.norm(turn) + 1e-300)
        best, log_density = second, target.density(second)[0]
        while reach > 1.5:
            leap = position + 2 * reach * move + reach**2 * turn
            if np.isfinite(target.density(leap)[0]):
                leap = _step(target, leap)
                if (higher := target.density(leap)[0]) > log_density:
                    best, log_density = leap, higher
                    break
            reach /= 4
        if log_density < log_densities[-1]:  # Only rounding is left.
            break
        idle = idle + 1 if log_density - log_densities[-1] < _TOLERANCE else 0
        position = best
        log_densities.append(log_density)
    return EmRun(position, np.array(log_densities), target.density(maximum)[0] - log_densities[-1])


def _step(target: Target, position: np.ndarray) -> np.ndarray:
    complete = replace(_completed(target, position), barrier=_LEAST_BARRIER)
    return optimise(complete.density, position, 1e-9)[0]


def _completed(target: Target, position: np.ndarray) -> Target:
    """The E-step: the open class's deaths, spread over its ages as the law there has them."""
    observations, last = target.observations, target.observations.cell_count - 1
    within = observations.cell == last
    with np.errstate(all="ignore"):
        deaths = target.law._steps(observations.grid, target.variables(position), numpy_namespace)[
            0
        ]
    shares = deaths[within] + FLOOR
    counts = np.append(observations.counts[:-1], observations.counts[-1] * shares / shares.sum())
    cell = np.where(observations.cell > last, len(counts), observations.cell)
    cell[within] = last + np.arange(within.sum())
    return replace(
        target, observations=replace(observations, cell=cell, cell_count=len(counts))
    ).with_counts(counts)
