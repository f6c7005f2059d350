"""Excess deaths in wider age groups than were fitted: how well are the ages within them projected?

Each case takes 15 years of a country's exposures, and weights its last death rates by the projected
population of a later year. The truth weights the same rates by that year's real population.

python benchmarks/age_structure.py
"""

from itertools import product

import numpy as np
import pandas as pd
from schedules import country, hmd_folder

from bayesmort.fits.age_structure import AgeStructure

LAST_YEARS, HORIZONS, YEARS = (1985, 1995, 2005), (1, 3, 5), 15
GROUPS = {"65+": (65, 101), "75+": (75, 101), "85+": (85, 101), "65-74": (65, 75)}

rows = []
for code, sex, last in product(
    sorted(path.name for path in hmd_folder().iterdir()), ("female", "male"), LAST_YEARS
):
    if not {last - YEARS + 1, last + max(HORIZONS)} <= set(country(code).years):
        continue
    data = country(code).sel(sex=sex, year=slice(last - YEARS + 1, last + max(HORIZONS)))
    schedules = data.close_at(100).schedules()
    past = schedules[:YEARS]
    rates = sum(one.deaths for one in past[-3:]) / sum(one.exposure for one in past[-3:])
    stationary = np.exp(rates / 2 - np.cumsum(rates))
    stationary[-1] *= np.exp(rates[-1] / 2) / rates[-1]
    structure = AgeStructure.of(past, is_cohort=False)
    for horizon, (name, edges) in product(HORIZONS, GROUPS.items()):
        ages, real = slice(*edges), schedules[YEARS - 1 + horizon].exposure
        truth = np.average(rates[ages], weights=real[ages])
        rate, sd = structure.joined(rates[None], np.array(edges), last + horizon)
        error = abs(np.log(rate.item() / truth))
        of_table = abs(np.log(np.average(rates[ages], weights=stationary[ages]) / truth))
        rows.append((name, error, error < 1.96 * sd.item(), of_table))
table = pd.DataFrame(rows, columns=["ages", "error", "covered", "error of a life table's weights"])
print(f"{len(table) // len(GROUPS)} cases")
print(table.groupby("ages", sort=False).mean().round(4).to_string())
