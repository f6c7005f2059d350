"""The latent model on England and Wales's districts and Denmark's municipalities.

python benchmarks/small_areas.py [held-out] [thinning]
"""

import argparse

import numpy as np
import pandas as pd
from schedules import hmd_folder
from scipy.special import xlogy
from smoothers import topals

import bayesmort as bm
from bayesmort.demography.life_table import life_table_from_rates

SAMPLE, SEXES = ("chain", "draw"), ("female", "male")
RUN = {"seed": 1, "progress": False}
HELD_OUT_YEARS, SHRINKAGE = (2011, 2014, 2017), 150


def read(name: str, column: str) -> bm.MortalityData:
    return bm.read(hmd_folder().parent / name, columns={"population": column})


def districts(sex: str) -> bm.MortalityData:
    return read("areas/england_wales_districts_2014.csv", "district").sel(sex=sex)


def municipalities(sex: str, year: int | list[int] | None = None) -> bm.MortalityData:
    return read("areas/denmark_municipalities.csv.gz", "municipality").sel(sex=sex, year=year)


def counts(data: bm.MortalityData, populations: np.ndarray) -> np.ndarray:
    """Deaths and exposures over (population, age), summed over the years."""
    cells = data.to_frame().query("exposure > 0")
    sums = cells.pivot_table(["deaths", "exposure"], "population", "age", "sum").fillna(0)
    return np.array(
        [sums[name].reindex(populations, fill_value=0) for name in sums.columns.levels[0]]
    )


def held_out() -> None:
    """The baselines' national schedule is the latent model's own, so all are equally smooth."""
    rows = {}
    for sex in SEXES:
        for year in HELD_OUT_YEARS:
            fit = bm.Latent().fit(municipalities(sex, year), **RUN)
            latent = fit.rates().mean(SAMPLE).squeeze("year")
            deaths, exposure = counts(fit.data, names := latent["population"].values)
            national = (latent.values * exposure).sum(0) / exposure.sum(0)
            ratio = (deaths.sum(1) + SHRINKAGE) / (exposure @ national + SHRINKAGE)
            # TOPALS has no maximum for a population without deaths.
            splines = [
                np.exp(topals(d, e, np.log(national))[0]) if d.any() else national
                for d, e in zip(deaths, exposure, strict=True)
            ]
            rates = {
                "national": national,
                "shrunk ratio": ratio[:, None] * national,
                "TOPALS": np.array(splines),
                "Latent": latent.values,
            }
            new = counts(municipalities(sex, [year - 1, year + 1]), names)
            rows[sex, year] = {name: deviance(*new, values) for name, values in rates.items()}
            rows[sex, year]["clean"] = fit.diagnostics.ok
    print(pd.DataFrame.from_dict(rows, orient="index").round(4).to_string(), flush=True)


def deviance(deaths: np.ndarray, exposure: np.ndarray, rates: np.ndarray) -> float:
    """Poisson's, for a cell on average."""
    seen, mean = deaths[exposure > 0], (exposure * rates)[exposure > 0]
    return float(2 * (xlogy(seen, seen / mean) - seen + mean).mean())


def thinning() -> None:
    """The interval allows for the other nine tenths' noise by drawing their deaths too."""
    for sex in SEXES:
        rng, cells = np.random.default_rng(len(sex)), districts(sex).to_frame()
        tenth = rng.binomial(cells["deaths"].astype(int), 0.1)
        data = bm.read(cells.assign(deaths=tenth, exposure=0.1 * cells["exposure"]))
        rest = cells.assign(deaths=cells["deaths"] - tenth, exposure=0.9 * cells["exposure"])
        fit, groups = bm.Latent().fit(data, **RUN), data.schedules()[0]
        rates = fit.rates()
        deaths, exposure = counts(bm.read(rest), rates["population"].values)
        drawn = rates.values.reshape(-1, *deaths.shape)
        value, fitted, predicted = (
            life_table_from_rates(mx, groups.age, groups.width, sex)["ex"][..., 0]
            for mx in (deaths / exposure, drawn, rng.poisson(drawn * exposure) / exposure)
        )
        # Without a death in the open class e0 is infinite, so the quantiles are not interpolated.
        lower, upper = np.quantile(predicted, [0.025, 0.975], axis=0, method="nearest")
        print(
            f"{sex}: {((lower <= value) & (value <= upper)).mean():.1%} covered;",
            f"median error {np.median(np.abs(fitted.mean(0) - value)):.2f} years;",
            fit.diagnostics,
            flush=True,
        )


if __name__ == "__main__":
    parts = {"held-out": held_out, "thinning": thinning}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    for part in parser.parse_args().parts:
        parts[part]()
