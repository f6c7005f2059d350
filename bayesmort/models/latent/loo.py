"""Each population's log-likelihood when it is held out, for comparison by LOO.

Conditional on a population's own deviation, or on the centre that it helped to place, importance
sampling cannot remove it. Both are integrated out here, with the likelihood replaced by its normal
approximation at the posterior mean. Only the few shared parameters are left to be reweighted.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.priors import Prior
from bayesmort.fits.cell_loo import LEAST_OVERLAP
from bayesmort.inference.evidence import bridge
from bayesmort.inference.loo import psis, repair
from bayesmort.inference.sampling import sample_posterior
from bayesmort.inference.settings import Job, Settings
from bayesmort.inference.whitening import times
from bayesmort.models.latent.counts import counts_of
from bayesmort.models.latent.panel import Panel
from bayesmort.models.latent.posterior import latent_posterior
from bayesmort.models.latent.surface import HALF_NORMAL_MEAN, Surface, Values, slant_of
from bayesmort.models.latent.terms import Terms
from bayesmort.util.progress import Report
from bayesmort.util.summaries import flat_draws, thinned

_LOG_WEIGHTS = np.linspace(-8, 3, 133)
_DRAWS_FOR_CONSTANT = 100
_REFIT_DRAWS = 150
_SCORED_DRAWS = 1000


class HeldOutPopulations:
    """The normal approximation, made at a fit's draws (whose chains are laid end to end)."""

    def __init__(self, panel: Panel, terms: Terms, draws: Values) -> None:
        surface, self._panel, self._terms = terms.surface, panel, terms
        counts, step = counts_of(panel, surface), len(draws["centre"]) // _DRAWS_FOR_CONSTANT
        at_knots = terms.at_knots(draws)
        # The noise and the shared terms say nothing on the latent shape: they stay at their means.
        shape = 1 / np.atleast_2d(1 / surface.noise_shape(draws)).mean(0)
        shared = terms.shared_part({name: values.mean(0) for name, values in draws.items()})
        log_rate = surface.expand(at_knots.mean(0))
        approximation = counts.in_knots(log_rate, *counts.scoring(log_rate + shared, shape))

        # It is the likelihood of observing `pseudo` = design·θ + standard normal errors.
        information, directions = np.linalg.eigh(approximation.precision)
        informed = information > 1e-10 * information.max(1, keepdims=True)
        root = np.sqrt(np.where(informed, information, 1.0))
        self._design = directions.swapaxes(1, 2) * (root * informed)[..., None]
        self._pseudo = times(directions.swapaxes(1, 2), approximation.linear_term) * informed / root
        constants = [
            counts.by_population(surface.expand(x) + shared, shape)
            + ((self._pseudo - times(self._design, x)) ** 2).sum(1) / 2
            for x in at_knots[:: max(1, step)]
        ]
        self._constant = np.mean(constants, axis=0)

    def log_likelihood(self, draws: Values, rng: np.random.Generator) -> np.ndarray:
        """log p(own deaths | the others' deaths, shared parameters), over (draw, population)."""
        each = (dict(zip(draws, row, strict=True)) for row in zip(*draws.values(), strict=True))
        found = []
        for p in each:
            pseudo = self._pseudo - times(self._design, self._terms.covariate_means(p))
            found.append(_left_out(self._terms.surface, self._design, pseudo, p, rng))
        return np.array(found) + self._constant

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
        panel = self._panel.without(population)
        settings = Settings(0, _REFIT_DRAWS, 2, 1, progress=False)
        posterior = latent_posterior(panel, self._terms, shape, priors, rng)
        refit = sample_posterior(posterior, Job(settings, rng))
        draws = {name: np.concatenate(chains) for name, chains in refit.variables.items()}
        elpd, overlap = bridge(terms, self.log_likelihood(draws, rng)[:, population])
        return elpd, overlap >= LEAST_OVERLAP and not refit.diagnostics.divergences


def _left_out(
    surface: Surface, design: np.ndarray, pseudo: np.ndarray, p: Values, rng: np.random.Generator
) -> np.ndarray:
    from scipy.special import log_ndtr, logsumexp

    c, identity, transposed = HALF_NORMAL_MEAN, np.eye(surface.size), design.swapaxes(1, 2)
    covariance = surface.covariance(p)
    slant = slant_of(covariance, p.get("skew", np.float64(0)))
    normal_part = covariance - (1 - c**2) * np.outer(slant, slant)
    of_deviation, pseudo_slant = design @ normal_part @ transposed, design @ slant
    others = pseudo
    if "skew" in p:
        half_normal = _half_normal_parts(p["deviation"] + c * slant, normal_part, slant, rng)
        others = pseudo - (half_normal - c)[:, None] * pseudo_slant

    # What each population says about the centre, and so what all but one do.
    weight = p["weight"][:, None, None] if "nu" in p else 1.0
    gain = np.linalg.solve(identity + of_deviation / weight, design).swapaxes(1, 2)
    precisions, scores = gain @ design, times(gain, others)
    prior_mean, prior_covariance = surface.centre_prior
    prior_precision = np.linalg.inv(prior_covariance)
    of_centre = np.linalg.inv(prior_precision + precisions.sum(0) - precisions)
    centre = times(of_centre, prior_precision @ prior_mean + scores.sum(0) - scores)

    # In these coordinates the held-out population's observations are independent at any weight.
    factor = np.linalg.cholesky(identity + design @ of_centre @ transposed)
    whiten = np.linalg.inv(factor)
    variance, directions = np.linalg.eigh(whiten @ of_deviation @ whiten.swapaxes(1, 2))
    rotate, variance = directions.swapaxes(1, 2) @ whiten, np.maximum(variance, 0)
    residual = times(rotate, pseudo - times(design, centre) + c * pseudo_slant)
    total = 1 + variance * (np.exp(-_LOG_WEIGHTS)[:, None, None] if "nu" in p else 1.0)
    value = -(np.log(total) + residual**2 / total).sum(-1) / 2
    if "nu" in p:
        prior = p["nu"] / 2 * (_LOG_WEIGHTS - np.exp(_LOG_WEIGHTS))
        value = logsumexp(value + prior[:, None], axis=0) - logsumexp(prior)
    if "skew" in p:
        loading = times(rotate, pseudo_slant)
        precision = 1 + (loading**2 / total).sum(1)
        score = (loading * residual / total).sum(1) / np.sqrt(precision)
        value += np.log(2) + log_ndtr(score) + (score**2 - np.log(precision)) / 2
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


def loo_by_population(
    panel: Panel,
    terms: Terms,
    posterior: xr.Dataset,
    model: Any,
    rng: np.random.Generator,
    report: Report,
) -> pd.DataFrame:
    """PSIS-LOO by population, with a refit for each one that sways the posterior."""
    from threadpoolctl import threadpool_limits

    chains, draws = posterior.sizes["chain"], flat_draws(thinned(posterior, _SCORED_DRAWS))
    places = np.flatnonzero(panel.has_data)
    names = pd.Index(panel.populations, name="population")[places]
    with threadpool_limits(1):
        report("Leaving out each population", 0)
        held_out = HeldOutPopulations(panel, terms, draws)
        scores = held_out.log_likelihood(draws, rng)[:, places]
        table = psis(scores.reshape(chains, -1, len(names)), names)
        # Pareto k can miss an outlier, and it is the outliers that tell shapes apart.
        failed = np.flatnonzero(table["unreliable"] | (table["lpd"] - table["elpd"] > 1)).tolist()
        for done, index in enumerate(failed):
            report(f"Refitting without {names[index]}", done / len(failed))
            elpd, sound = held_out.refitted(
                places[index], scores[:, index], model.shape, model.priors, rng
            )
            repair(table, [index], elpd, sound)
    return table
