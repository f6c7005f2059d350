"""The Linear Difference model by maximum likelihood, as the groups of a trace."""

import numpy as np
import xarray as xr

from bayesmort.errors import DataError
from bayesmort.fits.estimate import Estimate, optimum
from bayesmort.fits.trace import Dimensions, Groups
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.settings import Job
from bayesmort.models.linear_difference.paths import age_at_half, walks_of
from bayesmort.models.linear_difference.scoring import (
    Maximum,
    expected_deaths,
    find_maximum,
    unpack,
)
from bayesmort.models.linear_difference.surface import FEWEST_AGE_GROUPS, Surface
from bayesmort.util.summaries import SAMPLE_DIMS

type Arrays = dict[str, np.ndarray]


def maximise_surface(
    surface: Surface, overdispersion: bool, labels: Dimensions, job: Job
) -> Estimate:
    sparse = np.bincount(surface.row, surface.deaths > 0) < FEWEST_AGE_GROUPS
    if sparse.any():
        raise DataError(
            f"Maximum likelihood needs deaths in {FEWEST_AGE_GROUPS} adult age groups of every "
            f"{labels.dims['g'][0]}, and {surface.years[sparse][0]} has fewer. Leave it out, or "
            "use 'nuts'."
        )
    best = find_maximum(surface, overdispersion)
    replicates = _bootstrap(surface, best, job)
    posterior = _labelled(_estimates(surface, replicates or [best]), labels)
    stuck = sum(not one.converged for one in [best, *replicates])
    problem = f"{stuck} search(es) for the maximum did not settle. Use the method 'nuts'."
    groups = {"posterior": posterior} | _at_maximum(surface, best, labels)
    return Estimate(
        groups, Diagnostics(problems=(problem,) if stuck else ()), "with Fisher scoring"
    )


def _labelled(draws: Arrays, labels: Dimensions) -> xr.Dataset:
    """Draws in one row as one chain, with S."""
    walks = {name: v for name, v in draws.items() if name not in ("g", "shift", "level", "slope")}
    found = walks | {"S": age_at_half(draws)} | draws
    return labels.label({name: values[None] for name, values in found.items()})


def _bootstrap(surface: Surface, best: Maximum, job: Job) -> list[Maximum]:
    mean, found = expected_deaths(surface, unpack(best.position[None]))[0], []
    for done in range(job.settings.bootstrap):
        job.report("Bootstrap", done / job.settings.bootstrap)
        counts = surface.likelihood.draw(surface.expectation(mean), best.overdispersion, job.rng)
        replicate = surface.with_deaths(counts)
        found.append(find_maximum(replicate, best.overdispersion is not None, start=best))
    return found


def _estimates(surface: Surface, maxima: list[Maximum]) -> Arrays:
    parts = unpack(np.array([one.position for one in maxima]))
    overdispersion = [one.overdispersion for one in maxima]
    estimated = {} if overdispersion[0] is None else {"overdispersion": np.array(overdispersion)}
    return walks_of(parts, surface.gaps) | estimated | parts


def _at_maximum(surface: Surface, best: Maximum, labels: Dimensions) -> Groups:
    """The estimate, its standard errors by the delta method, and the information criteria."""
    point = _estimates(surface, [best])
    covariance = np.linalg.pinv(best.precision, rcond=1e-15, hermitian=True)
    sizes, axes = np.linalg.eigh(covariance)
    nudge = 0.01
    nudged = unpack(best.position + nudge * (axes * np.sqrt(np.abs(sizes))).T)
    estimate = _labelled(point, labels).isel(chain=0, draw=0, drop=True)
    change = _labelled(nudged, labels) - estimate
    error = (change**2).sum(SAMPLE_DIMS) ** 0.5 / nudge
    error = error.assign({name: np.nan for name in estimate if name not in error})

    log_density = surface.log_terms(expected_deaths(surface, point), best.overdispersion).sum()
    count = np.sum(covariance * best.information) + (best.overdispersion is not None)
    statistic = xr.DataArray(["estimate", "se"], dims="statistic")
    return {
        "estimate": xr.concat([estimate, error], statistic),
        "optimum": optimum(log_density, count, len(surface.deaths)),
    }
