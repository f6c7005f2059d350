"""What an estimator hands back."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from bayesmort.fits.trace import Dimensions, Groups, as_draws
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.laplace import ALGORITHM, approximate
from bayesmort.inference.sampling import Posterior, sample_posterior
from bayesmort.inference.settings import Job


@dataclass(frozen=True)
class Estimate:
    """The groups of the trace that only the estimator can give, and what goes with them.

    Attributes:
        algorithm: What ran, as it follows the method's name in a methods paragraph.
        is_random: Whether the result depends on the seed.
    """

    groups: Groups
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    algorithm: str = ""
    notes: tuple[str, ...] = ()
    is_random: bool = True

    def with_groups(self, **groups: xr.Dataset) -> Estimate:
        return replace(self, groups=self.groups | groups)

    def with_problems(self, *problems: str) -> Estimate:
        return replace(self, diagnostics=self.diagnostics._with_problems(*problems))

    def with_notes(self, *notes: str) -> Estimate:
        return replace(self, notes=(*self.notes, *notes))


def optimum(log_likelihood: float, parameters: float, observations: float) -> xr.Dataset:
    """The trace's group of that name."""
    criteria = {"aic": 2 * parameters, "bic": parameters * np.log(observations)}
    penalised = {name: penalty - 2 * log_likelihood for name, penalty in criteria.items()}
    return xr.Dataset({"log_likelihood": log_likelihood, **penalised})


def sampled(posterior: Posterior, dimensions: Dimensions, source: str, job: Job) -> Estimate:
    """`source` says what computes the density."""
    if job.settings.by_laplace:
        sample, how = approximate(posterior.for_laplace(), job), ALGORITHM
    else:
        sample, how = sample_posterior(posterior, job), posterior.algorithm
    groups = {
        "posterior": dimensions.label(sample.variables),
        "sample_stats": as_draws(sample.statistics),
    }
    algorithm = f"{how}; the log density was {source}"
    return Estimate(groups | posterior.groups, sample.diagnostics, algorithm, posterior.notes)
