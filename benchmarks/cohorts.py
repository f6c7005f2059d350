"""The back-test: finished Danish and Swedish cohorts, completed from what was known at each age.

python benchmarks/cohorts.py [--methods NAME ...] [--cuts AGE ...] [--rows FILE]
"""

import argparse
import itertools
import time
import warnings
from functools import cache

import numpy as np
import pandas as pd
from schedules import country

import bayesmort as bm
from bayesmort.extrapolation_notes import prior_share

CODES, SEXES, CUTS = ("DNK", "SWE"), ("female", "male"), (60, 73, 85)
METHODS = ("em", "default", "borrowed", "overdispersed")
BIRTH_YEARS = (1884, 1893, 1902, 1911, 1920)
# A cohort counts as finished at this age. The few who reach it get two more years.
FINISHED, YEARS_LEFT = 100, 2.0
RUN = {"seed": 1, "cores": 1, "progress": False}
SHORT_NUTS = {"chains": 2, "draws": 490, **RUN}


@cache
def cohorts(code: str, sex: str) -> bm.MortalityData:
    return bm.cohorts.from_periods(country(code).sel(sex=sex))


def up_to(code: str, sex: str, born: int, age: int) -> bm.MortalityData:
    """The cohort as it was known at the end of the year `born + age`."""
    return cohorts(code, sex).sel(cohort=born, age=slice(0, age - 1))


def true_e0(code: str, sex: str, born: int) -> float:
    table = up_to(code, sex, born, FINISHED).life_table()
    survivors = table["lx"][-1] - table["dx"][-1]
    return float(table["Lx"].sum() + YEARS_LEFT * survivors) / 1e5


@cache
def borrowing_law(code: str, sex: str, finished: int) -> bm.Mixture:
    earlier = bm.Mixture(overdispersion=True).fit(
        up_to(code, sex, finished, FINISHED), **SHORT_NUTS
    )
    return bm.Mixture(likelihood="poisson", overdispersion=True, priors=bm.priors_from(earlier))


def fit_by(method: str, code: str, sex: str, born: int, cut: int) -> bm.Fit:
    data = up_to(code, sex, born, cut)
    if method == "em":
        return bm.Mixture().fit(data, "em", bootstrap=100, **RUN)
    if method != "borrowed":
        return bm.Mixture(overdispersion=method == "overdispersed").fit(data, **SHORT_NUTS)
    # The latest cohort born in a round decade that was finished at that date.
    law = borrowing_law(code, sex, (born + cut - FINISHED) // 10 * 10)
    return law.fit(data, **SHORT_NUTS)


def scores(fit: bm.Fit, truth: float) -> list[dict[str, object]]:
    """Point estimates are the medians of the draws or of the replicates."""
    tables = {"completed": bm.complete(fit), "law alone": fit.life_table(ages=[0])}
    is_nuts = fit.method == "nuts"
    about = {
        "r_hat": fit.diagnostics.r_hat,
        "failed": not fit.diagnostics.ok,
        "prior_share": (
            prior_share(fit.model, fit.data.schedules()[0], fit._posterior) if is_nuts else np.nan
        ),
        "says_prior": "mostly from the prior" in " ".join(fit.notes),
        "says_unusable": "Do not use" in " ".join(fit.notes),
    }
    rows = []
    for name, table in tables.items():
        low, middle, high = np.quantile(table["ex"].sel(age=0), [0.025, 0.5, 0.975])
        score = {"error": middle - truth, "width": high - low, "covered": low <= truth <= high}
        rows.append({"table": name, **score, **about})
    return rows


def report(rows: pd.DataFrame) -> None:
    rows = rows.assign(absolute=rows["error"].abs())
    by_cut = rows.groupby(["table", "cut", "method"])
    errors = by_cut["absolute"].agg(["mean", "median", "max"])
    print(errors.join(by_cut[["error", "width", "covered"]].mean()).round(3).to_string())
    each = rows.query("table == 'completed'").groupby(["cut", "method"])
    counts = each[["failed", "says_prior", "says_unusable"]].sum()
    print(counts.join(each["r_hat"].max()).join(each["prior_share"].median()).round(2).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS[:3])
    parser.add_argument("--cuts", nargs="+", type=int, default=CUTS)
    parser.add_argument("--rows", help="a CSV file for the score of every fit")
    options = parser.parse_args()
    warnings.simplefilter("ignore", bm.ConvergenceWarning)
    rows = []
    for born, code, sex in itertools.product(BIRTH_YEARS, CODES, SEXES):
        truth = true_e0(code, sex, born)
        for cut, method in itertools.product(options.cuts, options.methods):
            case = {"code": code, "sex": sex, "born": born, "cut": cut, "method": method}
            rows += [case | score for score in scores(fit_by(**case), truth)]
        print(f"{code} {sex} {born}: e0 {truth:.2f}, {time.process_time():.0f} CPU s", flush=True)
        if options.rows:
            pd.DataFrame(rows).to_csv(options.rows, index=False)
    report(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
