"""Each population's log-likelihood as a newcomer, for leave-one-population-out comparison.

Conditional on a population's own deviation, or on the centre that it helped to place, importance
sampling cannot remove it. Both are integrated out here, with the likelihood replaced by its normal
approximation at the posterior mean. Only the few shared parameters are left to be reweighted.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayesmort.inference.latent.counts import Counts
from bayesmort.inference.latent.panel import Panel
from bayesmort.inference.latent.posterior import times
from bayesmort.inference.latent.sampler import prepare, sample
from bayesmort.inference.latent.surface import HALF_NORMAL_MEAN, Surface, Values, slant_of
from bayesmort.inference.progress import silent
from bayesmort.inference.settings import Settings
from bayesmort.priors import Prior

_LOG_WEIGHTS = np.linspace(-8, 3, 133)
_DRAWS_FOR_CONSTANT = 100
_REFIT_DRAWS = 150
# With this many draws that could belong to either fit, an elpd is good to about 0.2.
_LEAST_OVERLAP = 25


class Newcomers:
    """The normal approximation, made at a fit's draws (whose chains are laid end to end)."""

    def __init__(self, panel: Panel, surface: Surface, draws: Values) -> None:
        self._panel, self._surface, counts = panel, surface, Counts(panel, surface)
        at_knots = draws["centre_surface"][:, None] + draws["deviation"]
        # The noise says nothing on the latent shape, so it stays at its mean.
        shape = 1 / np.atleast_2d(1 / surface.noise_shape(draws)).mean(0)
        quadratic = counts.quadratic(surface.expand(at_knots.mean(0)), shape)

        # It is the likelihood of observing `seen` = design·θ + standard normal errors.
        information, directions = np.linalg.eigh(quadratic.information)
        informed = information > 1e-10 * information.max(1, keepdims=True)
        root = np.sqrt(np.where(informed, information, 1.0))
        self._design = directions.swapaxes(1, 2) * (root * informed)[..., None]
        self._seen = times(directions.swapaxes(1, 2), quadratic.score) * informed / root
        constants = [
            counts.by_population(x, shape) + ((self._seen - times(self._design, x)) ** 2).sum(1) / 2
            for x in at_knots[:: max(1, len(at_knots) // _DRAWS_FOR_CONSTANT)]
        ]
        self._constant = np.mean(constants, axis=0)

    def log_likelihood(self, draws: Values, rng: np.random.Generator) -> np.ndarray:
        """log p(own deaths | the others' deaths, shared parameters), over (draw, population)."""
        each = (dict(zip(draws, row, strict=True)) for row in zip(*draws.values(), strict=True))
        terms = [_left_out(self._surface, self._design, self._seen, p, rng) for p in each]
        return np.array(terms) + self._constant

    def refitted(
        self,
        population: int,
        terms: np.ndarray,
        shape: str,
        priors: Mapping[str, Prior],
        rng: np.random.Generator,
    ) -> tuple[float, bool]:
        """The population's elpd from a short fit without its deaths, and whether to trust it.

        `terms` is its log-likelihood at the draws of the whole fit.
        """
        others = (np.arange(len(self._seen)) != population)[:, None, None]
        panel = self._panel
        panel = replace(panel, deaths=panel.deaths * others, exposure=panel.exposure * others)
        settings = Settings(int(rng.integers(2**31)), _REFIT_DRAWS, 2, 1, progress=False)
        target = prepare(panel, self._surface, shape, priors)
        refit = sample(target, settings, silent, may_lengthen=False)
        draws = {name: np.concatenate(chains) for name, chains in refit.draws.items()}
        elpd, overlap = _bridge(terms, self.log_likelihood(draws, rng)[:, population])
        return elpd, overlap >= _LEAST_OVERLAP and not refit.diagnostics.divergences


def _bridge(with_it: np.ndarray, without: np.ndarray) -> tuple[float, float]:
    """Meng and Wong's log ratio of two posteriors' constants, and how many draws they share."""
    from scipy.optimize import brentq
    from scipy.special import expit

    odds = np.concatenate([with_it, without]) + np.log(len(with_it) / len(without))
    ratio = brentq(lambda x: expit(odds - x).sum() - len(with_it), odds.min() - 20, odds.max() + 20)
    return ratio, float(expit(odds[len(with_it) :] - ratio).sum())


def _left_out(
    surface: Surface, design: np.ndarray, seen: np.ndarray, p: Values, rng: np.random.Generator
) -> np.ndarray:
    from scipy.special import log_ndtr, logsumexp

    c, identity, transposed = HALF_NORMAL_MEAN, np.eye(surface.size), design.swapaxes(1, 2)
    covariance = surface.covariance(p)
    slant = slant_of(covariance, p.get("skew", np.float64(0)))
    normal_part = covariance - (1 - c**2) * np.outer(slant, slant)
    of_deviation, seen_slant = design @ normal_part @ transposed, design @ slant
    others = seen
    if "skew" in p:
        half_normal = _half_normal_parts(p["deviation"] + c * slant, normal_part, slant, rng)
        others = seen - (half_normal - c)[:, None] * seen_slant

    # What each population says about the centre, and so what all but one do.
    weight = p["weight"][:, None, None] if "nu" in p else 1.0
    gain = np.linalg.solve(identity + of_deviation / weight, design).swapaxes(1, 2)
    precisions, scores = gain @ design, times(gain, others)
    prior_mean, prior_covariance = surface.centre_prior
    prior_precision = np.linalg.inv(prior_covariance)
    of_centre = np.linalg.inv(prior_precision + precisions.sum(0) - precisions)
    centre = times(of_centre, prior_precision @ prior_mean + scores.sum(0) - scores)

    # In these coordinates the newcomer's observations are independent at any weight.
    factor = np.linalg.cholesky(identity + design @ of_centre @ transposed)
    whiten = np.linalg.inv(factor)
    variance, directions = np.linalg.eigh(whiten @ of_deviation @ whiten.swapaxes(1, 2))
    rotate, variance = directions.swapaxes(1, 2) @ whiten, np.maximum(variance, 0)
    residual = times(rotate, seen - times(design, centre) + c * seen_slant)
    total = 1 + variance * (np.exp(-_LOG_WEIGHTS)[:, None, None] if "nu" in p else 1.0)
    value = -(np.log(total) + residual**2 / total).sum(-1) / 2
    if "nu" in p:
        prior = p["nu"] / 2 * (_LOG_WEIGHTS - np.exp(_LOG_WEIGHTS))
        value = logsumexp(value + prior[:, None], axis=0) - logsumexp(prior)
    if "skew" in p:
        loading = times(rotate, seen_slant)
        precision = 1 + (loading**2 / total).sum(1)
        pull = (loading * residual / total).sum(1) / np.sqrt(precision)
        value += np.log(2) + log_ndtr(pull) + (pull**2 - np.log(precision)) / 2
    return value - np.log(factor.diagonal(0, 1, 2)).sum(1)


def _half_normal_parts(
    shifted: np.ndarray, normal_part: np.ndarray, slant: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A draw of each population's u, where shifted = slant·u + normal and u is half-normal."""
    from scipy.special import log_ndtr, ndtri_exp

    lean = np.linalg.solve(normal_part, slant)
    root = np.sqrt(1 + lean @ slant)
    mean = shifted @ lean / root
    return (mean - ndtri_exp(log_ndtr(mean) - rng.exponential(size=len(mean)))) / root
