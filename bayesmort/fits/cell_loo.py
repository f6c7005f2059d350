"""LOO by cell for any fit: PSIS, and short refits without the cells whose Pareto k is too high."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.cells import Cells
from bayesmort.errors import CompileError, DataError
from bayesmort.fits.fitted import Fitted
from bayesmort.fits.predictive import Predictive
from bayesmort.inference.evidence import bridge
from bayesmort.inference.loo import psis, repair
from bayesmort.inference.settings import Settings
from bayesmort.util.progress import Report

# Cells are left out several at a time, spread over at least and at most so many refits.
_FEWEST_FOLDS, _MOST_FOLDS = 3, 5
_REFIT_DRAWS, _REFIT_CHAINS, REFIT_R_HAT = 200, 4, 1.1
# With this many draws that could belong to either fit, an elpd is good to about 0.2.
LEAST_OVERLAP = 25


type Refit = Callable[[np.ndarray, Settings], xr.Dataset | None]


@dataclass(frozen=True, eq=False)
class Scoring:
    """The part of a fit that `compare` needs.

    Attributes:
        refit: Gives the posterior without some terms, or None if there is no usable one.
        unit: What is left out by default, when all the fits agree on it.
        by_unit: Gives the table of `psis` for a unit other than the cell, with any repairs made.
        own_by_cell: A faster way than `loo_by_cell`. It may raise a `CompileError`.
        error_sum: Gives a distance from the data, for the fits that have one.
    """

    predictive: Predictive
    seed: int | None
    refit: Refit
    unit: str = "cell"
    by_unit: Callable[[Report], pd.DataFrame] | None = None
    own_by_cell: Callable[[Report], pd.DataFrame] | None = None
    error_sum: Callable[[], float] | None = None

    def by_cell(self, report: Report) -> pd.DataFrame:
        if self.own_by_cell is not None:
            with suppress(CompileError):
                return self.own_by_cell(report)
        return loo_by_cell(self, report)


def loo_by_cell(fit: Scoring, report: Report) -> pd.DataFrame:
    cells = fit.predictive.cells
    tables, kept = [], []
    for done, terms in enumerate(fit.predictive.log_likelihoods()):
        report("Leaving out each cell", done / len(cells.observed))
        tables.append(psis(terms, pd.RangeIndex(terms.shape[-1])))
        kept += list(terms.reshape(-1, terms.shape[-1]).T[tables[-1]["unreliable"]])
    table = pd.concat(tables).set_axis(cells.terms.index)
    failed = np.flatnonzero(table["unreliable"])
    if not len(failed):
        return table
    folds = _folds(cells, failed)
    settings = Settings.checked(fit.seed, _REFIT_DRAWS, _REFIT_CHAINS, None, False)
    # A refit that a busy machine cut short would change the scores unseen.
    settings = replace(settings, budget=math.inf)
    for done, fold in enumerate(folds):
        report("Refitting without some cells", done / len(folds))
        if (held := _held_out_terms(fit, failed[fold], settings)) is not None:
            found = [bridge(kept[at], terms) for at, terms in zip(fold, held, strict=True)]
            elpd, overlap = np.transpose(found)
            repair(table, failed[fold].tolist(), elpd, overlap >= LEAST_OVERLAP)
    return table


def _folds(cells: Cells, failed: np.ndarray) -> list[list[int]]:
    """Places in `failed`, dealt so that the cells of a fold say little about each other."""
    schedule, age = cells.term_schedules[failed], cells.terms.labels["age"].to_numpy()[failed]
    folds: list[list[int]] = [[] for _ in range(_MOST_FOLDS)]
    for at in range(len(failed)):
        apart = np.abs(schedule - schedule[at])
        close = (apart == 0) | ((age == age[at]) & (apart < _FEWEST_FOLDS))
        min(folds, key=lambda fold: close[fold].sum()).append(at)
    return [fold for fold in folds if fold]


def refit_without(
    fit: Fitted, cells: Cells, terms: np.ndarray, settings: Settings
) -> xr.Dataset | None:
    """The posterior of the data with these cells missing; None if there is no usable one."""
    # Under the multinomial, a missing cell would change the counts of all the others.
    if not cells.likelihood.is_separable:
        return None
    frame, wanted = fit.data.to_frame(), cells.identity().iloc[terms]
    year, rows = frame[fit.data.time_name].fillna(0).to_numpy(int), np.zeros(len(frame), bool)
    for cell in wanted.itertuples():
        in_group = frame["age"].between(cell.age, cell.age + cell.width, inclusive="left")
        same = (frame["population"] == cell.population) & (frame["sex"] == cell.sex)
        rows |= (in_group & same).to_numpy() & (year == cell.year)
    try:
        refit = fit.model._fit(fit.data._without(rows), "nuts", settings)
    except DataError:  # Too little is left.
        return None
    return refit.trace["posterior"].to_dataset() if refit.diagnostics.r_hat < REFIT_R_HAT else None


def _held_out_terms(fit: Scoring, terms: np.ndarray, settings: Settings) -> np.ndarray | None:
    """Their log-likelihoods over (term, draw) under a fit without them; None if that fails."""
    if (draws := fit.refit(terms, settings)) is None:
        return None
    chosen = np.isin(np.arange(len(fit.predictive.cells.deaths)), terms)
    parts, first = [], 0
    for expected in fit.predictive.expected(draws):
        count = len(expected.observations.term)
        if (own := chosen[first : first + count]).any():
            parts.append(expected.log_likelihood()[..., own].reshape(-1, own.sum()).T)
        first += count
    return np.vstack(parts)
