"""Maximum likelihood: a global search, and standard errors from the Hessian."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesmort.core.parameters import Values
from bayesmort.inference.modes import LocalMode, close_rivals, find_modes
from bayesmort.inference.optimise import negative_hessian, optimise
from bayesmort.models.law.coordinates import Coordinates
from bayesmort.models.law.target import Target
from bayesmort.util.arrays import numpy_namespace
from bayesmort.util.summaries import Z95

ROUNDS, _ROUND_SIZE = 2, 48
# A clipped coordinate has no gradient, so a search that touches a bound would stay there. It is
# kept off the bounds by a penalty, which the polish then lets go.
SEARCH_BARRIER, _POLISH_BARRIERS = 0.05, (1e-3, 1e-6)
_POLISHED, _RIVAL_WITHIN = 5, 10.0
_ON_BOUND_WITHIN = 2e-3
# Ranges are widened by a factor of 100 each way, if that raises the log-likelihood by so much.
_FURTHER, _NOTABLE_GAIN = 4.6, 0.1
# On the scale of the link: a 95% interval that spans a factor of 400, or 60 years of age.
_UNIDENTIFIED_SE = 1.5


def find_maxima(target: Target, rng: np.random.Generator, rounds: int = ROUNDS) -> np.ndarray:
    """The positions of the global maximum and of its close rivals, the highest first.

    The starts come from the priors, which shape nothing else. After the first round, two thirds
    of them keep some parameters of the best maximum so far and redraw the others.
    """
    penalised = replace(target, barrier=SEARCH_BARRIER)

    def starts(count: int, known: Sequence[LocalMode]) -> np.ndarray:
        fresh = penalised.starts(count, rng)
        kept = (rng.random(fresh.shape) < 0.5) & (rng.random((count, 1)) < 2 / 3)
        return np.where(kept, known[0].position, fresh) if known else fresh

    found = find_modes(
        penalised.density,
        starts,
        rounds=(rounds, rounds),
        round_size=_ROUND_SIZE,
        tolerance=1e-4,
        highest=True,
    )
    modes = close_rivals(found, _RIVAL_WITHIN)
    polished = [LocalMode(*polish(target, mode.position), mode.scale) for mode in modes[:_POLISHED]]
    return np.array([mode.position for mode in close_rivals(polished, _RIVAL_WITHIN)])


def further_if_needed(
    target: Target, maxima: np.ndarray, rng: np.random.Generator
) -> tuple[Target, np.ndarray]:
    """The search in wider ranges, if a bound keeps the likelihood well below its maximum."""
    law, values = target.law, target.variables(maxima[0])
    on_bound = target.coordinates.near_bounds(values, _ON_BOUND_WITHIN)
    if not (law._may_search_further and law._is_built_in and on_bound.any()):
        return target, maxima
    entries = law._parameters().items()
    is_scale = [entry.link == "log" and name != "overdispersion" for name, entry in entries]
    bounds = target.coordinates.bounds + np.outer(is_scale & on_bound, [-_FURTHER, _FURTHER])
    wider = replace(target, coordinates=replace(target.coordinates, bounds=bounds))
    start = optimise(replace(wider, barrier=SEARCH_BARRIER).density, wider.positions(values))[0]
    position, log_density = polish(wider, start)
    if not log_density > target.density(maxima[0])[0] + _NOTABLE_GAIN:
        return target, maxima
    found = find_maxima(wider, rng)
    return wider, found if wider.density(found[0])[0] > log_density - 1e-6 else position[None]


def polish(target: Target, position: np.ndarray) -> tuple[np.ndarray, float]:
    """The maximum near `position`, on a bound if that is where it lies, and its log density."""
    for barrier in _POLISH_BARRIERS:
        position, _ = optimise(replace(target, barrier=barrier).density, position, 1e-8)
    return position, target.density(position)[0]


def uncertainty(target: Target, position: np.ndarray) -> dict[str, np.ndarray]:
    """Standard errors and Wald intervals, with the estimates on a bound fixed there.

    Each statistic has an entry for each parameter. An estimate on a bound has no standard error.
    """
    values, links = target.variables(position), target.coordinates.links
    on_bound = target.coordinates.near_bounds(values, _ON_BOUND_WITHIN)
    unbounded = Coordinates.of(target.law, {name: link.domain for name, link in links.items()})
    plain = replace(target, coordinates=unbounded.unaligned(np.ones_like(on_bound)))
    centre = plain.positions(values)
    on_bound |= _rises_to_a_bound(plain, values, target.coordinates.bounds)
    free = np.flatnonzero(~on_bound)

    def linked(at: np.ndarray) -> np.ndarray:
        moved = plain.variables(at)
        return np.stack([link.forward(moved[n], numpy_namespace) for n, link in links.items()], -1)

    def unlinked(at: np.ndarray) -> np.ndarray:
        pairs = zip(links.values(), at, strict=True)
        return np.array([link.inverse(value, numpy_namespace) for link, value in pairs])

    steps = 1e-6 * np.eye(len(centre))[free]
    jacobian = (linked(centre + steps) - linked(centre - steps)) / 2e-6
    information, axes = np.linalg.eigh(negative_hessian(plain.density, centre)[np.ix_(free, free)])
    se = np.sqrt((jacobian.T @ axes) ** 2 @ (1 / np.maximum(information, 1e-8)))
    se[on_bound] = np.nan
    middle, (low, high) = linked(centre), target.coordinates.bounds.T
    return {
        "se": se * (unlinked(middle + 1e-6) - unlinked(middle - 1e-6)) / 2e-6,
        "lower95": unlinked(np.maximum(middle - Z95 * se, low)),
        "upper95": unlinked(np.minimum(middle + Z95 * se, high)),
        "on_bound": on_bound,
        "unidentified": se > _UNIDENTIFIED_SE,
    }


def _rises_to_a_bound(plain: Target, values: Values, bounds: np.ndarray) -> np.ndarray:
    """A parameter that tends to zero stops mattering, and so stops moving, short of its bound."""
    log_density, flags = plain.density(plain.positions(values))[0], []
    for (name, link), ends in zip(plain.coordinates.links.items(), bounds, strict=True):
        moved = plain.positions({**values, name: link.inverse(ends, numpy_namespace)})
        flags.append(any(plain.density(position)[0] > log_density + 1e-8 for position in moved))
    return np.array(flags)
