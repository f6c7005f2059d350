"""The estimator that serves every PyMC model. Importing it loads PyMC, which takes seconds."""

import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
import pymc as pm
import xarray as xr

from bayesmort.compiler.pymc_model import (
    CompiledModel,
    dimensions_of,
    draw_from_prior,
    top_level_names,
    variable_names,
)
from bayesmort.core.cells import RATES
from bayesmort.core.observe import how_observed
from bayesmort.errors import DataError
from bayesmort.fits.estimate import Estimate, sampled
from bayesmort.fits.trace import PRIOR_DRAWS, Dimensions, Groups
from bayesmort.inference.automatic import automatic_posterior
from bayesmort.inference.multimodal import MultimodalPosterior
from bayesmort.inference.settings import Job
from bayesmort.util import clock


def sample_built(built: pm.Model, keep_rates: bool, job: Job, *, search: bool = True) -> Estimate:
    """Samples a model as it stands. With `keep_rates` its fit will need nothing but the trace."""
    names = _kept_names(built, keep_rates)
    with clock.stopped():
        compiled = CompiledModel(built, names, job.rng)
    posterior = automatic_posterior(compiled, job, search=search)
    if isinstance(posterior, MultimodalPosterior):
        free = [variable.name for variable in built.free_RVs]
        posterior.mode_parameters = lambda found: {name: found[name] for name in free}
    found = sampled(posterior, Dimensions(*dimensions_of(built)), "compiled from PyMC", job)
    if not keep_rates:
        return found
    job.report("Drawing from the prior", 1.0)
    try:
        with quiet_pymc():
            prior = prior_of_built(built, True, (1, PRIOR_DRAWS), job.rng)
        found = found.with_groups(prior=prior.drop_attrs())
    except DataError as error:
        found = found.with_notes(f"The trace has no group 'prior'. {error}")
    return found.with_groups(**_pymc_groups(built, found.groups["posterior"], job))


def prior_of_built(
    built: pm.Model, keep_rates: bool, shape: tuple[int, int], rng: np.random.Generator
) -> xr.Dataset:
    names = _kept_names(built, keep_rates)
    # Other models draw their prior when the trace is read, which must not fail.
    values = draw_from_prior(built, names, math.prod(shape), rng, strict=keep_rates)
    arrays = {name: drawn.reshape(*shape, *drawn.shape[1:]) for name, drawn in values.items()}
    prior = Dimensions(*dimensions_of(built)).label(arrays)
    return prior.assign_attrs(_observation_attributes(built)) if keep_rates else prior


def _kept_names(built: object, keep_rates: bool) -> list[str]:
    if not isinstance(built, pm.Model):
        raise DataError(f"build must return its pm.Model, not {type(built).__name__}.")
    if RATES not in (names := variable_names(built)) or not (
        built.observed_RVs or built.potentials
    ):
        raise DataError(
            "This model has no death rates named 'mx', or no likelihood. End it with "
            "bm.observe(rates, data), which adds both."
        )
    return [name for name in names if keep_rates or name != RATES]


def _observation_attributes(built: pm.Model) -> dict[str, str]:
    """How the deaths were observed, kept with the draws so that they can be read on their own."""
    observed = how_observed(built)
    if observed is None:
        return {}
    return {name: value for name, value in vars(observed).items() if value is not None}


def _pymc_groups(built: pm.Model, posterior: xr.Dataset, job: Job) -> Groups:
    """The groups that need a user's model itself, which a saved fit does not hold."""
    groups = {"posterior": posterior.assign_attrs(_observation_attributes(built))}
    tree = xr.DataTree.from_dict({"posterior": posterior})
    options = {"model": built, "progressbar": False, "extend_inferencedata": False}
    with quiet_pymc():
        # Scaling the density of latent variables would change the model, and not only its priors.
        groups["log_prior"] = pm.stats.compute_log_prior(
            tree, var_names=top_level_names(built), **options
        )
        if how_observed(built) is None and built.observed_RVs:
            groups["log_likelihood"] = pm.stats.compute_log_likelihood(tree, **options)
            with suppress(NotImplementedError):
                drawn = pm.sample_posterior_predictive(tree, random_seed=job.rng, **options)
                for name in ("posterior_predictive", "observed_data"):
                    groups[name] = drawn[name].to_dataset()
    # PyMC stamps each group with the time, and a seed is to give one trace.
    return {n: g if n == "posterior" else g.drop_attrs() for n, g in groups.items()}


@contextmanager
def quiet_pymc() -> Iterator[None]:
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            yield
    finally:
        logger.setLevel(level)
