"""A fit in words: its findings for a demographer, and its methods for a paper."""

import re

import numpy as np
import xarray as xr

from bayesmort.data.cells import is_credit
from bayesmort.data.groups import describe_data
from bayesmort.demography.measures import measure_named
from bayesmort.fits.adequacy import TESTS
from bayesmort.fits.report.reported import Reported
from bayesmort.fits.support import needs_whole_life
from bayesmort.util.summaries import SAMPLE_DIMS, describe, with_interval

# The other measures stand in the tables only.
_IN_WORDS = re.compile(
    r"e\d+|modal_age|median_age|e_dagger|(mode|share)_(premature|hump)|share_infant"
)


def findings(fit: Reported) -> list[str]:
    """The fit's own findings, and a sentence on each main measure of a single population."""
    sentences = list(fit._findings())
    for name, variable in fit._main_measures().data_vars.items():
        if len(set(variable.dims) - {*SAMPLE_DIMS, fit.data.time_name}) > 0:
            continue
        if _IN_WORDS.fullmatch(str(name)) and (measure := measure_named(str(name))):
            scale, unit = (100, "%") if measure.unit == "share" else (1, " years")
            subject = measure.subject
            if fit._caution and needs_whole_life(name):
                subject += f" ({fit._caution})"
            sentences += _sentence(subject, scale * variable, unit)
    return sentences


def _sentence(subject: str, variable: xr.DataArray, unit: str) -> list[str]:
    values = describe(variable.transpose(*SAMPLE_DIMS, ...).values)
    mean, lower, upper = (np.atleast_1d(values[key]) for key in ("mean", "lower95", "upper95"))

    def at(index: int) -> str:
        return with_interval(mean[index], lower[index], upper[index], unit)

    if np.isnan(mean[[0, -1]]).any():
        return []
    if len(mean) == 1:
        return [f"{subject} is {at(0)}."]
    years = next(variable[dim].values for dim in variable.dims if dim not in SAMPLE_DIMS)
    return [f"{subject} goes from {at(0)} in {years[0]} to {at(-1)} in {years[-1]}."]


def methods_paragraph(fit: Reported) -> str:
    model, checks = fit._description(), fit.diagnostics
    if fit.method == "given":
        return f"We evaluated the {model.name} model at given parameters with bayesmort."
    parts = [f"We fitted the {model.name} model to deaths by age ({describe_data(fit.data)})."]
    parts += [f"Model: {model.summary}"] if model.summary else []
    parts.append(f"The likelihood was {fit._likelihood_in_words()}.")
    chains, draws = (fit.trace["posterior"].sizes[dim] for dim in SAMPLE_DIMS)
    how = f" ({fit.algorithm})" if fit.algorithm else ""
    if fit.method == "nuts":
        tails = "" if np.isnan(checks.ess_tail) else f" (in the tails {checks.ess_tail:,.0f})"
        parts.append(
            f"The posterior was sampled by NUTS{how} in {chains} "
            f"chains of {draws:,} draws. The largest R-hat was {checks.r_hat:.3f}, the smallest "
            f"bulk effective sample size {checks.ess:,.0f}{tails}, and {checks.divergences} "
            "transitions diverged. We report posterior means with central 95% intervals."
        )
    elif fit.method == "laplace":
        parts.append(
            f"The posterior was approximated by Laplace's method{how}, and "
            f"{'passed' if checks.ok else 'failed'} its checks by importance sampling. We report "
            f"the means and central 95% intervals of {chains * draws:,} draws."
        )
    elif fit.method == "prior":
        parts.append(
            f"The results are draws from the priors{how}, and do not depend on the deaths."
        )
    else:
        parts.append(
            f"Estimates are by {'EM' if fit.method == 'em' else 'maximum likelihood'}{how}."
        )
        if draws > 1:
            parts.append(f"The 95% intervals are percentiles of {draws:,} bootstrap replicates.")
    if (adequate := fit.adequacy.ok) is not None:
        across = ", and tests across the schedules" * (len(fit.adequacy.tests) > len(TESTS))
        parts.append(
            f"The model {'passed' if adequate else 'failed'} predictive checks of its residuals "
            f"(chi-square, signs, runs and serial correlation{across})"
            + ("." if adequate else ", so its intervals understate the uncertainty of the rates.")
        )
    used = [
        "bayesmort",
        *(name for name in ("PyMC", "PyTensor", "nutpie") if name in fit.algorithm),
    ]
    *others, last = (f"{name} {fit.versions[name.lower()]}" for name in used)
    listed = f"{', '.join(others)} and {last}" if others else last
    parts.append(
        f"We used {listed}" + ("." if fit.seed is None else f", with the seed {fit.seed}.")
    )
    return " ".join([*parts, *filter(is_credit, fit.data.notes)])
