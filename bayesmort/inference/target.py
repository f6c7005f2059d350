"""A law on one schedule as a compiled density. One compilation serves all estimators and data."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmort.inference.climb import climb, curvature
from bayesmort.inference.density import Density, compile_kernel
from bayesmort.models.base import specification
from bayesmort.models.likelihoods import Observations
from bayesmort.models.parameters import Coordinates, Values
from bayesmort.models.schedule import build_model, likelihood_of, named_arrays

if TYPE_CHECKING:
    from bayesmort.models.law import Law

_user_classes: list[type] = []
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
        kernel = compile_kernel(law_key(self.law), self._graph, law_sources(self.law))
        return kernel.bind(named_arrays(self.seen) | self._controls(), len(self.law.priors))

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

    def _controls(self) -> dict[str, Any]:
        coordinates, size = self.coordinates, len(self.law.priors)
        return {
            "bounds": coordinates.bounds,
            "aligned": coordinates.aligned,
            "bend": np.zeros((size, size)) if coordinates.bend is None else coordinates.bend,
            "use_prior": np.array(self.use_prior),
            "barrier": np.array(float(self.barrier)),
        }

    def _graph(self) -> tuple[Any, Any]:
        import pytensor
        import pytensor.tensor as pt
        from pytensor.graph.replace import graph_replace

        controls = self._controls().items()
        shared = {name: pytensor.shared(value, name, shape=value.shape) for name, value in controls}
        coordinates = Coordinates(self.law, shared["bounds"], shared["aligned"], shared["bend"])
        position = pt.vector("position", shape=(len(self.law.priors),))
        values, log_jacobian, barrier = coordinates.constrain(position, pt)
        model = build_model(self.law, self.seen, for_kernel=True)
        log_likelihood, log_prior = graph_replace(
            [model.observedlogp, model.varlogp_nojac],
            {model.rvs_to_values[model[name]]: value for name, value in values.items()},
        )
        rest = pt.where(shared["use_prior"], log_prior + log_jacobian, shared["barrier"] * barrier)
        return position, log_likelihood + rest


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


def law_key(law: Law) -> str:
    """Names a law's formula, likelihood and priors in the cache of compiled models."""
    key = json.dumps(specification(law))
    if law_sources(law) is not None:
        return key
    # Tells apart a user's classes of one name, as when a notebook cell is edited and run again.
    if type(law) not in _user_classes:
        _user_classes.append(type(law))
    return f"{key}{_user_classes.index(type(law))}"


def law_sources(law: Law) -> list[str] | None:
    """The files behind a law's graph; None for a user's law, whose source cannot be watched."""
    if not type(law).__module__.startswith("bayesmort."):
        return None
    modules = [base.__module__ for base in type(law).__mro__]
    own = [f"laws/{name.rpartition('.')[2]}.py" for name in modules if ".laws." in name]
    shared = ("forms", "grid", "likelihoods", "parameters", "schedule")
    return [
        "arrays.py",
        "priors.py",
        "inference/target.py",
        "laws/components.py",
        *own,
        *(f"models/{n}.py" for n in shared),
    ]
