"""Zanotto's mixture for the age at death, in plain PyMC.

    f(x) = η HN(x; 1) + (1 − η) [α SN(x; premature) + (1 − α) SN(x; adult)]

This is `bm.Mixture()` with the Poisson likelihood.
Run it as `python models/mixture.py [DATA SEX YEAR]`.

It differs from the package in its data, which must be single ages from 0 with an open last class.
It does not keep the two skew-normals in order. It also does not search for modes, so it may pass
every check in a poor one.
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
        eta = pm.LogitNormal("eta", mu=-3.3, sigma=1.6, default_transform=logodds)
        alpha = pm.Truncated("alpha", pm.Beta.dist(1.5, 8), upper=0.6)
        xi_premature = pm.TruncatedNormal("xi_premature", 35, 22, lower=0, upper=80)
        omega_premature = pm.LogNormal("omega_premature", 2.8, 0.5)
        lambda_premature = pm.Normal("lambda_premature", 1, 5)
        xi_adult = pm.TruncatedNormal("xi_adult", 88, 8, lower=50, upper=125)
        omega_adult = pm.LogNormal("omega_adult", 3, 0.35)
        lambda_adult = pm.Normal("lambda_adult", -4, 2)

        x = AGE[:, None] + WITHIN
        premature = skew_normal((x - xi_premature) / omega_premature, lambda_premature)
        adult = skew_normal((x - xi_adult) / omega_adult, lambda_adult)
        density = (1 - eta) * (
            alpha * premature / omega_premature + (1 - alpha) * adult / omega_adult
        )
        infant_dying, infant_lived = half_normal(1.0)
        dying = eta * infant_dying + density @ WEIGHT
        older = pt.cumsum(dying[::-1])[::-1] - dying
        lived = older + eta * infant_lived + density @ (WEIGHT * WITHIN)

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
