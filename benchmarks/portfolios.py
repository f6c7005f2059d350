"""Do the intervals of Flexible(standard=...) hold a small portfolio's true q, in each form of data?

A simulated portfolio has the rates of one large country, times a random level. Its standard is
another country, so the true shape is real and is not the standard's.

python benchmarks/portfolios.py [--count N]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from schedules import country

import bayesmort as bm

COUNTRIES = ("USA", "JPN", "FRATNP", "ITA", "GBRTENW", "DEUTW", "ESP", "CAN")
AGES, SCORED = np.arange(60, 100), [60, 75, 90]
FEWEST_DEATHS, MOST_DEATHS = 30, 1000
# Beyond what deaths take, a portfolio has so many fewer members with each year of age.
THINNING = 0.03


def portfolio(rng: np.random.Generator) -> tuple[bm.MortalityData, np.ndarray, dict]:
    """The standard, the true q at each age, and the simulated deaths in each form."""
    own, other = rng.choice(COUNTRIES, 2, replace=False)
    sex, year = str(rng.choice(["female", "male"])), int(rng.integers(1980, 2008))
    cells = country(own).sel(sex=sex, year=slice(year - 2, year + 2), age=slice(60, 99)).to_frame()
    sums = cells.groupby("age")[["deaths", "exposure"]].sum()
    rates = (sums["deaths"] / sums["exposure"]).to_numpy() * rng.lognormal(-0.2, 0.2)
    dying = rates / (1 + rates / 2)
    alive = np.cumprod(np.append(1, 1 - dying[:-1])) * np.exp(-THINNING * (AGES - 60))
    size = np.exp(rng.uniform(np.log(FEWEST_DEATHS), np.log(MOST_DEATHS))) / (alive @ dying)

    persons = np.ceil(size * alive).astype(int)
    deaths = rng.binomial(persons, dying)
    decades = {"age": AGES[::10], "width": 10}
    entering, dying_in_ten = persons[::10], 1 - (1 - dying).reshape(-1, 10).prod(axis=1)
    frames = {
        "persons at risk": {"age": AGES, "width": 1, "at_risk": persons, "deaths": deaths},
        "exposures in ten-year groups": decades
        | {
            "exposure": (persons - deaths / 2).reshape(-1, 10).sum(axis=1),
            "deaths": deaths.reshape(-1, 10).sum(axis=1),
        },
        "persons at risk in ten-year groups": decades
        | {"at_risk": entering, "deaths": rng.binomial(entering, dying_in_ten)},
    }
    return country(other).sel(sex=sex, year=year), dying, frames


def scores(number: int) -> list[dict]:
    warnings.simplefilter("ignore")
    standard, dying, frames = portfolio(np.random.default_rng([1, number]))
    model, truth, rows = bm.Flexible(standard=standard), dying[np.isin(AGES, SCORED)], []
    for form, columns in frames.items():
        data = bm.read(pd.DataFrame(columns), sex=standard.sexes[0])
        fit = model.fit(data, seed=number, cores=1, progress=False)
        draws = fit.life_table()["qx"].sel(age=SCORED)
        low, middle, high = draws.quantile([0.025, 0.5, 0.975], ["chain", "draw"]).values
        row = {"form": form, "clean": fit.diagnostics.ok}
        row |= {
            f"q{age} covered": x
            for age, x in zip(SCORED, (low < truth) & (truth < high), strict=True)
        }
        row |= {f"q{age} bias": x for age, x in zip(SCORED, np.log(middle / truth), strict=True)}
        rows.append(row)
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--count", type=int, default=200)
    found = Parallel(n_jobs=-1)(map(delayed(scores), range(parser.parse_args().count)))
    table = pd.DataFrame([row for rows in found for row in rows])
    print(table.groupby("form", sort=False).mean().round(3).to_string())
