"""The unbounded coordinates of a law's parameters.

A parameter is reached from its coordinate in three steps. The law's `_align` shifts and stretches
the coordinate by the parameters that follow it in the law, which straightens the posterior's
ridges: a coordinate may so stand for a component's mean while the parameter is its location.
A soft clip then keeps the value between its bounds, and the link maps it to the parameter's scale.

`Coordinates.of(law)` is the law's working scale. Random walks and pooling are defined on it, so it
is part of those models and of their saved fits, and must not change. A sampler that wants other
coordinates derives them with `unaligned` and `straightened`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayesmort.core.parameters import LINKS, Link, Values
from bayesmort.models.law.formula import Formula
from bayesmort.util.arrays import Array, Namespace, numpy_namespace

# Over this many units of a coordinate the clip bends from the identity into its bound.
_SOFTNESS = 0.2


# Stands in for a missing bound: far enough to have no effect, and finite for the gradient.
_FAR = 1e4


@dataclass(frozen=True)
class Coordinates:
    """The map between a law's parameters and their coordinates, which lie along the last axis.

    `bounds` holds each parameter's two bounds on the scale of its link. `aligned` and `bend` are
    set by `straightened`. When the map is compiled, all three are symbols.
    """

    law: Formula
    bounds: Array
    aligned: Array
    bend: Array = None

    @classmethod
    def of(
        cls, law: Formula, ranges: Mapping[str, tuple[float, float]] | None = None
    ) -> Coordinates:
        """`ranges` bounds the parameters; by default they are the supports of the priors."""
        ranges = ranges or {name: prior.support for name, prior in law.priors.items()}
        with np.errstate(divide="ignore"):
            ends = [
                LINKS[entry.link].forward(np.array(ranges[name], dtype=float), numpy_namespace)
                for name, entry in law._parameters().items()
            ]
        return cls(law, np.clip(ends, -_FAR, _FAR), np.ones(len(ends)))

    @property
    def links(self) -> dict[str, Link]:
        return {name: LINKS[entry.link] for name, entry in self.law._parameters().items()}

    @property
    def names(self) -> list[str]:
        return list(self.law.priors)

    def constrain(
        self, position: Array, xp: Namespace = numpy_namespace
    ) -> tuple[dict[str, Array], Array, Array]:
        """The parameters at `position`, the log Jacobian, and the part of it due to the bounds."""
        if self.bend is not None:
            position = position + self._bending(position, xp)
        values: dict[str, Array] = {}
        log_jacobian = barrier = 0.0
        for index, (name, link) in reversed(list(enumerate(self.links.items()))):
            offset, stretch = self.law._align(name, values, xp)
            low, high = self._limits(index, values, xp)
            free = self.aligned[index] * offset + stretch * position[..., index]
            linked, log_derivative = _soft_clip(free, low, high, xp)
            values[name] = link.inverse(linked, xp)
            barrier = barrier + log_derivative
            log_jacobian = log_jacobian + xp.log(stretch) + link.log_derivative(linked, xp)
        return {name: values[name] for name in self.names}, log_jacobian + barrier, barrier

    def unconstrain(self, values: Values) -> np.ndarray:
        """The coordinates of these parameters, moved just inside their bounds if need be."""
        xp, columns = numpy_namespace, []
        inside: dict[str, Array] = {}
        for index, (name, link) in reversed(list(enumerate(self.links.items()))):
            low, high = self._limits(index, inside, xp)
            linked = link.forward(np.asarray(values[name], dtype=float), xp)
            linked = np.clip(linked, low + 1e-9, high - 1e-9)
            from_low = np.log(-np.expm1((low - linked) / _SOFTNESS))
            from_high = np.log(-np.expm1((linked - high) / _SOFTNESS))
            free = linked + _SOFTNESS * (from_low - from_high)
            offset, stretch = self.law._align(name, inside, xp)
            columns.append((free - self.aligned[index] * offset) / stretch)
            inside[name] = link.inverse(linked, xp)
        position = np.stack(np.broadcast_arrays(*columns[::-1]), axis=-1)
        return position if self.bend is None else position - self._bending(position, xp)

    def near_bounds(self, values: Values, within: float) -> np.ndarray:
        """Which parameters are within so many units of a bound, along the last axis."""
        flags = []
        for index, (name, link) in enumerate(self.links.items()):
            low, high = self._limits(index, values, numpy_namespace)
            linked = link.forward(np.asarray(values[name]), numpy_namespace)
            flags.append(np.minimum(linked - low, high - linked) < within)
        return np.stack(flags, axis=-1)

    def unaligned(self, at_bound: np.ndarray) -> Coordinates:
        """Coordinates in which the `at_bound` parameters depend on their own coordinate alone."""
        return replace(self, aligned=1.0 - at_bound, bend=None)

    def straightened(self, mode: np.ndarray, precision: np.ndarray) -> Coordinates:
        """From `unaligned` coordinates, ones in which ridges stay straight up to a bound.

        The clip stops one parameter at its bound, and so puts a corner into any ridge that runs
        into that bound. Here the other coordinates follow the clipped value, and stop with it.
        """
        at_bound = self.aligned == 0
        ridge = -np.linalg.lstsq(
            precision[np.ix_(~at_bound, ~at_bound)], precision[np.ix_(~at_bound, at_bound)]
        )[0]
        derivative = np.exp(
            _soft_clip(mode, self.bounds[:, 0], self.bounds[:, 1], numpy_namespace)[1]
        )
        bend = np.zeros_like(precision)
        bend[np.ix_(~at_bound, at_bound)] = ridge / derivative[at_bound]
        return replace(self, bend=bend)

    def _bending(self, position: Array, xp: Namespace) -> Array:
        """A shear of the free coordinates by those at a bound, so its Jacobian is 1."""
        clipped, _ = _soft_clip(position, self.bounds[:, 0], self.bounds[:, 1], xp)
        return (self.bend * clipped[..., None, :]).sum(axis=-1)

    def _limits(self, index: int, later: Values, xp: Namespace) -> tuple[Array, Array]:
        name, low, high = self.names[index], self.bounds[index, 0], self.bounds[index, 1]
        ceiling = self.law._ceiling(name, later, xp)
        if ceiling is not None:
            high = xp.minimum(high, self.links[name].forward(ceiling, xp))
        return low, high


def _soft_clip(free: Array, low: Array, high: Array, xp: Namespace) -> tuple[Array, Array]:
    """`free` bent to lie between the bounds, and the log of the derivative of that bend."""
    under, over = xp.softplus((low - free) / _SOFTNESS), xp.softplus((free - high) / _SOFTNESS)
    return free + _SOFTNESS * (under - over), xp.log1p(
        -xp.exp((low - high) / _SOFTNESS)
    ) - under - over
