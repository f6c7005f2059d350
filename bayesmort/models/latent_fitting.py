"""Runs one of the latent model's three estimators and assembles the fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesmort.inference.diagnostics import Diagnostics, warn_if_failed
from bayesmort.inference.latent import cells as latent_cells
from bayesmort.inference.latent import sampler as latent_sampler
from bayesmort.inference.latent.panel import FEWEST_POPULATIONS, Panel
from bayesmort.inference.latent.surface import Surface
from bayesmort.inference.progress import progress_bar
from bayesmort.inference.settings import Settings
from bayesmort.results.latent import LatentFit
from bayesmort.results.latent_traces import cellwise_trace, sampled_trace

if TYPE_CHECKING:
    from bayesmort.data import MortalityData
    from bayesmort.models.latent import Latent

type _Outcome = tuple[xr.DataTree, Diagnostics, list[str]]


def fit_latent(
    model: Latent,
    data: MortalityData,
    panel: Panel,
    method: str,
    settings: Settings,
    *,
    may_lengthen: bool,
) -> LatentFit:
    import scipy.linalg  # noqa: F401  # Its BLAS has to be loaded for the limit to reach it.

    # The matrices are so small that BLAS's threads only slow them down.
    with threadpool_limits(1):
        if method == "nuts":
            trace, diagnostics, notes = _sample(model, panel, settings, may_lengthen)
        else:
            trace, diagnostics, notes = _fit_cells(model, panel, method)
    if np.isfinite(end := panel.age[-1] + panel.width[-1]):
        notes.append(
            f"The data have no open age class, so life expectancies and gaps count only the years "
            f"lived between ages {panel.age[0]} and {end:.0f}."
        )
    warn_if_failed(diagnostics)
    seed = settings.seed if method == "nuts" else None
    return LatentFit(model, data, trace, diagnostics, method, seed, (*panel.notes, *notes))


def _sample(model: Latent, panel: Panel, settings: Settings, may_lengthen: bool) -> _Outcome:
    surface = Surface.covering(panel, model.age_knots, model.year_knots)
    with progress_bar(settings.progress) as report:
        report("Finding the mode", 0)
        target = latent_sampler.prepare(panel, surface, model.shape, model.priors)
        sample = latent_sampler.sample(target, settings, report, may_lengthen=may_lengthen)
    notes = []
    if missing := int((panel.exposure == 0).sum()):
        notes.append(
            f"{missing:,} of {panel.exposure.size:,} cells are missing or have no exposure; "
            "their rates are the model's predictions."
        )
    trace = sampled_trace(panel, surface, sample.draws, sample.statistics)
    return trace, sample.diagnostics, notes


def _fit_cells(model: Latent, panel: Panel, method: str) -> _Outcome:
    fitted = (panel.exposure > 0).sum(0) >= FEWEST_POPULATIONS
    counts = panel.deaths[:, fitted].T.copy(), panel.exposure[:, fitted].T.copy()
    notes = []
    if skipped := int((~fitted).sum()):
        notes.append(
            f"{skipped:,} cells are observed in fewer than three populations and have no estimate, "
            "nor have the life expectancies that need them. Close the data at a lower age "
            "(--open-age), or use method='nuts'."
        )
    if empty := int((counts[0].sum(1) == 0).sum()):
        lowest = "zero" if method == "mle" else "at the low end of the grid"
        notes.append(f"{empty:,} cells have no death in any population; their rates are {lowest}.")

    estimate: latent_cells.GridEstimate | latent_cells.NormalEstimate
    smoothing, scores = model.smoothing, None
    if method == "mle":
        estimate = latent_cells.normal_fit(*counts)
    else:
        if smoothing is None:
            scores = latent_cells.cross_validate(*counts)
            smoothing = latent_cells.CANDIDATE_SMOOTHING[scores.argmax()]
            at_edge = ", at the end of those tried," if 0 in scores[[0, -1]] else ""
            notes.append(f"λ = {smoothing:g}{at_edge} was chosen by leaving out each population.")
        smoothing = float(smoothing)
        estimate = latent_cells.smoothed_em(*counts, smoothing)
    problems = []
    if stuck := int((~estimate.converged).sum()):
        problems.append(f"The iterations did not settle in {stuck:,} cells. Use method='nuts'.")
    trace = cellwise_trace(panel, fitted, estimate, smoothing, scores)
    return trace, Diagnostics(problems=tuple(problems)), notes
