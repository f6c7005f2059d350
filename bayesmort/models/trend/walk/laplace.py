"""The modes of a random walk's posterior: Newton steps for the path, Laplace for the settings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesmort.inference.optimise import negative_hessian, with_eigenvalues_from
from bayesmort.inference.whitening import GaussianApproximation
from bayesmort.models.trend.walk.whitening import Walk, WalkTransform

_MOST_ROUNDS, _SETTLED_WITHIN, SAME_WITHIN, _HOPELESS = 80, 0.03, 0.15, 100.0
# A quadratic says nothing of a direction in which it is flat, so steps are damped at least so much.
_LEAST_DAMPING = 1e-3
_MOST_LOG_VOLUME, _MOST_QUADRATIC = 1e3, 1e12
_FLATTEST_PRIOR, _PRIOR_SDS = 0.1, 5.0


@dataclass(frozen=True)
class PathMode:
    """The best path for its settings, and Laplace's approximation to their log posterior."""

    transform: WalkTransform
    path: np.ndarray
    settings: np.ndarray
    log_density: float

    def holds(self, path: np.ndarray) -> bool:
        return bool(np.abs(path - self.path).max() < SAME_WITHIN)


def approximate_around(
    walk: Walk, paths: np.ndarray, hessian_count: int = 1
) -> GaussianApproximation:
    """The mean gradient at the paths, and the mean Hessian at `hessian_count` of them."""
    years, (count, _, size) = walk.years, walk.nodes
    gradients, precisions = np.zeros(walk.nodes), np.zeros((*walk.nodes, size))
    gradients[:, 0] = np.mean([years(path[:, 0])[1] for path in paths], axis=0)
    some = paths[:: max(len(paths) // hessian_count, 1)]
    mean = np.mean([negative_hessian(years, path[:, 0], central=False) for path in some], axis=0)
    precisions[:, 0] = with_eigenvalues_from(mean, _FLATTEST_PRIOR / count)
    return GaussianApproximation(paths.mean(axis=0), gradients, precisions)


def transform_at(
    walk: Walk, approximation: GaussianApproximation, settings: np.ndarray
) -> WalkTransform:
    """The transform whose origin is these settings, with plain axes."""
    size, time = walk.nodes[2], walk.times - walk.times.mean()
    line = np.column_stack([np.ones_like(time), time])
    information = np.einsum("ta,tb,tnij->aibj", line, line, approximation.precision)
    # What the data would leave unknown of the drifts if the path were a straight line.
    floor = np.sqrt(np.diag(np.linalg.inv(information.reshape(2 * size, -1)))[size:])
    origin = np.concatenate([np.zeros(size), settings[size:]])
    return WalkTransform(walk, approximation, settings[:size], floor, origin, np.eye(len(settings)))


def optimise_walk(walk: Walk, path: np.ndarray, known: Sequence[PathMode] = ()) -> PathMode | None:
    """The mode reached from a path; None if it leads to a known one, or stays far below them."""
    settings, damping, log_densities = _settings_for(walk, path), 1.0, [-np.inf]
    best = max((mode.log_density for mode in known), default=-np.inf)
    for done in range(_MOST_ROUNDS):
        transform = transform_at(walk, approximate_around(walk, path[None]), settings)
        # The approximation is trusted with the settings only once the path is near its data.
        if done >= 3:
            settings = _best_settings(transform)
            transform = transform_at(walk, transform.approximation, settings)
        path, damping = _newton_step(transform, settings, damping)
        log_densities.append(_log_density(transform, path, settings))
        if any(mode.holds(path) for mode in known):
            return None
        if done > 5:
            if not np.isfinite(log_densities[-1]):
                return None
            pace = max(log_densities[-4:]) - min(log_densities[-4:])
            if best - log_densities[-1] > _HOPELESS + 10 * pace:
                return None
            if not pace > _SETTLED_WITHIN:
                break
    return (
        PathMode(transform, path, settings, log_densities[-1])
        if np.isfinite(log_densities[-1])
        else None
    )


def whitened(transform: WalkTransform) -> WalkTransform:
    """Centred on the settings that its approximation favours, with their spread as its axes."""
    transform = transform_at(
        transform.walk, transform.approximation, _best_settings(transform, steps=200)
    )
    marginal = _Marginal(transform)
    precision = negative_hessian(marginal, np.zeros(len(transform.origin)), central=False)
    return replace(
        transform, axes=np.linalg.cholesky(np.linalg.inv(with_eigenvalues_from(precision, 0.5)))
    )


class _Marginal:
    """The log posterior of the settings if the approximation were exact, and its gradient."""

    def __init__(self, transform: WalkTransform) -> None:
        self.density = replace(transform, normal=True).density
        self.zeros = np.zeros(transform.path_size)

    def __call__(self, shift: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self.density(np.concatenate([self.zeros, shift]))
        return value, gradient[len(self.zeros) :]


def _best_settings(transform: WalkTransform, steps: int = 6) -> np.ndarray:
    from scipy.optimize import minimize

    marginal, start = _Marginal(transform), np.zeros(len(transform.origin))

    def loss(shift: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = marginal(shift)
        return -max(value, -1e30), -gradient

    # Far from the mode an approximation can ask for anything, so moves are short and bounded.
    mean, sd = transform.walk.priors
    room = np.clip(mean + _PRIOR_SDS * sd - transform.origin, 0.0, 2.0)
    limits = [
        (-2.0, 2.0 if index < len(transform.anchor) else most) for index, most in enumerate(room)
    ]
    found = minimize(loss, start, jac=True, bounds=limits, options={"maxiter": steps}).x
    return transform.unfold(np.concatenate([marginal.zeros, found]))[1]


def _newton_step(
    transform: WalkTransform, settings: np.ndarray, damping: float
) -> tuple[np.ndarray, float]:
    """A damped step (Marquardt 1963) from the approximation's centre, and the next damping."""
    walk, approximation = transform.walk, transform.approximation
    log_density = walk.log_density(approximation.centre, settings)
    for _ in range(10):
        damped = replace(
            approximation, precision=approximation.precision + damping * np.eye(walk.nodes[2])
        )
        path = replace(transform, approximation=damped).unfold(
            np.zeros(transform.path_size + len(settings))
        )[0]
        if walk.log_density(path, settings) >= log_density:
            return path, max(damping / 4, _LEAST_DAMPING)
        damping = max(damping * 6, 0.3)
    return approximation.centre, 1.0


def _log_density(transform: WalkTransform, path: np.ndarray, settings: np.ndarray) -> float:
    """The exact density at the path, with the volume that the approximation gives."""
    walk, approximation = transform.walk, transform.approximation
    zeros = np.zeros(transform.density.size)
    top = transform.unfold(zeros)[0]
    shift = top - approximation.centre
    quadratic = (
        shift
        * (approximation.gradient - 0.5 * (approximation.precision @ shift[..., None])[..., 0])
    ).sum()
    volume = (
        replace(transform, normal=True).density(zeros)[0]
        - quadratic
        - walk.log_prior(top, settings)
    )
    # Far from the data the terms are huge, and their difference is rounding error.
    if not abs(volume) < _MOST_LOG_VOLUME * path.size or not abs(quadratic) < _MOST_QUADRATIC:
        return -np.inf
    return volume + walk.log_density(path, settings)


def _settings_for(walk: Walk, path: np.ndarray) -> np.ndarray:
    """Settings under which the path is plausible."""
    level, gaps = path[:, -1], np.diff(walk.times)[:, None]
    drift = (level[-1] - level[0]) / gaps.sum()
    steps = np.sqrt(((np.diff(level, axis=0) - drift * gaps) ** 2 / gaps).mean(axis=0))
    parts = [drift, np.log(np.clip(steps, 0.03, 0.3))]
    if walk.shocks:
        sizes = np.sqrt(((path[:, 0] - level) ** 2).mean(axis=1))
        parts += [np.full(len(drift), np.log(0.02)), np.log(np.maximum(sizes / 0.05, 1.0))]
    return np.concatenate(parts)
