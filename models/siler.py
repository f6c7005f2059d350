"""Siler's competing hazards, in plain PyMC.

    μ(x) = a1 exp(−b1 x) + a2 + a3 exp(b3 x)

This is `bm.Siler()` with the Poisson likelihood.
Run it as `python models/siler.py [DATA SEX YEAR]`.

It differs from the package in its data, which must be single ages from 0 with an open last class.
Its life table stops at age 120, and it does not search for modes.
"""

import sys

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt

import bayesmort as bm

AGE = np.arange(120.0)
# Three Gauss-Legendre nodes integrate over each year of age.
WITHIN, WEIGHT = 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1]), np.array([5, 8, 5]) / 18


def poisson(deaths, mean):
    """Written out, because PyMC's would round fractional counts down."""
    return deaths * pt.log(mean) - mean - pt.gammaln(deaths + 1)


def build(data):
    cells = data.to_frame()
    last = len(cells) - 1
    with pm.Model(coords={"age": cells["age"]}) as model:
        a1 = pm.LogNormal("a1", -2.8, 1.4)
        b1 = pm.LogNormal("b1", 0.6, 0.6)
        a2 = pm.LogNormal("a2", -7.2, 1.6)
        a3 = pm.LogNormal("a3", -10.3, 1.4)
        b3 = pm.LogNormal("b3", -2.3, 0.17)

        def alive(x):
            return pt.exp(a1 / b1 * pt.expm1(-b1 * x) - a2 * x - a3 / b3 * pt.expm1(b3 * x))

        dying = alive(AGE) - alive(AGE + 1)
        lived = alive(AGE[:, None] + WITHIN) @ WEIGHT

        # The rate of each age is its deaths over its person-years; the open class has all the rest.
        rate = pt.concatenate(
            [dying[:last] / lived[:last], [dying[last:].sum() / lived[last:].sum()]]
        )
        mean = pm.Data("exposure", cells["exposure"].to_numpy()) * rate
        counts = pm.Data("counts", cells["deaths"].to_numpy())
        pm.CustomDist("deaths", mean, logp=poisson, observed=counts, dims="age")
    return model


if __name__ == "__main__":
    if len(sys.argv) == 4:
        data = bm.read(sys.argv[1]).sel(sex=sys.argv[2], year=int(sys.argv[3])).close_at(100)
    else:
        data = bm.example("denmark").sel(sex="male", year=2010)
    trace = pm.sample(model=build(data), random_seed=1)
    print(az.summary(trace))
