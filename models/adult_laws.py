"""The laws of adult mortality, in plain PyMC.

These are `bm.Gompertz()`, `bm.Makeham()`, `bm.Perks()`, `bm.Kannisto()` and `bm.Weibull()` with the
Poisson likelihood. Each function declares its law's priors and returns its cumulative hazard.
Run it as `python models/adult_laws.py [LAW]`.

It differs from the package in its data, which must be single ages without an open class. It samples
the parameters as they are written, where the package first takes out their strong correlation.
"""

import sys

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt

import bayesmort as bm


def gompertz():
    """μ(x) = a exp(b x)"""
    a, b = pm.LogNormal("a", -10.8, 1.8), pm.LogNormal("b", -2.25, 0.18)
    return lambda x: a / b * pt.exp(b * x)


def constant_level_and_slope():
    a1 = pm.LogNormal("a1", -7.2, 1.6)
    return a1, pm.LogNormal("a2", -10.8, 1.8), pm.LogNormal("b2", -2.25, 0.18)


def makeham():
    """μ(x) = a1 + a2 exp(b2 x)"""
    a1, a2, b2 = constant_level_and_slope()
    return lambda x: a1 * x + a2 / b2 * pt.exp(b2 * x)


def perks():
    """μ(x) = a1 + a2 exp(b2 x) / (1 + a3 exp(b2 x))"""
    a1, a2, b2 = constant_level_and_slope()
    a3 = pm.LogNormal("a3", -11.5, 1.8)
    return lambda x: a1 * x + a2 / (a3 * b2) * pt.log1p(a3 * pt.exp(b2 * x))


def kannisto():
    """μ(x) = a1 + a2 exp(b2 x) / (1 + a2 exp(b2 x))"""
    a1, a2, b2 = constant_level_and_slope()
    return lambda x: a1 * x + pt.log1p(a2 * pt.exp(b2 * x)) / b2


def weibull():
    """μ(x) = shape / scale · (x / scale)^(shape − 1)"""
    shape, scale = pm.LogNormal("shape", 2, 0.35), pm.LogNormal("scale", 4.38, 0.13)
    return lambda x: (x / scale) ** shape


LAWS = {law.__name__: law for law in (gompertz, makeham, perks, kannisto, weibull)}


def build(data, law="gompertz"):
    age, counts, exposure = data.to_frame()[["age", "deaths", "exposure"]].to_numpy().T
    nodes, weights = np.polynomial.legendre.leggauss(3)
    with pm.Model(coords={"age": age.astype(int)}) as model:
        cumulative = LAWS[law]()
        # The rate of an age is its deaths over its person-years, for each person who reaches it.
        dying = -pt.expm1(cumulative(age) - cumulative(age + 1))
        alive = pt.exp(cumulative(age) - cumulative(age + (nodes[:, None] + 1) / 2))
        pm.CustomDist(
            "deaths",
            exposure * dying / (weights / 2 @ alive),
            # PyMC's own Poisson would round fractional counts down.
            logp=lambda count, mean: count * pt.log(mean) - mean - pt.gammaln(count + 1),
            observed=pm.Data("counts", counts),
            dims="age",
        )
    return model


if __name__ == "__main__":
    adults = bm.example("denmark").sel(sex="male", year=2010, age=slice(60, 98))
    print(az.summary(pm.sample(model=build(adults, *sys.argv[1:]), random_seed=1)))
