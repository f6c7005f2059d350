"""A law's point estimates on one schedule, as the groups of a trace."""

import numpy as np
import xarray as xr

from bayesmort.core.observations import Observations
from bayesmort.core.parameters import Values
from bayesmort.fits.curve_tables import expected_deaths
from bayesmort.fits.estimate import Estimate, optimum
from bayesmort.fits.trace import as_draws
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.settings import Job
from bayesmort.models.law.bootstrap import bootstrap
from bayesmort.models.law.em import run_em
from bayesmort.models.law.formula import Formula, likelihood_of
from bayesmort.models.law.maximum import find_maxima, further_if_needed, uncertainty
from bayesmort.models.law.target import Target
from bayesmort.util.arrays import numpy_namespace
from bayesmort.util.summaries import SAMPLE_DIMS


def maximise(law: Formula, observations: Observations, method: str, job: Job) -> Estimate:
    """`method` is "mle" or "em"."""
    target = Target.likelihood(law, observations, job.settings.engine)
    problems: tuple[str, ...] = ()
    if method == "em":
        run = run_em(target, job.rng)
        maxima = run.position[None]
    else:
        target, maxima = further_if_needed(target, find_maxima(target, job.rng), job.rng)
    estimate = target.variables(maxima[0])
    groups = {"optimum": _optimum(law, observations, estimate)}
    if method == "em":
        log_densities = (
            run.log_densities - run.log_densities[-1] + float(groups["optimum"]["log_likelihood"])
        )
        cycles = {"iteration": np.arange(len(log_densities))}
        groups["em"] = xr.Dataset({"log_likelihood": ("iteration", log_densities)}, cycles)
        if not run.converged:
            problems = (f"EM stopped {run.shortfall:.2f} below the maximum, which 'mle' reaches.",)
    spread = uncertainty(target, maxima[0])
    rows = np.column_stack([list(estimate.values()), *spread.values()])
    groups["estimate"] = xr.Dataset(
        {name: ("statistic", row) for name, row in zip(estimate, rows, strict=True)},
        {"statistic": ["estimate", *spread]},
    )
    positions = maxima[:1]
    if job.settings.bootstrap:
        positions = bootstrap(target, maxima, job)
    groups["posterior"] = as_draws(target.variables(positions[None]))
    source = "PyTensor" if job.settings.engine == "pymc" else "bayesmort"
    algorithm = f"with BFGS from many starts; the log-likelihood was compiled by {source}"
    return Estimate(groups, Diagnostics(problems=problems), algorithm)


def _optimum(law: Formula, observations: Observations, estimate: Values) -> xr.Dataset:
    likelihood = likelihood_of(law)
    point = xr.Dataset(
        {name: (SAMPLE_DIMS, value.reshape(1, 1)) for name, value in estimate.items()}
    )
    log_density = expected_deaths(law, likelihood, observations, point).log_likelihood().sum()
    constant = likelihood.log_constant(
        observations.fewest, observations.exposure, numpy_namespace
    ).sum()
    return optimum(log_density, len(estimate), likelihood.sample_size(observations)).assign(
        log_constant=constant
    )
