"""Maximum likelihood: a global search, and standard errors from the Hessian."""

from dataclasses import dataclass, replace

import numpy as np

from bayesmort.arrays import numpy_namespace
from bayesmort.errors import DataError
from bayesmort.inference.climb import climb, climb_all, curvature
from bayesmort.inference.target import Target
from bayesmort.models.parameters import Coordinates, Values

STARTS = 96
# A clipped coordinate has no gradient, so a climb that touches a bound would stay there. The search
# is held off the bounds by a penalty, which the polish then lets go.
SEARCH_BARRIER, _POLISH_BARRIERS = 0.05, (1e-3, 1e-6)
_POLISHED, _RIVAL_WITHIN = 5, 10.0
_ON_BOUND_WITHIN = 2e-3
# On the scale of the link: a 95% interval that spans a factor of 400, or 60 years of age.
_UNIDENTIFIED_SE = 1.5
_Z95 = 1.959964


@dataclass(frozen=True)
class Uncertainty:
    """One entry for each parameter. An estimate on a bound has no standard error."""

    se: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    on_bound: np.ndarray
    unidentified: np.ndarray


def find_maxima(
    target: Target, rng: np.random.Generator, cores: int, starts: int = STARTS
) -> np.ndarray:
    """The positions of the global maximum and of its close rivals, the highest first.

    Two thirds of the starts come from the priors, which shape nothing else. The rest keep some
    parameters of the best maximum so far and redraw the others.
    """
    held = replace(target, barrier=SEARCH_BARRIER)
    positions, heights = climb_all(held.density, held.starts(2 * starts // 3, rng), cores, 1e-4)
    if not np.isfinite(heights[0]):
        raise DataError("The law gives these data no probability at any starting point.")
    hops = held.starts(starts // 3, rng)
    hops = np.where(rng.random(hops.shape) < 0.5, positions[0], hops)
    more_positions, more_heights = climb_all(held.density, hops, cores, 1e-4)
    positions, heights = np.vstack([positions, more_positions]), np.append(heights, more_heights)
    polished = [polish(target, start) for start in _distinct(positions, heights)[:_POLISHED]]
    return _distinct(np.array([p for p, _ in polished]), np.array([h for _, h in polished]))


def polish(target: Target, position: np.ndarray) -> tuple[np.ndarray, float]:
    """The maximum near `position`, on a bound if that is where it lies, and its height."""
    for barrier in _POLISH_BARRIERS:
        position, _ = climb(replace(target, barrier=barrier).density, position, 1e-8)
    return position, target.density(position)[0]


def uncertainty(target: Target, position: np.ndarray) -> Uncertainty:
    """Standard errors and Wald intervals, with the estimates on a bound held there."""
    values, links = target.parameters(position), target.coordinates.links
    on_bound = target.coordinates.near_bounds(values, _ON_BOUND_WITHIN)
    unbounded = Coordinates.of(target.law, {name: link.domain for name, link in links.items()})
    plain = replace(target, coordinates=unbounded.unaligned(np.ones_like(on_bound)))
    centre = plain.positions(values)
    on_bound |= _rises_to_a_bound(plain, values, target.coordinates.bounds)
    free = np.flatnonzero(~on_bound)

    def linked(at: np.ndarray) -> np.ndarray:
        moved = plain.parameters(at)
        return np.stack([link.forward(moved[n], numpy_namespace) for n, link in links.items()], -1)

    def unlinked(at: np.ndarray) -> np.ndarray:
        pairs = zip(links.values(), at, strict=True)
        return np.array([link.inverse(value, numpy_namespace) for link, value in pairs])

    steps = 1e-6 * np.eye(len(centre))[free]
    slopes = (linked(centre + steps) - linked(centre - steps)) / 2e-6
    information, axes = np.linalg.eigh(curvature(plain.density, centre)[np.ix_(free, free)])
    se = np.sqrt((slopes.T @ axes) ** 2 @ (1 / np.maximum(information, 1e-8)))
    se[on_bound] = np.nan
    middle, (low, high) = linked(centre), target.coordinates.bounds.T
    return Uncertainty(
        se * (unlinked(middle + 1e-6) - unlinked(middle - 1e-6)) / 2e-6,
        unlinked(np.maximum(middle - _Z95 * se, low)),
        unlinked(np.minimum(middle + _Z95 * se, high)),
        on_bound,
        se > _UNIDENTIFIED_SE,
    )


def _rises_to_a_bound(plain: Target, values: Values, bounds: np.ndarray) -> np.ndarray:
    """A parameter that tends to zero stops mattering, and so stops moving, short of its bound."""
    height, flags = plain.density(plain.positions(values))[0], []
    for (name, link), ends in zip(plain.coordinates.links.items(), bounds, strict=True):
        moved = plain.positions({**values, name: link.inverse(ends, numpy_namespace)})
        flags.append(any(plain.density(position)[0] > height + 1e-8 for position in moved))
    return np.array(flags)


def _distinct(positions: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """One position for each height within reach of the best, the highest first."""
    order = np.argsort(-heights, kind="stable")
    order = order[heights[order] >= heights[order[0]] - _RIVAL_WITHIN]
    return positions[order[np.diff(heights[order], prepend=np.inf) < -0.02]]
