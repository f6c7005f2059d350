"""Ranks fits of the same data: posteriors by LOO, and point estimates by AIC."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayesmort.data.selection import runs
from bayesmort.errors import DataError, warn_of
from bayesmort.inference.progress import progress_bar
from bayesmort.results.fit import Fit
from bayesmort.results.law_fit import LawFit
from bayesmort.results.loo import rank

# The deciding units are the fewest that make up this share of what a model loses to the best.
_DECIDING_SHARE, _MOST_DECIDING = 0.5, 12


class Comparison(pd.DataFrame):
    """ArviZ's comparison table, the best model first, with more columns.

    `refits` counts the points of high Pareto k that were repaired, and `unrepaired` those that
    could not be. `deciding` names the ages, or other units, at which a model loses most to the
    best. Point estimates have `aic` and `bic` in place of the LOO columns.

    Attributes:
        pointwise: Each model's elpd and Pareto k at each age, with the columns (model, quantity).
    """

    _metadata: ClassVar[list[str]] = ["pointwise"]
    pointwise: pd.DataFrame

    def plot_pointwise(self, *, ax: Any = None) -> Any:
        """Where the ranking is decided: each model's loss to the best, summed along the ages."""
        from bayesmort.plots.checks import plot_elpd_differences

        if self.pointwise.empty:
            raise DataError("Only posteriors have pointwise values, and these are point estimates.")
        elpds = self.pointwise.xs("elpd", axis=1, level=1).groupby(level=-1).sum()
        best = elpds.sum().idxmax()
        return plot_elpd_differences(elpds.drop(columns=best).sub(elpds[best], axis=0), best, ax)


def compare(fits: Mapping[str, Fit], *, progress: bool = True) -> Comparison:
    """Compares named fits of the same data under the same likelihood.

    Posteriors are ranked by leaving out one age group at a time (PSIS-LOO), with a refit wherever
    Pareto k is too high. Point estimates are ranked by AIC, after any posteriors.
    """
    _check_comparable(fits)
    sampled = {name: fit for name, fit in fits.items() if fit.method == "nuts"}
    with progress_bar(progress) as report:
        loos = {name: fit._pointwise_loo(report) for name, fit in sampled.items()}
    _require_one("likelihood or unit left out", {name: loo.basis for name, loo in loos.items()})
    tables = {name: loo.table for name, loo in loos.items()}
    points = {name: fit for name, fit in fits.items() if name not in sampled}
    parts = [_by_loo(tables)] if tables else []
    if points:
        parts.append(_by_aic(points))
    comparison = Comparison(pd.concat(parts))
    comparison["rank"] = range(len(comparison))
    if laws := {name: fit for name, fit in fits.items() if isinstance(fit, LawFit)}:
        comparison["error_sum"] = pd.Series({n: fit._error_sum() for n, fit in laws.items()})
    comparison["ok"] = pd.Series({name: fit.diagnostics.ok for name, fit in fits.items()})
    comparison.pointwise = pd.concat(tables, axis=1) if tables else pd.DataFrame()
    for name, table in tables.items():
        if table["unreliable"].any():
            units = _named(table.index[table["unreliable"]])
            warn_of(f"The LOO of {name!r} is unreliable at {units}: Pareto k is high there.")
            comparison.loc[name, "ok"] = False
    if failed := [name for name, fit in fits.items() if not fit.diagnostics.ok]:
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


def _by_aic(fits: Mapping[str, Any]) -> pd.DataFrame:
    for name, fit in fits.items():
        if not hasattr(type(fit), "aic") or fit.method == "prior":
            raise DataError(f"{name!r} has neither a posterior nor an AIC to be compared by.")
    rows = {name: {"aic": np.sum(fit.aic), "bic": np.sum(fit.bic)} for name, fit in fits.items()}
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


def _check_comparable(fits: Mapping[str, Fit]) -> None:
    if not isinstance(fits, Mapping) or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise DataError(
            "compare takes a dict of fits by name, as {'mixture': fit, 'siler': other}."
        )
    if len(fits) < 2:
        raise DataError("A comparison needs at least two fits.")
    (first_name, first), *others = fits.items()
    for name, fit in others:
        if fit.data != first.data:
            raise DataError(
                f"{first_name!r} and {name!r} are fits to different data, so their scores cannot "
                f"be compared: {first.data!r} against {fit.data!r}."
            )
    laws = {name: getattr(fit.model, "law", fit.model) for name, fit in fits.items()}
    _require_one(
        "likelihood", {n: getattr(law, "likelihood", "poisson") for n, law in laws.items()}
    )


def _require_one(what: str, by_name: Mapping[str, Any]) -> None:
    if len(set(by_name.values())) > 1:
        listed = "; ".join(f"{name!r}: {value}" for name, value in by_name.items())
        raise DataError(
            f"These fits differ in their {what} ({listed}), and so score different quantities. "
            "Fit them all in the same way."
        )
