"""The accelerated estimators of a trend. All begin with each year's own modes."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesmort.core.cells import Cells
from bayesmort.fits.estimate import Estimate, optimum
from bayesmort.fits.trace import Dimensions
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.modes import LocalMode
from bayesmort.inference.optimise import negative_hessian, optimise
from bayesmort.inference.sampling import Posterior
from bayesmort.inference.settings import Job
from bayesmort.models.trend.polynomial import (
    PolynomialTransform,
    design_of,
    find_maxima,
    polynomial_posterior,
    reported_terms,
)
from bayesmort.models.trend.scales import WalkScale, parameters_at
from bayesmort.models.trend.settings import Trend, times_of
from bayesmort.models.trend.starts import YearlyModes, yearly_modes
from bayesmort.models.trend.walk.posterior import WalkPosterior
from bayesmort.models.trend.walk.search import find_path_modes
from bayesmort.models.trend.walk.whitening import walk_of
from bayesmort.models.trend.years import Years


def trend_dimensions(model: Trend, time: str, years: Sequence[int]) -> Dimensions:
    names, own = list(model.law.priors), model.law._own_name
    coords = {time: np.array(years), "parameter": np.array(names)}
    dims: dict[str, tuple[str, ...]] = {n + end: (time,) for n in names for end in ("", "_trend")}
    dims |= dict.fromkeys(("drift", "step_size", "shock_size", own("constant")), ("parameter",))
    dims |= dict.fromkeys((own("level"), own("shock")), (time, "parameter"))
    dims["shock_scale"] = (time,)
    if model.trend == "polynomial":
        dims["coefficient"], coords["term"] = ("term",), np.array(reported_terms(model))
        for name, degree in zip(names, model._degrees, strict=True):
            if degree:
                dims[f"{name}_legendre"] = (f"{name}_degree",)
                coords[f"{name}_degree"] = np.arange(1, degree + 1)
    return Dimensions(dims, coords)


def trend_posterior(model: Trend, cells: Cells, job: Job) -> Posterior:
    years, each_year, yearly = _each_year(model, cells, job)
    posterior: Posterior
    if model.trend == "polynomial":
        transform, modes = _polynomials(model, cells, "nuts", years, each_year, job)
        starts = np.array([mode.position for mode in modes])
        posterior = polynomial_posterior(transform, starts)
    else:
        walk = walk_of(model, times_of(cells), cells.observations)
        loose = yearly_modes(years, job.rng, 1 / len(cells.observations))
        posterior = WalkPosterior.at(find_path_modes(walk, each_year, loose, job.report))
    posterior.groups["yearly"] = yearly
    return posterior


def maximise_polynomials(model: Trend, cells: Cells, dimensions: Dimensions, job: Job) -> Estimate:
    years, each_year, yearly = _each_year(model, cells, job)
    transform, (best, *_) = _polynomials(model, cells, "mle", years, each_year, job)
    design = transform.design
    position = optimise(design.density, best.position, 1e-9)[0]
    log_density = design.years.likelihood()(design.paths(position))[0].sum()
    information, axes = np.linalg.eigh(negative_hessian(design.density, position))
    errors = np.sqrt((transform.to_powers @ axes) ** 2 @ (1 / np.maximum(information, 1e-8)))
    size = sum(map(cells.likelihood.sample_size, cells.observed.values()))
    at_maximum = optimum(log_density, len(position), size).assign(standard_error=("term", errors))
    groups = {
        "posterior": dimensions.label(transform.variables(position[None, None])),
        "optimum": at_maximum.assign_coords(term=dimensions.coords["term"]),
        "yearly": yearly,
    }
    problem = "Only one start reached this maximum, so there may be a higher. Try other seeds."
    algorithm = "with BFGS from many starts; the log-likelihood was compiled by bayesmort"
    return Estimate(groups, Diagnostics(problems=(problem,) if best.hits < 2 else ()), algorithm)


def _each_year(model: Trend, cells: Cells, job: Job) -> tuple[Years, YearlyModes, xr.Dataset]:
    """The years' likelihoods, their modes, and the best of those as a group of the trace."""
    job.report("Fitting each year on its own", 0.0)
    years = Years(WalkScale(model.law), cells.observations)
    each_year = yearly_modes(years, job.rng)
    ((time, labels),) = cells.labels.items()
    best = {
        name: (time, values) for name, values in parameters_at(years.scale, each_year.best).items()
    }
    return years, each_year, xr.Dataset(best, {time: labels.to_numpy()[years.observed]})


def _polynomials(
    model: Trend, cells: Cells, method: str, years: Years, each_year: YearlyModes, job: Job
) -> tuple[PolynomialTransform, list[LocalMode]]:
    times = times_of(cells)
    transform = design_of(model, times, cells.observations, method)
    paths = [*each_year.threads(times), *each_year.levels(len(times))]
    scale = transform.design.years.scale
    starts = [scale.positions(parameters_at(years.scale, path)) for path in paths]
    job.report("Searching for the maximum", 0.0)
    return transform, find_maxima(transform.design, starts, job.rng)
