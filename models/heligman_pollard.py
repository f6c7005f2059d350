"""Heligman and Pollard's law, in plain PyMC.

    q(x) / (1 − q(x)) = A^((x + B)^C) + D exp(−E ln²(x / F)) + G H^x,   with no hump at age 0

This is `bm.HeligmanPollard()` with the Poisson likelihood.
Run it as `python models/heligman_pollard.py [DATA SEX YEAR]`.

It differs from the package in its data, which must be single ages from 0 with an open last class.
Its life table stops at age 130. It does not search for modes, so its chains may disagree about the
hump. For `bm.Kostaki()`, give E one value up to the age F and another after it.
"""

import sys

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import logodds

import bayesmort as bm

AGE = np.arange(130.0)


def poisson(deaths, mean):
    """Written out, because PyMC's would round fractional counts down."""
    return deaths * pt.log(mean) - mean - pt.gammaln(deaths + 1)


def build(data):
    cells = data.to_frame()
    last = len(cells) - 1
    with pm.Model(coords={"age": cells["age"]}) as model:
        A = pm.LogitNormal("A", mu=-5.8, sigma=1.8, default_transform=logodds)
        B = pm.LogNormal("B", -3, 1.6)
        C = pm.LogitNormal("C", mu=-1.7, sigma=0.6, default_transform=logodds)
        D = pm.LogNormal("D", -7, 1.5)
        E = pm.LogNormal("E", 1.8, 0.9)
        F = pm.Truncated("F", pm.LogNormal.dist(3.2, 0.3), lower=15, upper=70)
        G = pm.LogNormal("G", -10.3, 1.4)
        H = pm.Truncated("H", pm.LogNormal.dist(0.1, 0.018), lower=1)

        hump = (AGE > 0) * D * pt.exp(-E * pt.log(np.maximum(AGE, 1) / F) ** 2)
        odds = A ** ((AGE + B) ** C) + hump + G * H**AGE
        surviving = pt.exp(-pt.cumsum(pt.log1p(odds)))
        dying = surviving * odds
        # People die in the middle of a year of age, but infants earlier (Andreev and Kingkade).
        infant = pt.maximum(0.149 - 2.0 * odds[0], pt.minimum(0.04 + 3.3 * odds[0], 0.307))
        lived = surviving + pt.where(AGE == 0, infant, 0.5) * dying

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
