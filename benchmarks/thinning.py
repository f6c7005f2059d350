"""The thinning test: do the intervals from a random part of a country's deaths hold the rest?

Five years are added up. Each death is kept with one probability, and so is that share of the
exposure. The fit to these is scored against the deaths that were not kept, with their own noise.

python benchmarks/thinning.py [--methods NAME ...] [--sizes N ...] [--seeds N ...] [--tuning]
"""

import argparse
import itertools
import warnings
from functools import cache

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from schedules import Case, country
from smoothers import p_spline, topals

import bayesmort as bm
from bayesmort.demography.life_table import life_table_from_rates

# The first of each five years. The default priors were chosen on the second set alone.
SCORED = {
    "USA": (1935, 1965, 1990, 2015),
    "JPN": (1950, 1980, 2005),
    "FRATNP": (1900, 1925, 1955, 1990),
    "RUS": (1965, 1985, 2005),
    "ITA": (1905, 1930, 1960, 2010),
    "GBRTENW": (1900, 1930, 1970, 2000),
    "DEUTW": (1960, 2010),
}
TUNING = {
    "CAN": (1930, 1975, 2010),
    "ESP": (1910, 1950, 1990, 2015),
    "AUS": (1960, 2000),
    "NLD": (1900, 1935, 2010),
    "UKR": (1970, 2005),
    "DEUTE": (1980,),
    "HUN": (1990,),
}
STANDARDS = {False: ("CAN", "ESP", "AUS", "NLD", "SWE"), True: ("SWE", "CHE", "DNK", "FIN", "NOR")}
SIZES, AGES = (10_000, 150_000, 2_000_000), np.arange(101)
MODELS = {
    "flexible": bm.Flexible(),
    "flexible mixture": bm.Flexible(bm.Mixture()),
    "law": bm.HeligmanPollard(),
}
METHODS = (*MODELS, "standard", "p-spline", "topals")
RUN = {"seed": 1, "cores": 1, "progress": False}


@cache
def five_years(codes: tuple[str, ...], sex: str, first: int) -> tuple[np.ndarray, np.ndarray]:
    """Whole deaths and the exposure at the ages 0 to 100+, of those countries that have data."""
    parts = [
        country(code).sel(sex=sex, year=slice(first, first + 4)).close_at(100).to_frame()
        for code in codes
        if first in country(code).years
    ]
    sums = pd.concat(parts).groupby("age")[["deaths", "exposure"]].sum()
    return np.rint(sums["deaths"].to_numpy()).astype(int), sums["exposure"].to_numpy()


def as_data(deaths: np.ndarray, exposure: np.ndarray, sex: str) -> bm.MortalityData:
    ages = [*map(str, AGES[:-1]), "100+"]
    frame = pd.DataFrame({"age": ages, "deaths": deaths, "exposure": exposure, "sex": sex})
    return bm.MortalityData.from_frame(frame)


def measures(rates: np.ndarray, sex: str) -> dict[str, np.ndarray]:
    table = life_table_from_rates(rates, AGES, np.append(np.ones(100), np.inf), sex)
    return of_table(table["ex"], table["lx"])


def of_table(ex: np.ndarray, lx: np.ndarray) -> dict[str, np.ndarray]:
    return {"e0": ex[..., 0], "e65": ex[..., 65], "q15_60": 1 - lx[..., 60] / lx[..., 15]}


def score(case: Case, size: int, method: str, tuning: bool, seed: int) -> dict[str, object]:
    code, sex, first = case
    rng = np.random.default_rng([seed, first, size, sex == "male", *code.encode()])
    deaths, exposure = five_years((code,), sex, first)
    share = size / exposure.sum()
    kept = rng.binomial(deaths, share)
    rest = np.maximum(deaths - kept, 0.5)
    truth = np.log(rest / ((1 - share) * exposure))
    noise = rng.normal(size=(4000, len(AGES))) / np.sqrt(rest)
    row = {"case": f"{code} {sex} {first}", "size": size, "method": method}
    standard = five_years(STANDARDS[tuning], sex, first)
    if method in ("p-spline", "topals"):
        counts = kept[:100], share * exposure[:100]
        log_standard = np.log(np.maximum(standard[0], 0.5) / standard[1])[:100]
        mean, sd = p_spline(*counts) if method == "p-spline" else topals(*counts, log_standard)
        draws = mean + sd * rng.normal(size=(4000, 100))
    else:
        model = MODELS.get(method) or bm.Flexible(standard=as_data(*standard, sex))
        with warnings.catch_warnings(action="ignore", category=bm.ConvergenceWarning):
            fit = model.fit(as_data(kept, share * exposure, sex), **RUN)
        table = fit.life_table().stack(sample=("chain", "draw")).transpose("sample", "age")
        draws = np.log(table["mx"].values[:, :100])
        mean, noise = draws.mean(axis=0), noise[: len(draws)]
        true, blurred = measures(np.exp(truth), sex), measures(np.exp(truth + noise), sex)
        for name, values in of_table(table["ex"].values, table["lx"].values).items():
            row[name] = covers(values + blurred[name] - blurred[name].mean(), true[name])
        row["clean"] = fit.diagnostics.ok
    covered = covers(draws + noise[:, :100], truth[:100])
    bands = {"ages 0-14": slice(15), "15-49": slice(15, 50), "50-99": slice(50, None)}
    row |= {"coverage": covered.mean()} | {name: covered[s].mean() for name, s in bands.items()}
    return row | {"error": ((mean - truth[:100]) ** 2).mean()}


def covers(draws: np.ndarray, truth: np.ndarray) -> np.ndarray:
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    return (low <= truth) & (truth <= high)


def cases_of(years: dict[str, tuple[int, ...]]) -> list[Case]:
    sexes = ("female", "male")
    return [(code, sex, year) for code in years for year in years[code] for sex in sexes]


def report(rows: pd.DataFrame) -> None:
    """`error` is the root mean squared error of the log rates."""
    table = rows.drop(columns="case").set_index(["method", "size"]).astype(float)
    means = table.groupby(["method", "size"]).mean()
    print(means.assign(error=means["error"] ** 0.5).round(3).to_string(na_rep=""), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--sizes", nargs="+", type=int, default=SIZES)
    parser.add_argument("--tuning", action="store_true", help="use the other set of countries")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1], help="a thinning for each")
    parser.add_argument("--rows", help="a CSV file for the score of every fit")
    options = parser.parse_args()
    cases = cases_of(TUNING if options.tuning else SCORED)
    jobs = itertools.product(cases, options.sizes, options.methods, [options.tuning], options.seeds)
    rows = pd.DataFrame(Parallel(-1, "multiprocessing")(delayed(score)(*job) for job in jobs))
    if options.rows:
        rows.to_csv(options.rows, index=False)
    print(f"{len(cases)} schedules")
    report(rows)


if __name__ == "__main__":
    main()
