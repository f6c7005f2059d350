"""The scales on which a law's parameters follow a trend."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from bayesmort.core.parameters import DECADE, LINKS, Link, Values
from bayesmort.models.law.coordinates import Coordinates
from bayesmort.models.law.formula import Formula
from bayesmort.models.law.target import search_ranges
from bayesmort.util.arrays import Array, Namespace, numpy_namespace

# Zanotto and Azzalini's shapes are polynomials themselves. This much of one is a large change.
_SHAPE_UNIT = 4.0
_SHAPE = Link(
    (-np.inf, np.inf), lambda p, _: p / _SHAPE_UNIT, lambda v, _: v * _SHAPE_UNIT, lambda v, _: 0.0
)
# A polynomial that passes a bound by this much, in one year, loses half a unit of log density.
PENALTY_WIDTH = 0.02
# These shape the working scale of a random walk, and so are part of what a saved one means.
_SMALL_SKEWNESS, _ROUNDING = 0.3, 0.03


@dataclass(frozen=True)
class WalkScale:
    """The law's own coordinates, which bend softly into the bounds of its priors.

    At a given mean and variance, a skew-normal hardly changes while its shape goes from -1 to 1.
    A walk would have to take long steps to cross that stretch, so it moves instead in about the
    inverse tanh of the skewness.
    """

    law: Formula

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates.of(self.law)

    def constrain(self, position: Array, xp: Namespace) -> tuple[dict[str, Array], Array, Array]:
        """The parameters, the log Jacobian, and a penalty on each year's log density.

        Past a bound the likelihood is flat, so the bend's Jacobian is a penalty in every year.
        """
        return walk_parameters(self.coordinates, position, xp)

    def positions(self, values: Values) -> np.ndarray:
        position = self.coordinates.unconstrain(values)
        for index, name in enumerate(self.law.priors):
            if name in self.law._shapes:
                position[..., index] = _by_skewness(position[..., index])
        return position


def walk_parameters(
    coordinates: Coordinates, position: Array, xp: Namespace
) -> tuple[dict[str, Array], Array, Array]:
    """`WalkScale.constrain`, with the bounds taken from `coordinates`."""
    columns = [
        _asinh_shape(position[..., index], xp)
        if name in coordinates.law._shapes
        else position[..., index]
        for index, name in enumerate(coordinates.names)
    ]
    values, log_jacobian, penalty = coordinates.constrain(xp.stack(columns, axis=-1), xp)
    for index, name in enumerate(coordinates.names):
        if name in coordinates.law._shapes:
            log_jacobian = log_jacobian + _log_shape_derivative(position[..., index], xp)
    return values, log_jacobian - penalty, penalty


def _asinh_shape(walked: Array, xp: Namespace) -> Array:
    """The shape grows as the cube root of a small skewness. That root is rounded off at 0."""
    near = xp.tanh(walked / _SMALL_SKEWNESS)
    return walked + near / (near**2 + _ROUNDING**2) ** (1 / 3)


def _log_shape_derivative(walked: Array, xp: Namespace) -> Array:
    square = xp.tanh(walked / _SMALL_SKEWNESS) ** 2
    root_derivative = (square / 3 + _ROUNDING**2) / (square + _ROUNDING**2) ** (4 / 3)
    return xp.log1p(root_derivative * (1 - square) / _SMALL_SKEWNESS)


def _by_skewness(asinh_shape: np.ndarray) -> np.ndarray:
    """The inverse of `_asinh_shape`, by bisection."""
    low, high = asinh_shape - 1, asinh_shape + 1
    for _ in range(50):
        middle = (low + high) / 2
        below = _asinh_shape(middle, numpy_namespace) < asinh_shape
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return low


@dataclass(frozen=True)
class PolynomialScale:
    """Logits, logarithms, and ages and shapes as they are. Bounds are kept by a steep penalty.

    The bounds are those of the priors, or for `maximum_likelihood` the law's search ranges.
    """

    law: Formula
    maximum_likelihood: bool = False

    @cached_property
    def links(self) -> dict[str, Link]:
        entries = self.law._parameters().items()
        return {name: _SHAPE if e.link == "asinh" else LINKS[e.link] for name, e in entries}

    @property
    def units(self) -> np.ndarray:
        """One unit of each coordinate on the scale that is reported."""
        sizes = {"age": DECADE, "asinh": _SHAPE_UNIT}
        return np.array([sizes.get(entry.link, 1.0) for entry in self.law._parameters().values()])

    def constrain(self, position: Array, xp: Namespace) -> tuple[dict[str, Array], Array, Array]:
        columns = {name: position[..., index] for index, name in enumerate(self.links)}
        values = {name: link.inverse(columns[name], xp) for name, link in self.links.items()}
        log_jacobian = sum(
            link.log_derivative(columns[name], xp) for name, link in self.links.items()
        )
        penalty = 0.0 * position[..., 0]
        for _, excess in self.excesses(position, values, xp):
            penalty = penalty - 0.5 * (xp.maximum(excess, 0.0) / PENALTY_WIDTH) ** 2
        return values, log_jacobian, penalty

    def excesses(self, position: Array, values: Values, xp: Namespace) -> list[tuple[str, Array]]:
        """How far each coordinate is beyond each of its bounds."""
        found = []
        for index, (name, link) in enumerate(self.links.items()):
            column = position[..., index]
            low, high = self._ends(name)
            found += [(name, low - column)] if np.isfinite(low) else []
            found += [(name, column - high)] if np.isfinite(high) else []
            if (ceiling := self.law._ceiling(name, values, xp)) is not None:
                found.append((name, column - link.forward(ceiling, xp)))
        return found

    def positions(self, values: Values) -> np.ndarray:
        columns = [link.forward(values[name], numpy_namespace) for name, link in self.links.items()]
        return np.stack(columns, axis=-1)

    def clipped(self, position: np.ndarray) -> np.ndarray:
        return np.clip(position, *np.transpose([self._ends(name) for name in self.links]))

    def _ends(self, name: str) -> np.ndarray:
        ends = (
            search_ranges(self.law)[name]
            if self.maximum_likelihood
            else self.law.priors[name].support
        )
        with np.errstate(divide="ignore"):
            return self.links[name].forward(np.array(ends, float), numpy_namespace)


type Scale = WalkScale | PolynomialScale


def parameters_at(scale: Scale, positions: np.ndarray) -> dict[str, np.ndarray]:
    with np.errstate(all="ignore"):
        return scale.constrain(positions, numpy_namespace)[0]


def walk_paths(law: Formula, draws: xr.Dataset, suffixes: Sequence[str]) -> np.ndarray:
    """The coordinates over (chain, draw, year, suffix, parameter), from the parameters themselves.

    A saved fit is always read in this way, and never from the coordinates that were sampled.
    """
    scale = WalkScale(law)
    with np.errstate(all="ignore"):
        layers = [
            scale.positions({n: draws[n + end].values for n in law.priors}) for end in suffixes
        ]
    return np.stack(layers, axis=-2)
