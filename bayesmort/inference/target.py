"""A law on one schedule as a compiled density. One compilation serves all estimators and data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from bayesmort.inference.climb import climb, curvature
from bayesmort.inference.compiled.density import Density
from bayesmort.inference.compiled.law_formulas import coordinate_map
from bayesmort.inference.compiled.law_kernel import law_density
from bayesmort.models.likelihoods import Observations
from bayesmort.models.parameters import Coordinates, Values
from bayesmort.models.schedule import likelihood_of

if TYPE_CHECKING:
    from bayesmort.models.law import Law

# Within this many units of a bound, the clip bends a coordinate noticeably.
_PRESSED_WITHIN = 0.5


@dataclass(frozen=True)
class Target:
    """What is sampled or maximised: the posterior, or else the likelihood alone.

    `barrier` weighs a penalty that keeps a search of the likelihood off its bounds.
    """

    seen: Observations
    coordinates: Coordinates
    use_prior: bool
    barrier: float = 0.0

    @classmethod
    def posterior(cls, law: Law, seen: Observations) -> Target:
        return cls(seen, Coordinates.of(law), use_prior=True)

    @classmethod
    def likelihood(cls, law: Law, seen: Observations) -> Target:
        return cls(seen, Coordinates.of(law, search_ranges(law)), use_prior=False)

    @property
    def law(self) -> Law:
        return self.coordinates.law

    @cached_property
    def density(self) -> Density:
        penalty = 1.0 if self.use_prior else self.barrier
        parameters = coordinate_map(self.coordinates)
        return law_density(parameters, [self.seen], penalty=penalty, prior=self.use_prior)

    def with_counts(self, counts: np.ndarray) -> Target:
        return replace(self, seen=likelihood_of(self.law).with_counts(self.seen, counts))

    def parameters(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        with np.errstate(all="ignore"):
            return self.coordinates.constrain(positions)[0]

    def positions(self, parameters: Values) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.coordinates.unconstrain(parameters)

    def starts(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """A Latin hypercube over the priors."""
        values = {}
        for name, quantiles in _prior_quantiles(self.law).items():
            shares = (rng.permutation(count) + rng.random(count)) / count
            values[name] = quantiles[(shares * len(quantiles)).astype(int)]
        return self.positions(values)

    def alternatives(self, mode: np.ndarray) -> Iterator[Target]:
        """The same target in other coordinates, which may suit this mode better."""
        values = self.parameters(mode)
        pressed = self.coordinates.near_bounds(values, _PRESSED_WITHIN)
        if pressed.any() and not pressed.all():
            plain = replace(self, coordinates=self.coordinates.unaligned(pressed))
            mode, _ = climb(plain.density, plain.positions(values))
            bent = plain.coordinates.straightened(mode, curvature(plain.density, mode))
            yield replace(self, coordinates=bent)
        yield replace(self, coordinates=self.coordinates.unaligned(np.ones_like(pressed)))


@lru_cache(maxsize=64)
def search_ranges(law: Law) -> dict[str, tuple[float, float]]:
    """The ranges within which the likelihood is maximised."""
    return {
        name: entry.search or tuple(entry.prior.quantile([1e-6, 1 - 1e-6]))
        for name, entry in law._parameters().items()
    }


@lru_cache(maxsize=64)
def _prior_quantiles(law: Law) -> dict[str, np.ndarray]:
    shares = np.linspace(0.005, 0.995, 500)
    return {name: prior.quantile(shares) for name, prior in law.priors.items()}
