"""Runs an estimator of the Linear Difference model and assembles its fit."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmort.arrays import numpy_namespace
from bayesmort.data import MortalityData
from bayesmort.errors import DataError, unknown_choice
from bayesmort.inference.diagnostics import Diagnostics, check_draws
from bayesmort.inference.linear_difference.sampler import sample
from bayesmort.inference.linear_difference.scoring import Peak, expected_deaths, find_peak, unpack
from bayesmort.inference.progress import Report, progress_bar
from bayesmort.inference.settings import Settings, whole_number
from bayesmort.models.likelihoods import Poisson
from bayesmort.models.linear_difference_standard import SLOPE_AGES
from bayesmort.models.linear_difference_surface import FEWEST_AGE_GROUPS, Surface, adult_surface
from bayesmort.results.linear_difference import LinearDifferenceFit
from bayesmort.results.linear_difference_paths import age_at_half, walks_of
from bayesmort.results.traces import Groups, as_draws

if TYPE_CHECKING:
    from bayesmort.models.linear_difference import LinearDifference

type Arrays = dict[str, np.ndarray]

METHODS = ("nuts", "mle")
# Draws times years taken at once: few enough for the processor's cache.
_BLOCK = 500


def fit_linear_difference(
    model: LinearDifference, data: MortalityData, method: str, settings: Settings, replicates: int
) -> LinearDifferenceFit:
    if method not in METHODS:
        raise unknown_choice("method for this model", method, METHODS)
    if whole_number("bootstrap", replicates, 0) and method != "mle":
        raise DataError("The bootstrap is for point estimates: choose the method 'mle'.")
    data, surface, notes = adult_surface(data)
    time = data.time_name
    with progress_bar(settings.progress) as report:
        if method == "nuts":
            report("Preparing the model (slow only the first time)", 0.0)
            draws, statistics = sample(model.priors, surface, settings, report)
            posterior = _labelled(draws, settings.chains, surface, time)
            groups = {"posterior": posterior, "sample_stats": as_draws(statistics)}
            diagnostics = check_draws(posterior, int(statistics["diverging"].sum()))
        else:
            peak = _maximum(model, surface, time)
            peaks = _bootstrap(surface, peak, replicates, settings.rng(), report) or [peak]
            draws = _estimates(surface, peaks)
            groups = {"posterior": _labelled(draws, 1, surface, time)}
            groups |= _at_maximum(surface, peak, time)
            stuck = sum(not one.converged for one in [peak, *peaks[:replicates]])
            problem = f"{stuck} search(es) for the maximum did not settle. Use the method 'nuts'."
            diagnostics = Diagnostics(problems=(problem,) if stuck else ())
    groups |= _data_groups(surface, draws, groups["posterior"].sizes["chain"], time)
    trace = xr.DataTree.from_dict(groups)
    fit = LinearDifferenceFit(model, data, trace, diagnostics, method, settings.seed)
    return replace(fit, notes=(*notes, *fit._result_notes()))


def _labelled(draws: Arrays, chains: int, surface: Surface, time: str) -> xr.Dataset:
    """Draws in one row as a Dataset over (chain, draw), with S."""
    axes = {"S": (time,), "g": (time,), "shift": (time,), "slope": ("standard_age",)}
    draws = draws | {"S": age_at_half(draws)}
    order = [name for name in draws if name not in (*axes, "level")] + ["S", "g", "shift"]
    variables = {
        name: (
            ("chain", "draw", *axes.get(name, ())),
            draws[name].reshape(chains, -1, *draws[name].shape[1:]),
        )
        for name in (*order, "level", "slope")
    }
    coords = {"chain": np.arange(chains), "draw": np.arange(len(draws["g"]) // chains)}
    return xr.Dataset(variables, {**coords, time: surface.years, "standard_age": SLOPE_AGES})


def _maximum(model: LinearDifference, surface: Surface, time: str) -> Peak:
    sparse = np.bincount(surface.row, surface.deaths > 0) < FEWEST_AGE_GROUPS
    if sparse.any():
        raise DataError(
            f"Maximum likelihood needs deaths in {FEWEST_AGE_GROUPS} adult age groups of every "
            f"{time}, and {surface.years[sparse][0]} has fewer. Leave it out, or use 'nuts'."
        )
    return find_peak(surface, model.overdispersion)


def _bootstrap(
    surface: Surface, peak: Peak, count: int, rng: np.random.Generator, report: Report
) -> list[Peak]:
    mean, peaks = expected_deaths(surface, unpack(peak.position[None]))[0], []
    for done in range(count):
        report("Bootstrap", done / count)
        replicate = replace(surface, deaths=Poisson().draw((mean,), peak.overdispersion, rng))
        peaks.append(find_peak(replicate, peak.overdispersion is not None, start=peak))
    return peaks


def _estimates(surface: Surface, peaks: list[Peak]) -> Arrays:
    parts = unpack(np.array([peak.position for peak in peaks]))
    extra = [peak.overdispersion for peak in peaks]
    estimated = {} if extra[0] is None else {"overdispersion": np.array(extra)}
    return walks_of(parts, surface.gaps) | estimated | parts


def _at_maximum(surface: Surface, peak: Peak, time: str) -> Groups:
    """The estimate, its standard errors by the delta method, and the information criteria."""
    point = _estimates(surface, [peak])
    covariance = np.linalg.pinv(peak.precision, rcond=1e-15, hermitian=True)
    sizes, axes = np.linalg.eigh(covariance)
    nudge = 0.01
    nudged = unpack(peak.position + nudge * (axes * np.sqrt(np.abs(sizes))).T)
    estimate = _labelled(point, 1, surface, time).isel(chain=0, draw=0, drop=True)
    change = _labelled(nudged, 1, surface, time) - estimate
    error = (change**2).sum(("chain", "draw")) ** 0.5 / nudge
    error = error.assign({name: np.nan for name in estimate if name not in error})

    height = _log_terms(surface, point)[1].sum()
    count = np.sum(covariance * peak.information) + (peak.overdispersion is not None)
    optimum = {
        "log_likelihood": height,
        "aic": 2 * count - 2 * height,
        "bic": count * np.log(len(surface.deaths)) - 2 * height,
    }
    statistic = xr.DataArray(["estimate", "se"], dims="statistic")
    return {"estimate": xr.concat([estimate, error], statistic), "optimum": xr.Dataset(optimum)}


def _log_terms(surface: Surface, draws: Arrays) -> tuple[np.ndarray, np.ndarray]:
    """The expected deaths and the log-likelihood, over (draw, cell)."""
    poisson, xp = Poisson(), numpy_namespace
    mean = (expected_deaths(surface, draws),)
    extra = draws["overdispersion"][:, None] if "overdispersion" in draws else None
    constant = poisson.log_constant(surface.deaths, mean, xp)
    return mean[0], poisson.log_kernel(surface.deaths, mean, extra, xp) + constant


def _data_groups(surface: Surface, draws: Arrays, chains: int, time: str) -> Groups:
    count, block = len(draws["g"]), max(_BLOCK // len(surface.years), 1)
    terms, expected = np.empty((count, len(surface.deaths)), "f4"), np.zeros(len(surface.deaths))
    for first in range(0, count, block):
        rows = slice(first, first + block)
        mean, terms[rows] = _log_terms(surface, {n: values[rows] for n, values in draws.items()})
        expected += mean.sum(axis=0) / count
    cells = {time: surface.years, "age": np.unique(surface.age)}
    samples = {"chain": np.arange(chains), "draw": np.arange(count // chains)}

    def group(name: str, values: np.ndarray, coords: dict[str, np.ndarray]) -> xr.Dataset:
        return xr.Dataset({name: (tuple(coords), surface.by_year_and_age(values))}, coords)

    by_chain = terms.reshape(chains, count // chains, -1)
    return {
        "log_likelihood": group("deaths", by_chain, samples | cells),
        "observed_data": group("deaths", surface.deaths, cells),
        "fit_statistics": group("expected_deaths", expected, cells),
    }
