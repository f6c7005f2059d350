"""Samples partially pooled groups and assembles their fit."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import MortalityData
from bayesmort.extrapolation_notes import WIDE, unseen_share
from bayesmort.fit_notes import dispersion_note, model_notes, posterior_notes
from bayesmort.inference.pooled.posterior import sample_groups
from bayesmort.inference.progress import progress_bar
from bayesmort.inference.settings import Settings
from bayesmort.models.groups import GROUP, group_schedules
from bayesmort.models.law import Law
from bayesmort.models.likelihoods import Observations
from bayesmort.models.pooled import LOG_SPREAD_SD, Pooled, observe_groups
from bayesmort.models.schedule import log_terms
from bayesmort.results.pooled import GroupFit
from bayesmort.results.summaries import SAMPLE_DIMS
from bayesmort.results.traces import Groups, as_draws, expected_terms, pearson_residuals


def fit_groups(model: Pooled, data: MortalityData, settings: Settings) -> GroupFit:
    law = model.law
    observed = observe_groups(law, data)
    with progress_bar(settings.progress) as report:
        report("Preparing the model (slow only the first time)", 0.0)
        log_spread = (math.log(model.spread), LOG_SPREAD_SD)
        drawn = sample_groups(
            law, list(observed.values()), log_spread, settings, settings.rng(), report
        )
    statistics = as_draws(drawn.statistics)
    posterior = xr.Dataset(
        {name: ((*SAMPLE_DIMS, GROUP)[: v.ndim], v) for name, v in drawn.parameters.items()},
        {**statistics.coords, GROUP: list(observed)},
    )
    parts = [_data_groups(law, seen, posterior.sel({GROUP: g})) for g, seen in observed.items()]
    groups = {"posterior": posterior, "sample_stats": statistics}
    for name in parts[0]:
        stacked = xr.concat(
            [part[name] for part in parts], pd.Index(observed, name=GROUP), join="outer"
        )
        groups[name] = stacked.transpose(*SAMPLE_DIMS, ..., missing_dims="ignore")
    notes = [
        *model_notes(law, list(observed.values())),
        *dispersion_note(law, groups["fit_statistics"]["dispersion"].values),
        *posterior_notes(law, groups, drawn.diagnostics),
    ]
    if wide := [g for g, one in group_schedules(data).items() if unseen_share(one) > WIDE]:
        notes.append(
            f"Over {WIDE:.0%} of the life table's deaths lie beyond the ages in the data for: "
            f"{', '.join(wide)}. There the table rests on the law, the priors and the other groups."
        )
    trace = xr.DataTree.from_dict(groups)
    return GroupFit(model, data, trace, drawn.diagnostics, "nuts", settings.seed, tuple(notes))


def _data_groups(law: Law, seen: Observations, draws: xr.Dataset) -> Groups:
    expected, extra = expected_terms(law, seen, draws)
    residuals = pearson_residuals(law, seen, expected)[1]
    degrees = max(len(residuals) - len(law._curve_parameters()), 1)
    terms = log_terms(law, seen, expected, extra).astype(np.float32)
    return {
        "log_likelihood": as_draws({"deaths": terms}, seen.ages),
        "observed_data": xr.Dataset({"deaths": ("age", seen.deaths)}, {"age": seen.ages}),
        "fit_statistics": xr.Dataset({"dispersion": (residuals**2).sum() / degrees}),
    }
