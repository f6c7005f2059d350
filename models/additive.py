"""A sum of terms for age, year, cohort and sex, in plain PyMC.

    log m(sex, x, t) = age(x) + sex + year(t) + cohort(t − x)

This is the idea of `bm.Additive()`, and with one sex it is nearly `bm.APC()`. Run it as
`python models/additive.py`.

It differs from the package in its terms, which have one effect each and no interactions. Its data
must have single ages and consecutive years, without missing cells. It makes no forecast.
"""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm

import bayesmort as bm


def process(name, covariance, sd):
    """Normal values along the dimension `name`, from independent standard normal ones."""
    values = sd * (np.linalg.cholesky(covariance) @ pm.Normal(f"{name}_z", dims=name))
    # The age term has the overall level, so the others need none.
    return pm.Deterministic(f"{name}_effect", values - values.mean(), dims=name)


def build(data):
    rows = data.to_frame().assign(cohort=lambda table: table["year"] - table["age"])
    at, coords = {}, {}
    for axis in ("age", "sex", "year", "cohort"):
        at[axis], coords[axis] = pd.factorize(rows[axis], sort=True)
    years, cohorts = (np.arange(len(coords[axis])) for axis in ("year", "cohort"))
    with pm.Model(coords=coords) as model:
        age = pm.Normal("age_effect", -4, 3, dims="age")
        sex = pm.ZeroSumNormal("sex_effect", 0.5, dims="sex")
        walk = np.minimum.outer(years, years) + 1
        year = process("year", walk, pm.LogNormal("year_sd", -4, 1))
        year += pm.Normal("drift", 0, 0.1) * (years - years.mean())
        # A stationary prior gives the cohorts little of the line that the data cannot place.
        fading = 0.95 ** np.abs(cohorts[:, None] - cohorts) / (1 - 0.95**2)
        cohort = process("cohort", fading, pm.LogNormal("cohort_sd", -4, 1))

        log_rates = age[at["age"]] + sex[at["sex"]] + year[at["year"]] + cohort[at["cohort"]]
        bm.observe(pm.math.exp(log_rates), data)
    return model


if __name__ == "__main__":
    danes = bm.example("denmark").sel(sex=["female", "male"], year=slice(2001, 2012))
    trace = pm.sample(model=build(danes.sel(age=slice(70, 89))), random_seed=1, target_accept=0.9)
    print(az.summary(trace, ["drift", "year_sd", "cohort_sd", "sex_effect"]))
