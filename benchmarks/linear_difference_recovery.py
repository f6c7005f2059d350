"""The Linear Difference model on a known surface, with exact and with simulated deaths."""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "old_age"))
from known_surface import YEARS, Truth

TERMS = ["shift", "compression", "remainder"]


def true_terms(truth: Truth, periods: pd.Index) -> pd.DataFrame:
    return pd.DataFrame([truth.terms(*map(int, one.split("-"))) for one in periods], periods)


def exact(label: str, truth: Truth) -> None:
    fit = bm.LinearDifference().fit(truth.data(), "mle", progress=False)
    table, paths = fit.decompose_modal_age(), fit.trace["posterior"]
    true = true_terms(truth, table.index)
    errors = {
        "sum of the terms": table[TERMS].sum(axis=1) - true["total"],
        **{name: table[name] - true[name] for name in TERMS},
        "S": paths["S"].values - truth.s(YEARS),
        "g": paths["g"].values - truth.g(YEARS),
    }
    largest = ", ".join(f"{name} {np.abs(error).max():.4f}" for name, error in errors.items())
    print(f"{label}, largest errors (terms in years a decade): {largest}")


def simulated(size: float, replicates: int, length: int) -> None:
    truth, years, rows, clean = Truth(), YEARS[5:26], [], 0
    for seed in range(replicates):
        data = truth.data(size, years=years, seed=seed)
        with warnings.catch_warnings(action="ignore", category=bm.ConvergenceWarning):
            fit = bm.LinearDifference().fit(data, seed=seed, draws=length, progress=False)
        clean += fit.diagnostics.ok
        terms, paths = fit.decompose_modal_age(draws=True), fit.trace["posterior"]
        true = true_terms(truth, terms.indexes["period"])
        pairs = {"S": (paths["S"], truth.s(years)), "g": (paths["g"], truth.g(years))}
        for name, (draws, value) in (pairs | {n: (terms[n], true[n].values) for n in true}).items():
            lower, upper = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
            square = np.mean((draws.values.mean(axis=(0, 1)) - value) ** 2)
            rows.append((name, square, np.mean((lower <= value) & (value <= upper))))
    table = pd.DataFrame(rows, columns=["of", "rmse", "coverage"]).groupby("of", sort=False).mean()
    print(f"\n{size:,.0f} deaths a year, {clean} of {replicates} fits clean")
    print(table.assign(rmse=np.sqrt(table["rmse"])).round(4).T)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--deaths", type=float, default=40_000)
    parser.add_argument("--draws", type=int, default=1000)
    options = parser.parse_args()
    exact("Shift and compression", Truth())
    exact("Pure shift", Truth(stretch=0))
    simulated(options.deaths, options.replicates, options.draws)


if __name__ == "__main__":
    main()
