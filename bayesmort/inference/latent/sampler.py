"""Anchors the latent posterior's coordinates at its mode, and samples it."""

import ctypes
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bayesmort.inference.compiled.density import Density
from bayesmort.inference.diagnostics import Diagnostics, check_draws
from bayesmort.inference.latent.counts import Counts
from bayesmort.inference.latent.hyper import Hyperparameters
from bayesmort.inference.latent.panel import Panel
from bayesmort.inference.latent.posterior import Anchor, Posterior, State
from bayesmort.inference.latent.surface import Surface, Values
from bayesmort.inference.nuts import run_nuts
from bayesmort.inference.progress import Report
from bayesmort.inference.settings import Settings
from bayesmort.priors import Prior

_ROUNDS = 3
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)


@dataclass(frozen=True)
class Target:
    """The posterior with its shared coordinates moved to `mode` and whitened by `scale`."""

    posterior: Posterior
    mode: np.ndarray
    scale: np.ndarray

    def position(self, white: np.ndarray) -> np.ndarray:
        shared = len(self.mode)
        return np.concatenate([self.mode + self.scale @ white[:shared], white[shared:]])

    def __call__(self, white: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = _guarded(self.posterior, self.position(white))
        gradient[: len(self.mode)] = gradient[: len(self.mode)] @ self.scale
        return value, gradient


@dataclass(frozen=True)
class Sample:
    """The model's variables and the sampler's statistics, each over (chain, draw, ...)."""

    draws: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]
    diagnostics: Diagnostics


def prepare(panel: Panel, surface: Surface, shape: str, priors: Mapping[str, Prior]) -> Target:
    """Alternates between the normal approximation and the mode of the shared parameters.

    With every z at zero the density is Laplace's approximation to their marginal posterior.
    """
    counts, hyper = Counts(panel, surface), Hyperparameters(surface, shape, priors)
    coordinates, weight = np.zeros(hyper.size), np.ones(len(panel.populations))
    pooled = (panel.deaths.sum((0, 1)) + 0.5) / (panel.exposure.sum((0, 1)) + 0.5)
    log_rate = np.log((panel.deaths + 1) / (panel.exposure + 1 / pooled))
    mode = coordinates
    for _ in range(_ROUNDS):
        anchor, log_rate = _anchor(counts, hyper.values(coordinates)[0], weight, log_rate)
        posterior = Posterior(counts, hyper, anchor)
        start = np.zeros(posterior.shared_size)
        start[: hyper.size] = coordinates
        mode = _climb(posterior, start)
        coordinates = mode[: hyper.size]
        weight = posterior.state(_padded(mode, posterior.size)).weight
    return Target(posterior, mode, _inverse_root_curvature(posterior, mode))


def sample(target: Target, settings: Settings, report: Report, *, may_lengthen: bool) -> Sample:
    """Samples, and once more with smaller steps if that may mend what the checks found."""
    # In these coordinates a quarter turn of the orbit gives a fresh draw, and it takes 7 steps up
    # to a few thousand dimensions. Left to itself, NUTS goes on to half a turn at twice the cost.
    depth = 3 if target.posterior.size <= 2500 else 4
    tune = min(max(settings.draws, 100), 200)
    result = _run(
        target, settings, partial(report, "Sampling"), tune=tune, maxdepth=depth, target_accept=0.75
    )
    if result.diagnostics.divergences or (may_lengthen and not result.diagnostics.ok):
        accept, deeper = (0.97, 2) if result.diagnostics.divergences else (0.9, 1)
        again = partial(report, "Sampling again, with smaller steps")
        return _run(
            target, settings, again, tune=2 * tune, maxdepth=depth + deeper, target_accept=accept
        )
    return result


def _run(
    target: Target, settings: Settings, on_progress: Callable[[float], None], **tuning: Any
) -> Sample:
    size, lead = target.posterior.size, (settings.chains, settings.draws)
    density, errors = _as_density(target, size)
    try:
        chains = run_nuts(
            density,
            # A draw from the normal approximation, so that the chains start apart.
            lambda rng: rng.standard_normal(size),
            seed=settings.seed,
            chains=settings.chains,
            draws=settings.draws,
            cores=1,  # The gradient holds Python's lock, so threads would only queue for it.
            on_progress=on_progress,
            **tuning,
        )
    finally:
        if errors:
            raise errors[0]
    draws: dict[str, np.ndarray] = {}
    for index in np.ndindex(lead):
        state = target.posterior.state(target.position(chains.positions[index]))
        for name, value in variables(state).items():
            if name not in draws:
                draws[name] = np.empty((*lead, *value.shape))
            draws[name][index] = value
    divergences = int(chains.statistics["diverging"].sum())
    return Sample(draws, chains.statistics, check_draws(draws, divergences))


def variables(state: State) -> dict[str, np.ndarray]:
    """A state under the names of the PyMC model's variables."""
    weights = {"weight": state.weight} if "nu" in state.p else {}
    surfaces = {"centre_surface": state.centre, "deviation": state.deviation}
    return {"centre": state.centre.mean()} | state.p | weights | surfaces


def _anchor(
    counts: Counts, p: Values, weight: np.ndarray, log_rate: np.ndarray
) -> tuple[Anchor, np.ndarray]:
    """Fisher scoring for the centre and the deviations, with the other parameters fixed."""
    surface = counts.surface
    covariance, shape = surface.covariance(p), surface.noise_shape(p)
    precision = weight[:, None, None] * np.linalg.inv(covariance)
    prior_precision = np.linalg.inv(surface.centre_prior[1])
    for _ in range(50):
        quadratic = counts.quadratic(log_rate, shape)
        conditional = np.linalg.inv(quadratic.information + precision)
        passed_on = precision @ conditional
        of_centre = np.linalg.inv(prior_precision + (passed_on @ quadratic.information).sum(0))
        score = np.einsum("jkl,jl->k", passed_on, quadratic.score)
        centre = of_centre @ (score + prior_precision @ surface.centre_prior[0])
        at_knots = np.einsum("jkl,jl->jk", conditional, quadratic.score + precision @ centre)
        change = surface.expand(at_knots) - log_rate
        log_rate = log_rate + np.clip(change, -1, 1)  # A full step can overshoot an exponential.
        if np.abs(change).max() < 1e-3:
            break
    excess, directions = np.linalg.eigh(of_centre - covariance / len(weight))
    centre_noise = directions * np.maximum(excess, 0) @ directions.T
    determined = np.einsum("jkl,jlk->j", conditional, quadratic.information).mean()
    return Anchor(quadratic, centre, centre_noise, determined), log_rate


def _guarded(posterior: Posterior, position: np.ndarray) -> tuple[float, np.ndarray]:
    """Minus infinity where a wild step overflows."""
    try:
        with np.errstate(all="ignore"):
            value, gradient = posterior(position)
    except np.linalg.LinAlgError:
        return -np.inf, np.zeros(len(position))
    if np.isfinite(value) and np.isfinite(gradient).all():
        return value, gradient
    return -np.inf, np.zeros(len(position))


def _padded(shared: np.ndarray, size: int) -> np.ndarray:
    return np.concatenate([shared, np.zeros(size - len(shared))])


def _marginal_loss(shared: np.ndarray, posterior: Posterior) -> tuple[float, np.ndarray]:
    value, gradient = _guarded(posterior, _padded(shared, posterior.size))
    return -value, -gradient[: len(shared)]


def _climb(posterior: Posterior, start: np.ndarray) -> np.ndarray:
    from scipy.optimize import minimize

    # The box keeps the line search from steps that overflow; the next round moves it.
    box = np.column_stack([start - 2.0, start + 2.0])
    box[posterior.hyper.size :] *= 5
    options = {"maxiter": 150, "ftol": 0.0, "gtol": 0.02, "maxcor": 30}
    return minimize(
        _marginal_loss, start, (posterior,), "L-BFGS-B", jac=True, bounds=box, options=options
    ).x


def _inverse_root_curvature(posterior: Posterior, mode: np.ndarray) -> np.ndarray:
    step, base = 1e-4, _marginal_loss(mode, posterior)[1]
    rows = np.array([_marginal_loss(x, posterior)[1] for x in mode + step * np.eye(len(mode))])
    curvature, directions = np.linalg.eigh((rows - base + (rows - base).T) / (2 * step))
    # No direction is much wider than its standard normal prior, however flat it is at the mode.
    return directions / np.sqrt(np.maximum(curvature, 0.5)) @ directions.T


def _as_density(
    function: Callable[[np.ndarray], tuple[float, np.ndarray]], size: int
) -> tuple[Density, list[BaseException]]:
    """A Python function behind the C signature that the sampler calls, and the errors it meets."""
    vector, errors = ctypes.c_double * size, []

    def call(_: int, position: int, gradient_out: int, value_out: int, __: int) -> int:
        try:
            value, gradient = function(np.frombuffer(vector.from_address(position)))
        except BaseException as error:  # ctypes would print it and carry on with garbage.
            errors.append(error)
            return -1
        np.frombuffer(vector.from_address(gradient_out))[:] = gradient
        ctypes.c_double.from_address(value_out).value = value
        return 0 if np.isfinite(value) else 3

    callback = _CALLBACK(call)
    address = ctypes.cast(callback, ctypes.c_void_p).value
    assert address is not None
    return Density(address, np.zeros(1, np.int64), size, callback), errors
