"""Runs an estimator on each year of the data and assembles the fit of a law."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmort.arrays import numpy_namespace
from bayesmort.data import MortalityData
from bayesmort.errors import DataError, unknown_choice
from bayesmort.extrapolation_notes import extrapolation_notes
from bayesmort.fit_notes import dispersion_note, estimate_notes, model_notes, posterior_notes
from bayesmort.inference.bootstrap import bootstrap
from bayesmort.inference.diagnostics import Diagnostics, combine_years
from bayesmort.inference.em import run_em
from bayesmort.inference.maximum import find_maxima, uncertainty
from bayesmort.inference.posterior import sample_posterior
from bayesmort.inference.prior_draws import draw_prior
from bayesmort.inference.progress import Report, progress_bar, silent
from bayesmort.inference.settings import Settings, whole_number
from bayesmort.inference.target import Target
from bayesmort.models.law import Law
from bayesmort.models.likelihoods import Observations
from bayesmort.models.schedule import likelihood_of, log_terms, observe, yearly_schedules
from bayesmort.priors import log_density
from bayesmort.results.law_fit import LawFit
from bayesmort.results.traces import (
    Groups,
    as_draws,
    expected_terms,
    pearson_residuals,
    stack_years,
)

METHODS = ("nuts", "mle", "em", "prior")


@dataclass(frozen=True)
class _Job:
    """One schedule's estimation."""

    law: Law
    seen: Observations
    settings: Settings
    rng: np.random.Generator
    report: Report


def fit_law(
    law: Law, data: MortalityData, method: str, settings: Settings, replicates: int
) -> LawFit:
    if method not in METHODS:
        raise unknown_choice("method", method, METHODS)
    if whole_number("bootstrap", replicates, 0) and method not in ("mle", "em"):
        raise DataError("The bootstrap is for point estimates: choose the method 'mle' or 'em'.")
    observations, notes = _observe_years(law, data)
    several = len(data.years) > 1
    yearly, checks = [], []
    with progress_bar(settings.progress) as report:
        for index, (year, seen) in enumerate(observations.items()):
            in_year = _within(report, f"{year}: " if several else "", index, len(observations))
            in_year("Preparing the model (slow only the first time)", 0.0)
            job = _Job(law, seen, settings, settings.rng(year), in_year)
            groups, diagnostics = _estimate(job, method, replicates)
            yearly.append(_with_data_groups(job, groups, compact=several))
            checks.append(diagnostics)
    if several:
        years = [int(year) for year in observations]  # type: ignore[arg-type]
        groups, diagnostics = (
            stack_years(yearly, data.time_name, years),
            combine_years(years, checks),
        )
    else:
        groups, diagnostics = yearly[0], checks[0]
    notes += model_notes(law, list(observations.values()))
    if method != "prior":
        notes += dispersion_note(law, groups["fit_statistics"]["dispersion"].values)
        notes += (
            posterior_notes(law, groups, diagnostics)
            if method == "nuts"
            else estimate_notes(groups)
        )
    notes += extrapolation_notes(law, data, groups["posterior"], method)
    trace = xr.DataTree.from_dict(groups)
    return LawFit(law, data, trace, diagnostics, method, settings.seed, tuple(notes))


def _observe_years(
    law: Law, data: MortalityData
) -> tuple[dict[int | None, Observations], list[str]]:
    """Every year is checked before any is fitted. Wholly missing years are named and left out."""
    schedules = yearly_schedules(data)
    present = [one for one in schedules if one.observed.any()] or schedules
    missing = ", ".join(str(one.year) for one in schedules if one not in present)
    notes = [f"No data, and so no fit, for: {missing}."] if missing else []
    return {one.year: observe(law, one.trimmed()) for one in present}, notes


def _within(report: Report, prefix: str, index: int, count: int) -> Callable[[str, float], None]:
    if report is silent:
        return silent
    return lambda stage, done: report(prefix + stage, (index + done) / count)


def _estimate(job: _Job, method: str, replicates: int) -> tuple[Groups, Diagnostics]:
    settings = job.settings
    if method == "prior":
        values = draw_prior(job.law, settings.chains * settings.draws, job.rng)
        draws = {name: value.reshape(settings.chains, -1) for name, value in values.items()}
        return {"posterior": as_draws(draws)}, Diagnostics()
    if method != "nuts":
        return _maximise(job, method, replicates)
    posterior = sample_posterior(Target.posterior(job.law, job.seen), settings, job.rng, job.report)
    draws = posterior.parameters
    log_prior = {name: log_density(prior, draws[name]) for name, prior in job.law.priors.items()}
    groups = {"posterior": draws, "sample_stats": posterior.statistics, "log_prior": log_prior}
    return {name: as_draws(arrays) for name, arrays in groups.items()}, posterior.diagnostics


def _maximise(job: _Job, method: str, replicates: int) -> tuple[Groups, Diagnostics]:
    target, cores = Target.likelihood(job.law, job.seen), job.settings.cores
    groups: Groups = {}
    problems: tuple[str, ...] = ()
    if method == "em":
        run = run_em(target, job.rng, cores)
        maxima = run.position[None]
    else:
        maxima = find_maxima(target, job.rng, cores)
    estimate = target.parameters(maxima[0])
    groups["optimum"] = _optimum(job, estimate)
    if method == "em":
        heights = run.heights - run.heights[-1] + float(groups["optimum"]["log_likelihood"])
        cycles = {"iteration": np.arange(len(heights))}
        groups["em"] = xr.Dataset({"log_likelihood": ("iteration", heights)}, cycles)
        if not run.converged:
            problems = (f"EM stopped {run.shortfall:.2f} below the maximum, which 'mle' reaches.",)
    spread = vars(uncertainty(target, maxima[0]))
    rows = np.column_stack([list(estimate.values()), *spread.values()])
    groups["estimate"] = xr.Dataset(
        {name: ("statistic", row) for name, row in zip(estimate, rows, strict=True)},
        {"statistic": ["estimate", "se", "lower95", "upper95", "on_bound", "unidentified"]},
    )
    positions = maxima[:1]
    if replicates:
        positions = bootstrap(target, maxima, replicates, job.rng, cores, job.report)
    groups["posterior"] = as_draws(target.parameters(positions[None]))
    return groups, Diagnostics(problems=problems)


def _optimum(job: _Job, estimate: dict[str, np.ndarray]) -> xr.Dataset:
    law, seen, count = job.law, job.seen, len(estimate)
    expected, extra = expected_terms(law, seen, {n: v.reshape(1, 1) for n, v in estimate.items()})
    height = log_terms(law, seen, expected, extra).sum()
    size = seen.total if law.likelihood == "multinomial" else len(seen.term)
    return xr.Dataset(
        {
            "log_likelihood": height,
            "log_constant": likelihood_of(law)
            .log_constant(seen.deaths, expected, numpy_namespace)
            .sum(),
            "aic": 2 * count - 2 * height,
            "bic": count * np.log(size) - 2 * height,
        }
    )


def _with_data_groups(job: _Job, groups: Groups, compact: bool) -> Groups:
    """Adds what ArviZ needs of the data. Over many years that is kept small."""
    law, seen = job.law, job.seen
    expected, extra = expected_terms(law, seen, groups["posterior"])
    terms = log_terms(law, seen, expected, extra)
    residuals = pearson_residuals(law, seen, expected)[1]
    degrees = max(len(residuals) - len(law._curve_parameters()), 1)
    groups = groups | {
        "log_likelihood": as_draws({"deaths": terms.astype("f4" if compact else "f8")}, seen.ages),
        "observed_data": xr.Dataset({"deaths": ("age", seen.deaths)}, {"age": seen.ages}),
        "fit_statistics": xr.Dataset({"dispersion": (residuals**2).sum() / degrees}),
    }
    if not compact:
        counts = likelihood_of(law).draw(expected, extra, job.rng)
        groups["posterior_predictive"] = as_draws({"deaths": counts}, seen.ages)
    return groups
