"""A law on one schedule as a compiled density. One compilation serves all estimators and data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache

import numpy as np

from bayesmort.compiler.density import LogDensity
from bayesmort.compiler.graph import Kernel, compile_kernel
from bayesmort.core.observations import Observations, reach_of
from bayesmort.core.parameters import Values, chosen_priors
from bayesmort.inference.hopping import SurveyedPosterior
from bayesmort.inference.modes import LocalMode, add_modes, find_modes
from bayesmort.inference.multimodal import SMOOTH, MultimodalPosterior, normal_points
from bayesmort.inference.optimise import negative_hessian, optimise
from bayesmort.models.law.coordinates import Coordinates
from bayesmort.models.law.formula import Formula, expectation, likelihood_of
from bayesmort.models.law.kernel import law_density
from bayesmort.models.law.prior_draws import spread_over_priors
from bayesmort.models.law.vector_code import coordinate_map
from bayesmort.util.arrays import Array

# Within this many units of a bound, the clip bends a coordinate noticeably.
_AT_BOUND_WITHIN = 0.5
_PRIOR_RANGE = (1e-6, 1 - 1e-6)


@dataclass(frozen=True)
class Target:
    """What is sampled or maximised: the posterior, or else the likelihood alone.

    `barrier` weighs a penalty that keeps a search of the likelihood off its bounds. The
    `engine` "pymc" is for the likelihood alone; that engine samples a posterior from `build`.
    """

    observations: Observations
    coordinates: Coordinates
    use_prior: bool
    barrier: float = 0.0
    engine: str = "auto"

    @classmethod
    def posterior(cls, law: Formula, observations: Observations) -> Target:
        return cls(observations, Coordinates.of(law), use_prior=True)

    @classmethod
    def likelihood(cls, law: Formula, observations: Observations, engine: str = "auto") -> Target:
        return cls(
            observations, Coordinates.of(law, search_ranges(law)), use_prior=False, engine=engine
        )

    @property
    def law(self) -> Formula:
        return self.coordinates.law

    @cached_property
    def density(self) -> LogDensity:
        if self.engine == "pymc":
            controls = {"bounds": self.coordinates.bounds, "aligned": self.coordinates.aligned}
            data = vars(self.observations) | controls | {"barrier": self.barrier}
            return _likelihood_kernel(self.law, reach_of(self.observations.spare)).bind(
                data, len(self.law.priors)
            )
        penalty = 1.0 if self.use_prior else self.barrier
        parameters = coordinate_map(self.coordinates)
        return law_density(parameters, [self.observations], penalty=penalty, prior=self.use_prior)

    def with_counts(self, counts: np.ndarray) -> Target:
        return replace(
            self, observations=likelihood_of(self.law).with_counts(self.observations, counts)
        )

    def variables(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        with np.errstate(all="ignore"):
            return self.coordinates.constrain(positions)[0]

    def positions(self, parameters: Values) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.coordinates.unconstrain(parameters)

    def starts(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.positions(spread_over_priors(self.law, count, rng))

    def modes(self, rng: np.random.Generator) -> list[LocalMode]:
        return find_modes(self.density, lambda n, _: self.starts(n, rng))

    def alternatives(self, mode: np.ndarray) -> Iterator[Target]:
        """The same target in other coordinates, which may suit this mode better."""
        values = self.variables(mode)
        at_bound = self.coordinates.near_bounds(values, _AT_BOUND_WITHIN)
        if at_bound.any() and not at_bound.all():
            plain = replace(self, coordinates=self.coordinates.unaligned(at_bound))
            mode, _ = optimise(plain.density, plain.positions(values))
            bent = plain.coordinates.straightened(mode, negative_hessian(plain.density, mode))
            yield replace(self, coordinates=bent)
        yield replace(self, coordinates=self.coordinates.unaligned(np.ones_like(at_bound)))


@lru_cache(maxsize=64)
def search_ranges(law: Formula) -> dict[str, tuple[float, float]]:
    """The ranges within which the likelihood is maximised. A user's priors can widen them."""
    ranges, usual = {}, chosen_priors(law._parameters(), None)
    for name, entry in law._parameters().items():
        low, high = entry.search or entry.prior.quantile(_PRIOR_RANGE)
        if law.priors[name] != usual[name]:
            own_low, own_high = law.priors[name].quantile(_PRIOR_RANGE)
            low, high = min(low, own_low), max(high, own_high)
        ranges[name] = (low, high)
    return ranges


def survey(target: Target, modes: list[LocalMode], rng: np.random.Generator) -> MultimodalPosterior:
    """The posterior with these modes, in whichever coordinates make it most nearly normal."""
    normal = normal_points(target.density.size, rng)
    best = SurveyedPosterior.surveyed(target, modes, normal)
    if best.roughness < SMOOTH:
        return best
    values = target.variables(np.array([mode.position for mode in modes]))
    for other in target.alternatives(modes[0].position):
        if moved := add_modes(other.density, [], other.positions(values)):
            rival = SurveyedPosterior.surveyed(other, moved, normal)
            # The law's own coordinates serve better far from the modes, so a tie goes to them.
            best = rival if rival.roughness < 0.7 * best.roughness else best
    return best


@lru_cache(maxsize=16)
def _likelihood_kernel(law: Formula, reach: int) -> Kernel:
    """`Target.density` for a likelihood, through PyTensor."""

    def graph() -> tuple[Array, Array]:
        import pytensor
        import pytensor.tensor as pt

        def data(name: str, rank: int, dtype: type = float) -> Array:
            return pytensor.shared(np.zeros((2,) * rank, dtype), name)

        ranks = {entry.name: 1 for entry in fields(Observations)} | {"cell_count": 0, "total": 0}
        whole = ("cell", "cell_count", "term")
        observations = Observations(
            *(data(n, r, int if n in whole else float) for n, r in ranks.items())
        )
        position = pt.vector("position")
        coordinates = Coordinates(law, data("bounds", 2), data("aligned", 1))
        values, _, barrier = coordinates.constrain(position, pt)
        likelihood, expected = likelihood_of(law), expectation(law, observations, values, pt)
        fewest, spare = observations.fewest, observations.spare
        terms = likelihood.log_kernel(fewest, *expected, pt)
        terms += likelihood.log_spare(fewest, spare, reach, *expected, pt)
        return position, terms.sum() + data("barrier", 0) * barrier

    return compile_kernel(None, graph)
