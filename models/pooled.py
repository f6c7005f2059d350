"""Gompertz's law for several groups with partial pooling, in plain PyMC.

    μ(x) = a exp(b x),    (log μ(80), log b)[group] ~ Normal(centre, spread)

This is `bm.Pooled(bm.Gompertz())` with the Poisson likelihood.
Run it as `python models/pooled.py [DATA SEX YEAR]`, where DATA holds several populations.

It differs from the package in its data, whose groups must share the same closed single ages. It
samples the groups' own values, which suits groups with many deaths. The package changes variables,
so that small groups sample as well.
"""

import sys

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt

import bayesmort as bm

# Three Gauss-Legendre nodes integrate over each year of age.
WITHIN, WEIGHT = 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1]), np.array([5, 8, 5]) / 18


def build(data):
    cells = data.to_frame()
    cells["group"] = cells["population"] + ", " + cells["sex"]
    table = cells.pivot(index="group", columns="age", values=["deaths", "exposure"])
    age = table["deaths"].columns.to_numpy(float)
    with pm.Model(coords={"group": table.index, "age": age}) as model:
        centre_a = pm.LogNormal("centre_a", -10.8, 1.8)
        centre_b = pm.LogNormal("centre_b", -2.25, 0.18)
        spread_a = pm.LogNormal("spread_a", np.log(0.2), 0.8)
        spread_b = pm.LogNormal("spread_b", np.log(0.2), 0.8)
        # The level is pooled at age 80, where the data fix it whatever the slope.
        level = pm.Normal("level", pt.log(centre_a) + 80 * centre_b, spread_a, dims="group")
        b = pm.LogNormal("b", pt.log(centre_b), spread_b, dims="group")
        a = pm.Deterministic("a", pt.exp(level - 80 * b), dims="group")

        # The hazard integrated from each birthday over a part of the year.
        start = (a / b)[:, None] * pt.exp(b[:, None] * age)
        dying = -pt.expm1(-start * pt.expm1(b)[:, None])
        lived = pt.exp(-start[..., None] * pt.expm1(b[:, None, None] * WITHIN)) @ WEIGHT

        def poisson(deaths, mean):
            """Written out, because PyMC's would round fractional counts down."""
            return deaths * pt.log(mean) - mean - pt.gammaln(deaths + 1)

        mean, deaths = table["exposure"].to_numpy() * dying / lived, table["deaths"].to_numpy()
        pm.CustomDist("deaths", mean, logp=poisson, observed=deaths, dims=("group", "age"))
    return model


if __name__ == "__main__":
    if len(sys.argv) == 4:
        data = bm.read(sys.argv[1]).sel(sex=sys.argv[2], year=int(sys.argv[3]))
    else:
        data = bm.example("denmark").sel(sex=["female", "male"], year=2010)
    trace = pm.sample(model=build(data.sel(age=slice(40, 95))), random_seed=1)
    print(az.summary(trace))
