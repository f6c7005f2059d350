"""Ishii's Linear Difference model, in plain PyMC.

    log μ(x, t) = h(75 + (x − 75 − shift(t)) exp(−g(t)))

This is `bm.LinearDifference()`, where h is a rising cubic spline, and shift and g are random walks.
Run it as `python models/linear_difference.py [DATA SEX FIRST_YEAR LAST_YEAR]`.

It differs from the package in its data, which must be consecutive years and single adult ages
without an open class. The package adds S(t), the age at which μ is 0.5, and samples in coordinates
that suit the posterior far better.
"""

import sys

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt

import bayesmort as bm

SLOPE_AGES = np.arange(22.5, 120, 5)


def negative_binomial(deaths, mean, extra):
    """With variance (1 + extra) × mean. PyMC's would round fractional counts down."""
    size = mean / extra
    ways = pt.gammaln(size + deaths) - pt.gammaln(size) - pt.gammaln(deaths + 1)
    return ways + deaths * pt.log(extra) - (size + deaths) * pt.log1p(extra)


def spline(age, slopes):
    """Cubic B-splines with knots every 5 years from 15, and straight lines at both ends."""
    rises = 5 * pt.concatenate([slopes[:1], slopes[:1], slopes, slopes[-1:], slopes[-1:]])
    coefficient = pt.concatenate([[0.0], pt.cumsum(rises)])
    position = (age - 15) / 5
    piece = pt.clip(pt.floor(position), 0, len(SLOPE_AGES) + 1).astype("int64")
    t, s = position - piece, 1 - (position - piece)
    basis = [s**3, 4 - 6 * t**2 + 3 * t**3, 4 - 6 * s**2 + 3 * s**3, t**3]
    return sum(coefficient[piece + i] * basis[i] for i in range(4)) / 6


def path(steps):
    summed = pt.concatenate([[0.0], pt.cumsum(steps)])
    return summed - summed.mean()


def build(data):
    cells = data.to_frame().query("exposure > 0")
    years, row = np.unique(cells["year"], return_inverse=True)
    distance = np.sqrt(3) * np.abs(SLOPE_AGES[:, None] - SLOPE_AGES) / 20
    matern_factor = 0.5 * np.linalg.cholesky((1 + distance) * np.exp(-distance))
    with pm.Model(coords={"year": years}) as model:
        g_drift, g_sd = pm.Normal("g_drift", 0, 0.01), pm.LogNormal("g_sd", -5, 0.9)
        g_steps = pm.Normal("g_steps", g_drift, g_sd, shape=len(years) - 1)
        g = pm.Deterministic("g", path(g_steps), dims="year")

        drift, sd = pm.Normal("shift_drift", 0, 0.3), pm.LogNormal("shift_sd", -1.4, 0.9)
        with_g = pm.Normal("coupling", 0, 20) * (g_steps - g_drift)
        shift_steps = pm.Normal("shift_steps", drift + with_g, sd)
        shift = pm.Deterministic("shift", path(shift_steps), dims="year")

        scores = pm.Normal("standard", shape=1 + len(SLOPE_AGES))
        level, slopes = -3 + 1.5 * scores[0], 0.1 * pt.exp(matern_factor @ scores[1:])
        age = 75 + (cells["age"].to_numpy() + 0.5 - 75 - shift[row]) * pt.exp(-g[row])
        rate = pt.exp(level + spline(age, slopes) - spline(pt.constant(75.0), slopes))

        mean = cells["exposure"].to_numpy() * rate
        extra = pm.Truncated("overdispersion", pm.LogNormal.dist(1, 2), lower=1e-3)
        counts = pm.Data("counts", cells["deaths"].to_numpy())
        pm.CustomDist("deaths", mean, extra, logp=negative_binomial, observed=counts)
    return model


if __name__ == "__main__":
    if len(sys.argv) == 5:
        years = slice(int(sys.argv[3]), int(sys.argv[4]))
        data = bm.read(sys.argv[1]).sel(sex=sys.argv[2], year=years)
    else:
        data = bm.example("denmark").sel(sex="female", year=slice(2000, 2012))
    trace = pm.sample(model=build(data.sel(age=slice(50, 98))), random_seed=1)
    print(az.summary(trace, var_names=["shift", "g"]))
