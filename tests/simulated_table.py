"""A simulated table of areas, sexes, years and ages, whose terms are known."""

import numpy as np
import pandas as pd

import bayesmort as bm

AREAS = list("ABCDEFG")
# A chain of four, a separate pair, and the island G.
PAIRS = pd.DataFrame([("A", "B"), ("B", "C"), ("C", "D"), ("E", "F")])
ABOUT = pd.DataFrame(
    {"income": [3.0, 1, 4, 1, 5, 9, 2], "coast": ["yes", "no", "no", "yes", "no", "yes", "no"]},
    AREAS,
)
LEVELS = pd.Series([0.15, 0.1, 0.0, -0.05, -0.1, -0.2, 0.1], AREAS)
SEX_GAP, YEARLY_FALL = 0.4, 0.03


def cohort_wave(born):
    return 0.1 * np.sin(np.asarray(born) / 3)


def table(
    years=range(2001, 2011), ages=range(60, 70), size=2e4, areas=AREAS, cohorts=False, seed=1
):
    names = ["population", "sex", "year", "age"]
    rows = pd.MultiIndex.from_product([areas, ["female", "male"], years, ages], names=names)
    rows = rows.to_frame(index=False).assign(exposure=size)
    log_rates = -4.5 + 0.1 * (rows["age"] - 60) - YEARLY_FALL * (rows["year"] - 2001)
    log_rates += SEX_GAP * (rows["sex"] == "male") + rows["population"].map(LEVELS)
    log_rates += cohorts * cohort_wave(rows["year"] - rows["age"])
    deaths = np.random.default_rng(seed).poisson(size * np.exp(log_rates))
    return rows.assign(deaths=deaths, truth=np.exp(log_rates))


def read(rows):
    return bm.read(rows.drop(columns="truth"))
