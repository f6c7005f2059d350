"""Anchors the latent model's whitening transform at the mode of its shared parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayesmort.compiler.density import LogDensity, from_python, leading
from bayesmort.core.priors import Prior
from bayesmort.inference.modes import LocalMode, add_modes
from bayesmort.inference.optimise import negative_hessian
from bayesmort.inference.processes import HoppingInProcesses
from bayesmort.inference.sampling import Posterior
from bayesmort.models.latent.anchor import Estimates, find_anchor
from bayesmort.models.latent.counts import counts_of
from bayesmort.models.latent.hyper import Hyperparameters
from bayesmort.models.latent.panel import Panel
from bayesmort.models.latent.terms import EFFECT_SIZES, Terms
from bayesmort.models.latent.whitening import ConditionalWhitening, State
from bayesmort.util.threads import at_most

_ROUNDS, _STARTS = 3, 10
# No direction has much more variance than its standard normal prior, however flat it is at a mode.
_WIDEST = 2.0


@dataclass(frozen=True)
class LatentTransform:
    """The hyperparameters as they are, then the other shared coordinates whitened around `mode`."""

    posterior: ConditionalWhitening
    mode: np.ndarray
    scale: np.ndarray

    def position(self, white: np.ndarray) -> np.ndarray:
        position, own = white.astype(float), self._whitened
        position[own] = self.mode[own] + self.scale @ white[own]
        return position

    def __call__(self, white: np.ndarray, value_only: bool = False) -> tuple[float, np.ndarray]:
        value, gradient = _guarded(self.posterior, self.position(white), value_only)
        gradient[self._whitened] = gradient[self._whitened] @ self.scale
        return value, gradient

    @property
    def _whitened(self) -> slice:
        return slice(self.posterior.hyper.size, len(self.mode))

    @property
    def density(self) -> LogDensity:
        return from_python(self, self.posterior.size)

    @property
    def value_only(self) -> LogDensity:
        return from_python(partial(self, value_only=True), self.posterior.size)

    @property
    def marginal(self) -> LogDensity:
        """Of the hyperparameters, by Laplace's approximation."""
        return leading(self.density, self.posterior.hyper.size)

    def variables(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        lead, draws = positions.shape[:-1], {}
        # In this order, draws with the same hyperparameters follow each other.
        order = np.argsort(positions[..., 0], axis=None)
        for at in zip(*np.unravel_index(order, lead), strict=True) if lead else [()]:
            state = self.posterior.state(self.position(positions[at]))
            for name, value in _named(state, self.posterior.terms).items():
                if name not in draws:
                    # The largest variable is no more precise than the positions.
                    kind = positions.dtype if name == "deviation" else float
                    draws[name] = np.empty((*lead, *value.shape), kind)
                draws[name][at] = value
        return draws


def prepare(panel: Panel, terms: Terms, shape: str, priors: Mapping[str, Prior]) -> LatentTransform:
    """Alternates between the normal approximation and the mode of the shared parameters.

    With every z at zero the density is Laplace's approximation to their marginal posterior.
    """
    counts, hyper = counts_of(panel, terms.surface), Hyperparameters(terms, shape, priors)
    coordinates, weight = np.zeros(hyper.size), np.ones(len(panel.populations))
    pooled = (panel.deaths.sum((0, 1)) + 0.5) / (panel.exposure.sum((0, 1)) + 0.5)
    known: Estimates | np.ndarray = np.log((panel.deaths + 1) / (panel.exposure + 1 / pooled))
    mode = coordinates
    for _ in range(_ROUNDS):
        anchor = find_anchor(counts, terms, hyper.values(coordinates)[0], weight, known)
        posterior, known = ConditionalWhitening(counts, hyper, anchor), anchor.estimates
        start = np.zeros(posterior.shared_size)
        start[: hyper.size] = coordinates
        mode = _optimise(posterior, start)
        coordinates = mode[: hyper.size]
        weight = posterior.state(_padded(mode, posterior.size)).weight
    return LatentTransform(posterior, mode, _inverse_root_hessian(posterior, mode))


def latent_posterior(
    panel: Panel, terms: Terms, shape: str, priors: Mapping[str, Prior], rng: np.random.Generator
) -> Posterior:
    """Variation at a few ages can be persistent, local or noise, which makes for rival modes."""
    transform = prepare(panel, terms, shape, priors)
    marginal = transform.marginal
    starts = np.vstack([transform.mode[: marginal.size], rng.normal(size=(_STARTS, marginal.size))])
    with at_most(1):  # The density is Python code, which holds the lock.
        modes = add_modes(marginal, [], starts, tolerance=1e-3)
    marginal.raise_errors()
    return HoppingInProcesses(
        transform=transform,
        value_only=transform.value_only,
        modes=sorted(map(_within_prior, modes), key=lambda mode: -mode.log_mass),
        mode_parameters=lambda found: {name: v for name, v in found.items() if not v.ndim},
        auxiliary=[f"{name}_z" for name in terms.places],
    )


def _within_prior(mode: LocalMode) -> LocalMode:
    variances, directions = np.linalg.eigh(mode.scale @ mode.scale.T)
    covariance = directions * np.minimum(variances, _WIDEST) @ directions.T
    return LocalMode(mode.position, mode.log_density, np.linalg.cholesky(covariance))


def _named(state: State, terms: Terms) -> dict[str, np.ndarray]:
    """A state under the names of the PyMC model's variables."""
    p, sizes = dict(state.p), state.p["sizes"]
    names = np.array([block.size for block in terms.blocks])
    del p["sizes"]
    for name in dict.fromkeys(names.tolist()):
        p[name] = sizes[names == name] if name in EFFECT_SIZES else sizes[names == name][0]
    standard = state.coefficients / sizes[terms.block_of]
    p |= {f"{name}_z": standard[places] for name, places in terms.places.items()} | state.terms
    weights = {"weight": state.weight} if "nu" in state.p else {}
    surfaces = {"centre_surface": state.centre, "deviation": state.deviation}
    return {"centre": state.centre.mean()} | p | weights | surfaces


def _guarded(
    posterior: ConditionalWhitening, position: np.ndarray, value_only: bool = False
) -> tuple[float, np.ndarray]:
    """Minus infinity where a wild step overflows."""
    try:
        with np.errstate(all="ignore"):
            value, gradient = posterior(position, value_only)
    except np.linalg.LinAlgError:
        return -np.inf, np.zeros(len(position))
    if np.isfinite(value) and np.isfinite(gradient).all():
        return value, gradient
    return -np.inf, np.zeros(len(position))


def _padded(shared: np.ndarray, size: int) -> np.ndarray:
    return np.concatenate([shared, np.zeros(size - len(shared))])


def _marginal_loss(shared: np.ndarray, posterior: ConditionalWhitening) -> tuple[float, np.ndarray]:
    value, gradient = _guarded(posterior, _padded(shared, posterior.size))
    return -value, -gradient[: len(shared)]


def _optimise(posterior: ConditionalWhitening, start: np.ndarray) -> np.ndarray:
    from scipy.optimize import minimize

    # The box keeps the line search from steps that overflow; the next round moves it.
    box = np.column_stack([start - 2.0, start + 2.0])
    box[posterior.hyper.size :] *= 5
    options = {"maxiter": 150, "ftol": 0.0, "gtol": 0.02, "maxcor": 30}
    return minimize(
        _marginal_loss, start, (posterior,), "L-BFGS-B", jac=True, bounds=box, options=options
    ).x


def _inverse_root_hessian(posterior: ConditionalWhitening, mode: np.ndarray) -> np.ndarray:
    """Of the shared coordinates after the hyperparameters."""
    loss, own = partial(_marginal_loss, posterior=posterior), slice(posterior.hyper.size, None)
    sizes, directions = np.linalg.eigh(-negative_hessian(loss, mode, central=False)[own, own])
    return directions / np.sqrt(np.maximum(sizes, 1 / _WIDEST)) @ directions.T
