"""How well a trend predicts a whole year that is left out.

A random walk's parameters in a year follow that year's data too closely for importance sampling.
So they are integrated out, given the neighbouring years, and PSIS works on the rest. Years whose
Pareto k is still high are left out in earnest, several at a time, and the model is sampled again.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayesmort.inference.diagnostics import r_hat_and_ess
from bayesmort.inference.progress import Report, silent
from bayesmort.inference.settings import Settings
from bayesmort.inference.trend.chain import Walk
from bayesmort.inference.trend.inputs import Seen, design_of, observe_years, walk_of
from bayesmort.inference.trend.laplace import climb_walk, sites_around
from bayesmort.inference.trend.polynomial import sample_polynomial
from bayesmort.inference.trend.walk import sample_walk
from bayesmort.results.loo import PointwiseLoo, psis
from bayesmort.results.trend_curves import thinned

if TYPE_CHECKING:
    from bayesmort.results.trend_curves import TrendCurves

_DRAWS, _PAIRS = 1000, 3
# Years that are left out together lie at least this many places apart.
_FOLDS, _REFIT_DRAWS, _REFIT_R_HAT = 5, 200, 1.1


def loo_by_year(fit: TrendCurves, report: Report) -> PointwiseLoo:
    model, time = fit._trend, fit.data.time_name
    seen, times = observe_years(model, fit.data), np.array(fit._years, dtype=float)
    observed = np.flatnonzero([one is not None for one in seen])
    settings = Settings.checked(fit.seed, _REFIT_DRAWS, 4, None, False)
    rng, terms = settings.rng(2), fit.trace["log_likelihood"].to_dataset()["deaths"].values
    in_sample = logsumexp(terms, axis=(0, 1)) - np.log(terms[..., 0].size)
    paths = thinned(fit.trace["paths"].to_dataset(), _DRAWS)["coordinate"].values.astype(float)
    report(f"Leaving out each {time}", 0.0)
    if model.trend == "random-walk":
        draws = thinned(fit._posterior, _DRAWS)
        parts = [np.log(draws[name].values) for name in list(model.priors)[1:]]
        values = np.concatenate([draws["drift"].values, *parts], axis=-1)
        terms = integrated_terms(walk_of(model, times, seen), paths, paths, values, rng)[
            ..., observed
        ]
    table = psis(terms, pd.Index(times[observed].astype(int), name=time)).assign(lpd=in_sample)

    for done, fold in enumerate(folds := _folds(np.flatnonzero(table["unreliable"]))):
        report(f"Refitting without some {time}s", done / len(folds))
        rest: Seen = [None if t in observed[fold] else one for t, one in enumerate(seen)]
        if (held := _refitted_terms(fit, seen, rest, paths, settings, rng)) is not None:
            held, rows = held[..., observed[fold]], table.index[fold]
            table.loc[rows, "elpd"] = logsumexp(held, axis=(0, 1)) - np.log(held[..., 0].size)
            table.loc[rows, "refitted"] = True
            table.loc[rows, "unreliable"] = ~(r_hat_and_ess(held)[0] < _REFIT_R_HAT)
    return PointwiseLoo(table, f"{model.law.likelihood}, by {time}")


def _folds(places: np.ndarray) -> list[list[int]]:
    folds: list[list[int]] = []
    for place in places:
        if not (fold := next((f for f in folds if place - f[-1] >= _FOLDS), [])):
            folds.append(fold)
        fold.append(place)
    return folds


def _refitted_terms(
    fit: TrendCurves,
    seen: Seen,
    rest: Seen,
    paths: np.ndarray,
    settings: Settings,
    rng: np.random.Generator,
) -> np.ndarray | None:
    """Every year's log predictive density for each draw of a fit to the `rest`."""
    model, times, start = fit._trend, np.array(fit._years, dtype=float), paths.mean(axis=(0, 1))
    if model.trend == "polynomial":
        design = design_of(model, times, rest, "nuts")
        chains, _ = sample_polynomial(
            design, design.nearest(start[:, 0])[None], settings, rng, silent
        )
        likelihood = design_of(model, times, seen, "nuts").years.likelihood()
        return np.array([[likelihood(p)[0] for p in c] for c in design.paths(chains.positions)])
    if (summit := climb_walk(walk_of(model, times, rest), start)) is None:
        return None
    draws, _ = sample_walk([summit], settings, rng)
    return integrated_terms(walk_of(model, times, seen), paths, draws.paths, draws.settings, rng)


def integrated_terms(
    walk: Walk,
    fitted: np.ndarray,
    paths: np.ndarray,
    settings: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """log p(a year's deaths | the other years' levels and the settings), over (chain, draw, year).

    The integral is by importance sampling from the year's normal prior times its site, which is
    taken at the `fitted` paths.
    """
    likelihood, flat = walk.years.likelihood(), fitted.reshape(-1, *walk.nodes)
    sites = sites_around(replace(walk, years=likelihood), flat, 20)
    centre, slopes, curvatures = sites.centre[:, 0], sites.slopes[:, 0], sites.curvatures[:, 0]
    terms = np.empty(paths.shape[:3])
    for at in np.ndindex(paths.shape[:2]):
        mean, variance = _given_neighbours(walk, paths[at][:, -1], settings[at])
        precision = curvatures + np.eye(walk.nodes[2]) / variance[..., None]
        root = np.linalg.inv(np.linalg.cholesky(precision))
        pull = np.einsum("tij,tj->ti", root, slopes + (mean - centre) / variance)
        noise = rng.normal(size=(_PAIRS, *mean.shape))
        noise = np.concatenate([noise, -noise])
        points = centre + np.einsum("tji,stj->sti", root, pull + noise)
        ratios = 0.5 * (noise**2 - (points - mean) ** 2 / variance - np.log(variance)).sum(axis=-1)
        ratios += np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=-1)
        ratios += [likelihood(point)[0] for point in points]
        terms[at] = np.logaddexp.reduce(ratios, axis=0) - np.log(len(noise))
    return terms


def _given_neighbours(
    walk: Walk, level: np.ndarray, settings: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of each year's own value, given the levels on either side."""
    drift, log_step, log_shock, log_scale = walk.split(settings)
    gaps = np.diff(walk.times)[:, None]
    weights, sums = np.zeros((len(level), 1)), np.zeros_like(level)
    weights[1:] += 1 / gaps
    weights[:-1] += 1 / gaps
    sums[1:] += level[:-1] / gaps + drift
    sums[:-1] += level[1:] / gaps - drift
    shocks = np.exp(2 * (log_shock + log_scale[:, None])) if walk.shocks else 0.0
    return sums / weights, np.exp(2 * log_step) / weights + shocks
