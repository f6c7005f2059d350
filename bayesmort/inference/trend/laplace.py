"""The modes of a random walk's posterior: Newton steps for the path, Laplace for the settings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesmort.inference.trend.chain import Chart, Sites, Walk
from bayesmort.inference.trend.years import curvature_of

_MOST_ROUNDS, _SETTLED_WITHIN, SAME_WITHIN, _HOPELESS = 80, 0.03, 0.15, 100.0
# A quadratic says nothing of a direction in which it is flat, so steps are damped at least so much.
_LEAST_DAMPING = 1e-3
_MOST_LOG_VOLUME, _MOST_QUADRATIC = 1e3, 1e12
_FLATTEST_PRIOR, _PRIOR_SDS = 0.1, 5.0


@dataclass(frozen=True)
class Summit:
    """The best path for its settings, and Laplace's approximation to their log posterior."""

    chart: Chart
    path: np.ndarray
    settings: np.ndarray
    height: float

    def holds(self, path: np.ndarray) -> bool:
        return bool(np.abs(path - self.path).max() < SAME_WITHIN)


def sites_around(walk: Walk, paths: np.ndarray, curved: int = 1) -> Sites:
    """The mean slope at the paths, and the mean curvature at `curved` of them."""
    years, (count, _, size) = walk.years, walk.nodes
    slopes, curvatures = np.zeros(walk.nodes), np.zeros((*walk.nodes, size))
    slopes[:, 0] = np.mean([years(path[:, 0])[1] for path in paths], axis=0)
    some = paths[:: max(len(paths) // curved, 1)]
    mean = np.mean([curvature_of(years, path[:, 0]) for path in some], axis=0)
    curvatures[:, 0] = concave(mean, _FLATTEST_PRIOR / count)
    return Sites(paths.mean(axis=0), slopes, curvatures)


def chart_at(walk: Walk, sites: Sites, settings: np.ndarray) -> Chart:
    """The chart whose origin is these settings, with plain axes."""
    size, time = walk.nodes[2], walk.times - walk.times.mean()
    line = np.column_stack([np.ones_like(time), time])
    information = np.einsum("ta,tb,tnij->aibj", line, line, sites.curvatures)
    # What the data would leave unknown of the drifts if the path were a straight line.
    floor = np.sqrt(np.diag(np.linalg.inv(information.reshape(2 * size, -1)))[size:])
    origin = np.concatenate([np.zeros(size), settings[size:]])
    return Chart(walk, sites, settings[:size], floor, origin, np.eye(len(settings)))


def climb_walk(walk: Walk, path: np.ndarray, known: Sequence[Summit] = ()) -> Summit | None:
    """The mode reached from a path; None if it leads to a known one, or stays far below them."""
    settings, damping, heights = _settings_for(walk, path), 1.0, [-np.inf]
    best = max((summit.height for summit in known), default=-np.inf)
    for done in range(_MOST_ROUNDS):
        chart = chart_at(walk, sites_around(walk, path[None]), settings)
        # The sites are trusted with the settings only once the path has come near its data.
        if done >= 3:
            settings = _best_settings(chart)
            chart = chart_at(walk, chart.sites, settings)
        path, damping = _newton_step(chart, settings, damping)
        heights.append(_height(chart, path, settings))
        if any(summit.holds(path) for summit in known):
            return None
        if done > 5:
            if not np.isfinite(heights[-1]):
                return None
            pace = max(heights[-4:]) - min(heights[-4:])
            if best - heights[-1] > _HOPELESS + 10 * pace:
                return None
            if not pace > _SETTLED_WITHIN:
                break
    return Summit(chart, path, settings, heights[-1]) if np.isfinite(heights[-1]) else None


def whitened(chart: Chart) -> Chart:
    """The chart centred on the settings that its sites favour, with their spread as its axes."""
    chart = chart_at(chart.walk, chart.sites, _best_settings(chart, steps=200))
    marginal = _Marginal(chart)
    curvature = curvature_of(marginal, np.zeros(len(chart.origin)))
    return replace(chart, axes=np.linalg.cholesky(np.linalg.inv(concave(curvature, 0.5))))


class _Marginal:
    """The log posterior of a chart's settings if its sites were exact, and its gradient."""

    def __init__(self, chart: Chart) -> None:
        self.density, self.zeros = replace(chart, normal=True).density, np.zeros(chart.path_size)

    def __call__(self, shift: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = self.density(np.concatenate([self.zeros, shift]))
        return value, slope[len(self.zeros) :]


def _best_settings(chart: Chart, steps: int = 6) -> np.ndarray:
    from scipy.optimize import minimize

    marginal, start = _Marginal(chart), np.zeros(len(chart.origin))

    def loss(shift: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = marginal(shift)
        return -max(value, -1e30), -slope

    # Sites from far off the mode can ask for anything, so moves are short and stay in the priors.
    mean, sd = chart.walk.priors
    room = np.clip(mean + _PRIOR_SDS * sd - chart.origin, 0.0, 2.0)
    limits = [(-2.0, 2.0 if index < len(chart.anchor) else most) for index, most in enumerate(room)]
    found = minimize(loss, start, jac=True, bounds=limits, options={"maxiter": steps}).x
    return chart.unfold(np.concatenate([marginal.zeros, found]))[1]


def _newton_step(chart: Chart, settings: np.ndarray, damping: float) -> tuple[np.ndarray, float]:
    """Levenberg and Marquardt's step from the sites' centre, and the damping for the next."""
    walk, sites = chart.walk, chart.sites
    height = walk.log_density(sites.centre, settings)
    for _ in range(10):
        damped = replace(sites, curvatures=sites.curvatures + damping * np.eye(walk.nodes[2]))
        path = replace(chart, sites=damped).unfold(np.zeros(chart.path_size + len(settings)))[0]
        if walk.log_density(path, settings) >= height:
            return path, max(damping / 4, _LEAST_DAMPING)
        damping = max(damping * 6, 0.3)
    return sites.centre, 1.0


def _height(chart: Chart, path: np.ndarray, settings: np.ndarray) -> float:
    """The exact density at the path, with the volume that the sites give."""
    walk, sites, zeros = chart.walk, chart.sites, np.zeros(chart.density.size)
    top = chart.unfold(zeros)[0]
    shift = top - sites.centre
    quadratic = (shift * (sites.slopes - 0.5 * (sites.curvatures @ shift[..., None])[..., 0])).sum()
    volume = replace(chart, normal=True).density(zeros)[0] - quadratic - walk.ties(top, settings)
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


def concave(curvature: np.ndarray, least: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(np.nan_to_num(curvature))
    return (vectors * np.maximum(values, least)[..., None, :]) @ np.swapaxes(vectors, -1, -2)
