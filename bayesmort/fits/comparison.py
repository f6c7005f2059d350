"""Ranks fits of the same cells: posteriors by LOO, and point estimates by AIC."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import ClassVar

import numpy as np
import pandas as pd

from bayesmort.data.cautions import CAUTION, joined
from bayesmort.data.rates.by_age import cautions_of
from bayesmort.data.selection import runs
from bayesmort.errors import CompileError, DataError, unknown_choice, warn_of
from bayesmort.fits.fit import Fit
from bayesmort.fits.fitted import require_deaths
from bayesmort.fits.plots.checks import plot_elpd_differences
from bayesmort.inference.loo import rank
from bayesmort.util.progress import Report, progress_bar
from bayesmort.util.style import Axes

# The deciding units are the fewest that make up this share of what a model loses to the best.
_DECIDING_SHARE, _MOST_DECIDING = 0.5, 12
_KEY = ["population", "sex", "year", "age"]


class Comparison(pd.DataFrame):
    """ArviZ's comparison table, the best model first, with more columns.

    `refits` counts the points of high Pareto k that were repaired, and `unrepaired` those that
    could not be. `deciding` names the ages, or other units, at which a model loses most to the
    best. Point estimates have `aic` and `bic` in place of the LOO columns. `ok` is the verdict on
    the sampling and on LOO, and `adequate` says whether the model follows the data. The observed
    and fitted life expectancies are means over the schedules.

    Attributes:
        pointwise: Each model's elpd and Pareto k at each age, with the columns (model, quantity).

    Example:
        >>> old = bm.example("denmark").sel(sex="male", year=2010, age=slice(30, None))
        >>> laws = {"gompertz": bm.Gompertz(), "weibull": bm.Weibull()}
        >>> table = bm.compare({name: law.fit(old, seed=1) for name, law in laws.items()})
    """

    _metadata: ClassVar[list[str]] = ["pointwise"]
    pointwise: pd.DataFrame

    def plot_pointwise(self, *, ax: Axes = None) -> Axes:
        """Where the ranking is decided: each model's loss to the best, summed along the ages.

        Args:
            ax: The axes to draw on.

        Example:
            >>> axes = table.plot_pointwise()
        """
        if self.pointwise.empty:
            raise DataError("Only posteriors have pointwise values, and these are point estimates.")
        elpds = self.pointwise.xs("elpd", axis=1, level=1).groupby(level=-1).sum()
        best = elpds.sum().idxmax()
        return plot_elpd_differences(elpds.drop(columns=best).sub(elpds[best], axis=0), best, ax)


def compare(
    fits: Mapping[str, Fit | Sequence[Fit]], *, by: str | None = None, progress: bool = True
) -> Comparison:
    """Compares named fits of the same cells under the same likelihood.

    Posteriors are ranked by leaving out one cell at a time (PSIS-LOO), with a refit wherever
    Pareto k is too high. Point estimates are ranked by AIC, after any posteriors.

    Args:
        fits: The fits by name. A list of fits to separate parts of the data counts as one model,
            such as a law fitted to each group alone, beside a `Pooled` fit.
        by: "cell" always leaves out cells. By default, trends that are compared only with each
            other leave out years, and latent fits leave out populations.
        progress: Whether to show progress in a terminal or a notebook.

    Example:
        >>> old = bm.example("denmark").sel(sex="male", year=2010, age=slice(30, None))
        >>> laws = {"weibull": bm.Weibull(), "gompertz": bm.Gompertz()}
        >>> bm.compare({name: law.fit(old, seed=1) for name, law in laws.items()}).index[0]
        'gompertz'
    """
    models = _as_models(fits)
    orders = _matched_cells(models)
    if by not in (None, "cell"):
        raise unknown_choice("unit to leave out", by, ["cell"])
    sampled = {name: parts for name, parts in models.items() if parts[0]._is_posterior}
    scoring = {name: [fit._scoring() for fit in parts] for name, parts in models.items()}
    units = {scoring[name][0].unit if len(models[name]) == 1 else "cell" for name in sampled}
    with progress_bar(progress) as report:
        tables = {}
        if by is None and len(units) == 1 and "cell" not in units:
            with suppress(CompileError):  # Larger units are left out by an accelerator's code.
                tables = {n: loo(report) for n in sampled if (loo := scoring[n][0].by_unit)}
        tables = tables or _by_cell(sampled, orders, report)
    points = {name: parts for name, parts in models.items() if name not in sampled}
    passed = {name: all(fit.diagnostics.ok for fit in parts) for name, parts in models.items()}
    ranked = [_by_loo(tables)] if tables else []
    if points:
        ranked.append(_by_aic(points))
    comparison = Comparison(pd.concat(ranked))
    comparison["rank"] = range(len(comparison))
    errors = {
        name: [one.error_sum and one.error_sum() for one in own] for name, own in scoring.items()
    }
    if known := {name: np.array(e, float).mean() for name, e in errors.items() if None not in e}:
        comparison["error_sum"] = pd.Series(known)
    comparison["ok"] = pd.Series(passed)
    verdicts = {name: [fit.adequacy for fit in parts] for name, parts in models.items()}
    comparison["adequate"] = pd.Series({n: all(a.ok for a in own) for n, own in verdicts.items()})
    means = {n: pd.concat(a.life_expectancy for a in own).mean() for n, own in verdicts.items()}
    for name, column in pd.DataFrame(means).T.items():
        comparison[name] = column
    cautions = [
        joined(*dict.fromkeys(cautions_of(fit._rates) for fit in models[n]))
        for n in comparison.index
    ]
    if any(cautions):
        comparison[CAUTION] = cautions
    comparison.pointwise = pd.concat(tables, axis=1) if tables else pd.DataFrame()
    for name, table in tables.items():
        if table["unreliable"].any():
            where = _named(table.index[table["unreliable"]])
            warn_of(f"The LOO of {name!r} is unreliable at {where}: Pareto k is high there.")
            comparison.loc[name, "ok"] = False
    if failed := [name for name, ok in passed.items() if not ok]:
        warn_of(f"These fits failed their own checks, so doubt their rank: {failed}.")
    return comparison


def _by_loo(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    ranked = rank(tables)
    best = tables[ranked.index[0]]["elpd"]
    unrepaired = pd.Series({name: int(table["unreliable"].sum()) for name, table in tables.items()})
    return ranked.assign(
        diag_elpd=unrepaired.map(lambda count: f"{count} high k" if count else ""),
        refits=pd.Series({name: int(table["refitted"].sum()) for name, table in tables.items()}),
        unrepaired=unrepaired,
        deciding=pd.Series({n: _deciding(best - table["elpd"]) for n, table in tables.items()}),
    )


def _by_cell(
    models: Mapping[str, list[Fit]], orders: Mapping[str, np.ndarray], report: Report
) -> dict[str, pd.DataFrame]:
    """Tables with the same rows, labelled as the cells of the first model that is a single fit."""
    tables = {
        name: pd.concat(
            [fit._scoring().by_cell(report) for fit in parts], ignore_index=len(parts) > 1
        )
        for name, parts in models.items()
    }
    if not tables:
        return {}
    first = min(models, key=lambda name: len(models[name]) > 1)
    index, back = tables[first].index, np.argsort(orders[first])
    if len(models[first]) > 1:
        cells = pd.concat([fit._cells.identity() for fit in models[first]])
        index = pd.MultiIndex.from_frame(cells[_KEY])
    return {name: table.iloc[orders[name][back]].set_axis(index) for name, table in tables.items()}


def _by_aic(models: Mapping[str, list[Fit]]) -> pd.DataFrame:
    rows = {}
    for name, parts in models.items():
        if not all("optimum" in fit.trace for fit in parts):
            raise DataError(f"{name!r} has neither a posterior nor an AIC to be compared by.")
        rows[name] = {c: sum(np.sum(getattr(fit, c)) for fit in parts) for c in ("aic", "bic")}
    table = pd.DataFrame.from_dict(rows, orient="index").sort_values("aic")
    table.insert(0, "rank", 0)
    return table.assign(aic_diff=table["aic"] - table["aic"].min())


def _deciding(losses: pd.Series) -> str:
    losses = losses.groupby(level=-1).sum()
    losses = losses[losses > 0].sort_values(ascending=False)
    needed = int((losses.cumsum() < _DECIDING_SHARE * losses.sum()).sum()) + 1
    return _named(losses.index[: min(needed, _MOST_DECIDING)]) if len(losses) else ""


def _named(units: pd.Index) -> str:
    values = sorted(set(units.get_level_values(-1)))
    text = runs(values) if all(isinstance(v, int) for v in values) else ", ".join(map(str, values))
    return f"{units.names[-1]} {text}"


def _as_models(fits: Mapping[str, Fit | Sequence[Fit]]) -> dict[str, list[Fit]]:
    given = fits.items() if isinstance(fits, Mapping) else [("", ())]
    models = {n: list(one) if isinstance(one, Sequence) else [one] for n, one in given}
    if not all(parts and all(isinstance(fit, Fit) for fit in parts) for parts in models.values()):
        raise DataError(
            "compare takes a dict of fits by name, as {'mixture': fit, 'siler': other}."
        )
    if len(models) < 2:
        raise DataError("A comparison needs at least two fits.")
    for name, parts in models.items():
        if len({fit.method for fit in parts}) > 1:
            raise DataError(f"The fits that make up {name!r} must all have the same method.")
        for fit in parts:
            require_deaths(fit, "score in a comparison")
    return models


def _matched_cells(models: Mapping[str, list[Fit]]) -> dict[str, np.ndarray]:
    """For each model, the order of its terms that lines them up with those of the others."""
    likelihoods = {
        name: " and ".join(sorted({fit._cells.likelihood.name for fit in parts}))
        for name, parts in models.items()
    }
    _require_one("likelihood", likelihoods)
    cells = {
        name: pd.concat([fit._cells.identity() for fit in parts], ignore_index=True).sort_values(
            _KEY
        )
        for name, parts in models.items()
    }
    (first_name, first), *others = cells.items()
    for name, own in others:
        # The same counts can differ in their last digits, as when age groups were summed.
        same = len(own) == len(first) and (own[_KEY].values == first[_KEY].values).all()
        if not same or not np.allclose(own.drop(columns=_KEY), first.drop(columns=_KEY), 1e-9):
            one, other = (
                " + ".join(repr(fit.data) for fit in models[n]) for n in (first_name, name)
            )
            raise DataError(
                f"{first_name!r} and {name!r} are fits to different data, so their scores cannot "
                f"be compared: {len(first):,} cells of {one} against {len(own):,} of {other}."
            )
    return {name: own.index.to_numpy() for name, own in cells.items()}


def _require_one(what: str, by_name: Mapping[str, str]) -> None:
    if len(set(by_name.values())) > 1:
        listed = "; ".join(f"{name!r}: {value}" for name, value in by_name.items())
        raise DataError(
            f"These fits differ in their {what} ({listed}), and so score different quantities. "
            "Fit them all in the same way."
        )
