"""A fit in words: its findings for a demographer, and its methods for a paper."""

import re
from inspect import getdoc

import numpy as np
import xarray as xr

from bayesmort.results.fit import Fit, describe_data
from bayesmort.results.summaries import SAMPLE_DIMS, describe

_IN_YEARS = {
    "e0": "Life expectancy at birth",
    "modal_age": "The modal age at death",
    "lifespan_sd": "The standard deviation of the age at death",
    "mode_premature": "The most common age of premature death",
}
_SHARES = {
    "share_infant": "The share of infant deaths",
    "share_premature": "The share of premature deaths",
}


def findings(fit: Fit) -> list[str]:
    """The fit's own findings, and a sentence on each main measure of a single population."""
    sentences = list(fit._findings())
    for name, variable in fit._main_measures().data_vars.items():
        if len(set(variable.dims) - {*SAMPLE_DIMS, fit.data.time_name}) > 0:
            continue
        if name in _SHARES:
            sentences += _sentence(_SHARES[str(name)], 100 * variable, "%")
        elif name in _IN_YEARS:
            sentences += _sentence(_IN_YEARS[str(name)], variable, " years")
        elif age := re.fullmatch(r"e(\d+)", str(name)):
            sentences += _sentence(f"Life expectancy at age {age[1]}", variable, " years")
    return sentences


def _sentence(subject: str, variable: xr.DataArray, unit: str) -> list[str]:
    values = describe(variable.transpose(*SAMPLE_DIMS, ...).values)
    mean, lower, upper = (np.atleast_1d(values[key]) for key in ("mean", "lower95", "upper95"))

    def at(index: int) -> str:
        interval = f" (95% interval {lower[index]:.1f} to {upper[index]:.1f})"
        return f"{mean[index]:.1f}{unit}{'' if np.isnan(lower[index]) else interval}"

    if np.isnan(mean[[0, -1]]).any():
        return []
    if len(mean) == 1:
        return [f"{subject} is {at(0)}."]
    years = next(variable[dim].values for dim in variable.dims if dim not in SAMPLE_DIMS)
    return [f"{subject} goes from {at(0)} in {years[0]} to {at(-1)} in {years[-1]}."]


def methods_paragraph(fit: Fit) -> str:
    model, checks = fit.model, fit.diagnostics
    law = getattr(model, "law", model)
    if fit.method == "given":
        return f"We evaluated the {law.name} model at given parameters with bayesmort."
    parts = [f"We fitted the {law.name} model to deaths by age ({describe_data(fit.data)})."]
    summaries = (str(getdoc(one)).splitlines()[0] for one in dict.fromkeys([law, model]))
    parts.append(f"Model: {' '.join(summaries)}")
    if likelihood := getattr(law, "likelihood", None):
        overdispersed = any(getattr(one, "overdispersion", False) for one in (model, law))
        kind = "Poisson" if likelihood == "poisson" else "multinomial, on the life table's deaths"
        parts.append(f"The likelihood was {kind}{', with overdispersion' * overdispersed}.")
    chains, draws = (fit.trace["posterior"].sizes[dim] for dim in SAMPLE_DIMS)
    if fit.method == "nuts":
        walk = getattr(model, "trend", None) == "random-walk"
        sampler = "with jumps between rival paths" if walk else f"nutpie {fit.versions['nutpie']}"
        parts.append(
            f"The posterior was sampled by NUTS ({sampler}) in {chains} "
            f"chains of {draws:,} draws. The largest R-hat was {checks.r_hat:.3f}, the smallest "
            f"bulk effective sample size {checks.ess:,.0f}, and {checks.divergences} transitions "
            "diverged. We report posterior means with central 95% intervals."
        )
    elif fit.method == "prior":
        parts.append("The results are draws from the priors, and do not depend on the deaths.")
    else:
        parts.append(f"Estimates are by {'EM' if fit.method == 'em' else 'maximum likelihood'}.")
        if "estimate" in fit.trace and draws > 1:
            parts.append(f"The 95% intervals are percentiles of {draws:,} bootstrap replicates.")
    parts.append(
        f"We used bayesmort {fit.versions['bayesmort']} with PyMC {fit.versions['pymc']} and "
        f"ArviZ {fit.versions['arviz']}"
        + ("." if fit.seed is None else f", with the seed {fit.seed}.")
    )
    return " ".join([*parts, *fit.data.notes])
