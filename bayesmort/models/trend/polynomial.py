"""Polynomial trends: their coefficients, the search for their maxima, and their posterior."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesmort.compiler.density import LogDensity
from bayesmort.core.observations import Observations
from bayesmort.inference.modes import LocalMode, add_maxima, add_modes, close_rivals, find_modes
from bayesmort.inference.multimodal import SMOOTH, MultimodalPosterior
from bayesmort.inference.nuts import Tuning
from bayesmort.inference.sampling import Posterior
from bayesmort.models.trend.design import Design
from bayesmort.models.trend.scales import PolynomialScale, parameters_at
from bayesmort.models.trend.settings import Trend
from bayesmort.models.trend.starts import prior_starts
from bayesmort.models.trend.years import Years

_STARTS_A_ROUND, _ROUNDS = 16, (2, 8)
_RIVALS_WITHIN, _MOST_RIVALS = 15.0, 6


def basis_at(times: np.ndarray, degree: int) -> np.ndarray:
    """Legendre polynomials over the span of these years, lowest first."""
    return np.polynomial.legendre.legvander(2 * (times - times[0]) / np.ptp(times) - 1, degree)


def reported_terms(model: Trend) -> list[str]:
    """The coefficients that are reported; a constant overdispersion is a parameter as it stands."""
    return [
        f"{name}_{power}"
        for name, degree in zip(model.law.priors, model._degrees, strict=True)
        for power in range(degree + 1)
        if degree or name != "overdispersion"
    ]


def to_powers(model: Trend, times: np.ndarray) -> np.ndarray:
    """From Legendre coefficients to those of powers of decades from the middle year."""
    from scipy.linalg import block_diag

    half_span, blocks = np.ptp(times) / 20, []
    for degree, unit in zip(model._degrees, PolynomialScale(model.law).units, strict=True):
        block = np.zeros((degree + 1, degree + 1))
        for order in range(degree + 1):
            block[: order + 1, order] = np.polynomial.legendre.leg2poly([0] * order + [unit])
        blocks.append(block / half_span ** np.arange(degree + 1)[:, None])
    return block_diag(*blocks)[: len(reported_terms(model))]


@dataclass(frozen=True)
class PolynomialTransform:
    """A position holds the Legendre coefficients of one parameter after another."""

    design: Design
    to_powers: np.ndarray

    @property
    def density(self) -> LogDensity:
        return self.design.density

    def variables(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        found = parameters_at(self.design.years.scale, self.design.paths(positions))
        parts = {name: positions[..., self.design.owner == at] for at, name in enumerate(found)}
        found["coefficient"] = positions @ self.to_powers.T
        found[self.design.years.scale.law._own_name("constant")] = np.stack(
            [part[..., 0] for part in parts.values()], axis=-1
        )
        return found | {f"{n}_legendre": p[..., 1:] for n, p in parts.items() if p.shape[-1] > 1}


def design_of(
    model: Trend, times: np.ndarray, observations: Sequence[Observations | None], method: str
) -> PolynomialTransform:
    """With the priors for "nuts", and with none for "mle"."""
    posterior, degrees = method == "nuts", model._degrees
    years = Years(PolynomialScale(model.law, not posterior), observations, prior=posterior)
    owner = np.repeat(np.arange(len(degrees)), np.add(degrees, 1))
    order = np.concatenate([np.arange(degree + 1) for degree in degrees])
    precision = (order > 0) * posterior / model.priors["coefficient"].arguments["sigma"] ** 2
    design = Design(years, basis_at(times, max(degrees))[:, order], owner, precision)
    return PolynomialTransform(design, to_powers(model, times))


def find_maxima(
    design: Design, paths: Sequence[np.ndarray], rng: np.random.Generator
) -> list[LocalMode]:
    """The highest maximum and its close rivals.

    The first starts follow `paths`. Of the later ones, half are level paths from the priors and
    half are the best maxima so far, perturbed.
    """
    density, scale = design.density, design.years.scale

    def starts(count: int, known: Sequence[LocalMode]) -> np.ndarray:
        levels = prior_starts(scale, count // 2, rng)[:, None] * np.ones(design.years.shape)
        fresh = np.array([design.nearest(level) for level in levels])
        leaders = np.array([mode.position for mode in known[:3]]) if known else fresh
        near = leaders[np.arange(count // 2) % len(leaders)]
        near += rng.normal(0, 0.6, near.shape) * (rng.random(near.shape) < 0.4)
        return np.vstack([fresh, near])

    known = add_maxima(density, [], np.array([design.nearest(path) for path in paths]))
    modes = find_modes(
        density, starts, known=known, rounds=_ROUNDS, round_size=_STARTS_A_ROUND, highest=True
    )
    return close_rivals(modes, _RIVALS_WITHIN)[:_MOST_RIVALS]


def polynomial_posterior(transform: PolynomialTransform, starts: np.ndarray) -> Posterior:
    """The modes are optimised again from `starts`, which drops any at which BFGS had stalled."""
    names = list(transform.design.years.scale.law.priors)
    return MultimodalPosterior(
        transform=transform,
        tuning=Tuning(100, 0.9),
        modes=add_modes(transform.density, [], starts),
        roughness=SMOOTH,
        mode_parameters=lambda found: {name: found[name] for name in names},
    )
