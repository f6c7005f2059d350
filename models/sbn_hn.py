"""Mazzuco, Scarpa and Zanotto's SBN+HN model for the age at death, in plain PyMC.

    f(x) = m HN(x; σ) + (1 − m) (1 + α z²) / (1 + α) SN(x; ξ, ω, λ),   z = (x − ξ) / ω

This is `bm.SbnHn()` with the Poisson likelihood.
Run it as `python models/sbn_hn.py [DATA SEX YEAR]`.

It differs from the package in its data, which must be single ages from 0 with an open last class.
Its life table stops at age 130, and it does not search for modes.
"""

import sys

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import logodds

import bayesmort as bm

AGE = np.arange(130.0)
# Three Gauss-Legendre nodes integrate over each year of age.
WITHIN, WEIGHT = 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1]), np.array([5, 8, 5]) / 18


def skew_normal(z, shape):
    return pt.exp(-(z**2) / 2) * pt.erfc(-shape * z / np.sqrt(2)) / np.sqrt(2 * np.pi)


def half_normal(scale):
    """The deaths in each year of age, and the years that they live in it."""
    z = np.append(AGE, AGE[-1] + 1) / (scale * np.sqrt(2))
    dying = -pt.diff(pt.erfc(z))
    return dying, -pt.diff(scale * np.sqrt(2 / np.pi) * pt.exp(-(z**2))) - AGE * dying


def poisson(deaths, mean):
    """Written out, because PyMC's would round fractional counts down."""
    return deaths * pt.log(mean) - mean - pt.gammaln(deaths + 1)


def build(data):
    cells = data.to_frame()
    last = len(cells) - 1
    with pm.Model(coords={"age": cells["age"]}) as model:
        m = pm.LogitNormal("m", mu=-3.3, sigma=1.6, default_transform=logodds)
        sigma = pm.Truncated("sigma", pm.LogNormal.dist(0, 0.5), upper=5)
        xi = pm.Normal("xi", 85, 12)
        omega = pm.LogNormal("omega", 3, 0.35)
        alpha = pm.LogNormal("alpha", -2, 1.5)
        shape = pm.Normal("lambda", -3.5, 2.5)

        z = (AGE[:, None] + WITHIN - xi) / omega
        density = (1 - m) * (1 + alpha * z**2) / (1 + alpha) * skew_normal(z, shape) / omega
        infant_dying, infant_lived = half_normal(sigma)
        dying = m * infant_dying + density @ WEIGHT
        older = pt.cumsum(dying[::-1])[::-1] - dying
        lived = older + m * infant_lived + density @ (WEIGHT * WITHIN)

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
