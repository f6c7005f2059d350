"""Runs the estimator of a trend and assembles its fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesmort.data import MortalityData
from bayesmort.errors import DataError, unknown_choice
from bayesmort.inference.climb import curvature
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.progress import Report, progress_bar
from bayesmort.inference.settings import Settings
from bayesmort.inference.trend.design import Design
from bayesmort.inference.trend.inputs import degrees_of, design_of, observe_years, walk_of
from bayesmort.inference.trend.polynomial import find_maxima, sample_polynomial
from bayesmort.inference.trend.search import find_summits
from bayesmort.inference.trend.starts import YearlyModes, yearly_modes
from bayesmort.inference.trend.walk import sample_walk
from bayesmort.inference.trend.years import Years
from bayesmort.models.trend_notes import bound_notes, sharpness_problems, stray_notes, trend_notes
from bayesmort.models.trend_scales import PolynomialScale, WalkScale, parameters_at
from bayesmort.results.trend_fit import TrendFit

if TYPE_CHECKING:
    from bayesmort.models.trend import TimeSmoothed

METHODS = ("nuts", "mle")


@dataclass(frozen=True)
class _Job:
    model: TimeSmoothed
    times: np.ndarray
    years: Years
    modes: YearlyModes
    settings: Settings
    rng: np.random.Generator
    report: Report


@dataclass(frozen=True)
class _Estimate:
    """Variables and paths over (chain, draw, ...), and any groups that only this trend has."""

    years: Years
    variables: dict[str, np.ndarray]
    paths: np.ndarray
    diagnostics: Diagnostics
    statistics: dict[str, np.ndarray] = field(default_factory=dict)
    groups: dict[str, xr.Dataset] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def fit_trend(
    model: TimeSmoothed, data: MortalityData, method: str, settings: Settings
) -> TrendFit:
    if method not in METHODS:
        raise unknown_choice("method for a trend", method, METHODS)
    if method == "mle" and model.trend != "polynomial":
        raise DataError(
            "A random walk has no maximum likelihood, as its steps would follow every year's "
            "noise. Choose the method 'nuts', or the trend 'polynomial'."
        )
    seen, rng = observe_years(model, data), settings.rng()
    # The matrices are small, and one thread sums them in the same order on every machine.
    with progress_bar(settings.progress) as report, threadpool_limits(1):
        report("Fitting each year on its own", 0.0)
        years, times = Years(WalkScale(model.law), seen), np.array(data.years, dtype=float)
        modes = yearly_modes(years, rng, settings.cores)
        job = _Job(model, times, years, modes, settings, rng, report)
        estimate = _walk(job) if model.trend == "random-walk" else _polynomial(job, method)
        trace = xr.DataTree.from_dict(_groups(job, estimate, data.time_name))
    middle = parameters_at(estimate.years.scale, np.median(estimate.paths[..., 0, :], axis=(0, 1)))
    checks = estimate.diagnostics
    checks = replace(checks, problems=checks.problems + sharpness_problems(model.law, data, middle))
    notes = (*trend_notes(model.law, data, seen, checks), *estimate.notes)
    if method == "nuts":
        notes += stray_notes(model.law, data, middle)
    return TrendFit(model, data, trace, checks, method, settings.seed, notes)


def _walk(job: _Job) -> _Estimate:
    walk = walk_of(job.model, job.times, job.years.seen)
    loose = yearly_modes(job.years, job.rng, job.settings.cores, 1 / len(job.times))
    summits = find_summits(walk, job.modes, loose, job.report)
    draws, checks = sample_walk(summits, job.settings, job.rng, job.report)
    return _Estimate(walk.years, draws.variables(), draws.paths, checks, draws.statistics)


def _polynomial(job: _Job, method: str) -> _Estimate:
    design = design_of(job.model, job.times, job.years.seen, method)
    scale = design.years.scale
    assert isinstance(scale, PolynomialScale)
    starts = [*job.modes.threads(job.times), *job.modes.levels(len(job.times))]
    starts = [scale.positions(parameters_at(job.years.scale, path)) for path in starts]
    maxima, hits = find_maxima(design, starts, job.rng, job.settings.cores, job.report)
    to_powers = _to_powers(job, scale)
    if method == "nuts":
        chains, checks = sample_polynomial(design, maxima, job.settings, job.rng, job.report)
        positions, statistics, groups = chains.positions, chains.statistics, {}
    else:
        problem = "Only one start reached this maximum, so there may be a higher. Try other seeds."
        checks = Diagnostics(problems=(problem,) if hits < 2 else ())
        positions, statistics = maxima[None, :1], {}
        groups = {"optimum": _optimum(job, design, maxima[0], to_powers)}
    paths = design.paths(positions)
    variables = parameters_at(scale, paths) | {"coefficient": positions @ to_powers.T}
    notes = bound_notes(scale, paths.mean(axis=(0, 1)))
    return _Estimate(
        design.years, variables, paths[..., None, :], checks, statistics, groups, notes
    )


def _terms(model: TimeSmoothed) -> list[str]:
    """The coefficients that are reported; a constant overdispersion is a parameter as it stands."""
    pairs = zip(model.law.priors, degrees_of(model), strict=True)
    return [
        f"{name}_{power}"
        for name, degree in pairs
        for power in range(degree + 1)
        if degree or name != "overdispersion"
    ]


def _to_powers(job: _Job, scale: PolynomialScale) -> np.ndarray:
    """From the sampler's coefficients to those of powers of decades from the middle year."""
    from scipy.linalg import block_diag

    half_span, blocks = np.ptp(job.times) / 20, []
    for degree, unit in zip(degrees_of(job.model), scale.units, strict=True):
        block = np.zeros((degree + 1, degree + 1))
        for order in range(degree + 1):
            block[: order + 1, order] = np.polynomial.legendre.leg2poly([0] * order + [unit])
        blocks.append(block / half_span ** np.arange(degree + 1)[:, None])
    return block_diag(*blocks)[: len(_terms(job.model))]


def _optimum(job: _Job, design: Design, position: np.ndarray, to_powers: np.ndarray) -> xr.Dataset:
    height = design.years.likelihood()(design.paths(position))[0].sum()
    information, axes = np.linalg.eigh(curvature(design.density, position))
    errors = np.sqrt((to_powers @ axes) ** 2 @ (1 / np.maximum(information, 1e-8)))
    multinomial = job.model.law.likelihood == "multinomial"
    size = sum(one.total if multinomial else len(one.term) for one in job.years.seen if one)
    return xr.Dataset(
        {
            "log_likelihood": height,
            "aic": 2 * len(position) - 2 * height,
            "bic": len(position) * np.log(size) - 2 * height,
            "standard_error": ("term", errors),
        },
        {"term": _terms(job.model)},
    )


def _groups(job: _Job, estimate: _Estimate, time: str) -> dict[str, xr.Dataset]:
    (chains, draws), observed = estimate.paths.shape[:2], job.years.observed
    labels = {"chain": np.arange(chains), "draw": np.arange(draws), time: job.times.astype(int)}
    labels["parameter"] = np.array(list(job.model.law.priors))
    if job.model.trend == "polynomial":
        labels["term"] = np.array(_terms(job.model))
    axes = {"coefficient": "term"} | dict.fromkeys(
        ("drift", "step_size", "shock_size"), "parameter"
    )

    def labelled(arrays: Mapping[str, np.ndarray], *last: str) -> xr.Dataset:
        dims = {name: ("chain", "draw", axes.get(name, time), *last) for name in arrays}
        group = xr.Dataset({name: (dims[name][: a.ndim], a) for name, a in arrays.items()})
        return group.assign_coords({dim: labels[dim] for dim in labels if dim in group.dims})

    likelihood = estimate.years.likelihood()
    terms = np.array([[likelihood(path[:, 0])[0] for path in chain] for chain in estimate.paths])
    yearly = parameters_at(job.years.scale, job.modes.best)
    with_data = {time: labels[time][observed]}
    groups = {
        "posterior": labelled(estimate.variables),
        "paths": labelled({"coordinate": estimate.paths.astype("f4")}, "layer", "parameter"),
        "log_likelihood": labelled({"deaths": terms}).sel(with_data),
        "observed_data": xr.Dataset(
            {"deaths": (time, [float(one.total) for one in job.years.seen if one])}, with_data
        ),
        "yearly": xr.Dataset({name: (time, values) for name, values in yearly.items()}, with_data),
    }
    if estimate.statistics:
        groups["sample_stats"] = labelled(estimate.statistics)
    return groups | estimate.groups
