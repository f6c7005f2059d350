"""Premature mortality by education, after section 3.5 and Appendix B of Zanotto's thesis."""

import numpy as np
import pandas as pd
from common import fill, save_figure, verdict
from scipy.special import expit

import bayesmort as bm
from bayesmort.fits.summaries import tidy

PAGE = "education"
LAW = bm.Mixture(infant=False)
LEVELS = ["Primary or none", "Middle school", "High school", "Degree"]
BEST, BANDS = LEVELS[-1], [25, 40, 65]
# The thesis takes this off e0 for the deaths before age 25.
LOST_IN_YOUTH = 0.11847
PARAMETERS = {
    "men": {
        "alpha": [0.09, 0.06, 0.05, 0.06],
        "xi_premature": [43.93, 47.73, 54.39, 59.14],
        "omega_premature": [13.07, 13.09, 13.57, 14.18],
        "lambda_premature": [0.66, 0.36, 0.03, 0.02],
        "xi_adult": [93.13, 93.74, 94.27, 94.75],
        "omega_adult": [16.53, 15.55, 14.84, 13.59],
        "lambda_adult": [-4.8, -6.3, -6.8, -9.1],
    },
    "women": {
        "alpha": [0.12, 0.11, 0.11, 0.10],
        "xi_premature": [59.36, 59.77, 66.89, 66.87],
        "omega_premature": [14.73, 15.06, 14.34, 13.92],
        "lambda_premature": [0.05, 0.46, 0.01, 0.06],
        "xi_adult": [96.01, 96.75, 96.98, 97.29],
        "omega_adult": [12.14, 12.09, 11.68, 11.50],
        "lambda_adult": [-10.08] * 4,
    },
}
PUBLISHED = {
    "men": {
        "25-40": [0.02, 0.01, 0.01, 0.00],
        "40-65": [0.14, 0.10, 0.08, 0.06],
        "65+": [0.83, 0.88, 0.91, 0.94],
        "e0": [77.2, 79.4, 80.9, 82.5],
        "e0*": [79.0, 80.2, 81.2, 82.5],
    },
    "women": {
        "25-40": [0.01, 0.00, 0.00, 0.00],
        "40-65": [0.08, 0.06, 0.05, 0.05],
        "65+": [0.91, 0.94, 0.95, 0.95],
        "e0": [83.1, 84.6, 85.3, 86.0],
        "e0*": [84.5, 85.2, 85.7, 86.0],
    },
}
SIMULATED_DEATHS = [20_000, 10_000, 3_000, 300]


def published_tables(sex: str) -> pd.DataFrame:
    groups = bm.evaluate(LAW, pd.DataFrame(PARAMETERS[sex], LEVELS))
    years = groups.years_lost(BEST).squeeze() - LOST_IN_YOUTH
    shares = groups.death_shares(BANDS).squeeze().values.T
    ours = [*shares, years["life_expectancy"].values, years["with_reference"].values]
    table = {"Education": LEVELS}
    for (name, theirs), values in zip(PUBLISHED[sex].items(), ours, strict=True):
        digits = 1 if name.startswith("e0") else 2
        pairs = zip(values, theirs, strict=True)
        table[name] = [f"{new:.{digits + 1}f} ({old:.{digits}f})" for new, old in pairs]
    return pd.DataFrame(table)


def simulated_groups(truth: bm.Fit, rng: np.random.Generator) -> bm.MortalityData:
    table = truth.life_table(ages=range(25, 96)).squeeze(drop=True)
    exposure = table["Lx"] * np.array(SIMULATED_DEATHS)[:, None] / 1e5
    cells = exposure.to_dataframe("exposure").assign(
        deaths=rng.poisson(exposure * table["mx"]).ravel()
    )
    cells = cells.reset_index().rename(columns={"group": "population"})
    return bm.MortalityData.from_frame(cells, last_age="open", sex="male")


def recovery(truth: bm.Fit, fit: bm.Fit) -> pd.DataFrame:
    true, found = (
        tidy(one.years_lost(BEST)).set_index("group").loc[LEVELS] for one in (truth, fit)
    )
    table = {"Education": LEVELS, "Deaths expected": [f"{n:,}" for n in SIMULATED_DEATHS]}
    for name, title in (("life_expectancy", "e25"), ("years_lost", "Years lost")):
        table[f"{title}, true"] = [f"{value:.2f}" for value in true[name]]
        estimates = found[[name, f"{name}_lower95", f"{name}_upper95"]].to_numpy()
        table[f"{title}, pooled"] = ["{:.2f} ({:.2f} to {:.2f})".format(*row) for row in estimates]
    return pd.DataFrame(table).assign(Checks=verdict(fit))


def simulated_cause(fit: bm.Fit, data: bm.MortalityData, rng: np.random.Generator) -> None:
    cells = data.sel(population=LEVELS[0]).to_frame()
    cells["cause"] = rng.binomial(
        cells["deaths"].astype(int), 0.03 + expit((28 - cells["age"]) / 10)
    )
    groups = cells.groupby(cells["age"] // 5 * 5)[["deaths", "cause"]].sum().rename({95: "95+"})
    cause = bm.cause_of_death(
        fit,
        all_deaths=groups["deaths"],
        deaths=groups["cause"],
        name="Simulated cause",
        group=LEVELS[0],
        seed=1,
    )
    save_figure(cause.plot()[0].figure, f"{PAGE}-cause")
    fill(PAGE, "cause", cause.summary().drop(columns="sd").map("{:.2f}".format).reset_index())


if __name__ == "__main__":
    for sex in PARAMETERS:
        fill(PAGE, sex, published_tables(sex))
    generator = np.random.default_rng(1)
    men = bm.evaluate(LAW, pd.DataFrame(PARAMETERS["men"], LEVELS), first_age=25)
    simulated = simulated_groups(men, generator)
    pooled = bm.Pooled(LAW).fit(simulated, seed=1)
    fill(PAGE, "recovery", recovery(men, pooled))
    save_figure(pooled.plot()[0].figure, f"{PAGE}-groups")
    simulated_cause(pooled, simulated, generator)
