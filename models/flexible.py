"""Gompertz's law with a departure whose size is learned, in plain PyMC.

    log m(x) = log Gompertz(x) + smooth(x) + irregular(x)

This is `bm.Flexible(bm.Gompertz())` with the Poisson likelihood.
Run it as `python models/flexible.py`.

It differs from the package in its data, which must be single adult ages below 100 without an open
class. It rounds the counts, has no extra departure in childhood, and has no rates beyond the data.
"""

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.interpolate import BSpline

import bayesmort as bm

# Of the spline, on the scale log(age + 8).
SPACING, RANGE = 0.07, 0.3


def spline_and_root(age):
    """Cubic B-splines, and the Cholesky factor of their coefficients' Matérn 3/2 correlations."""
    scale = np.log(age + 8.5)
    knots = scale[0] + SPACING * np.arange(-3, int(np.ptp(scale) / SPACING) + 5)
    basis = BSpline.design_matrix(scale, knots, 3).toarray()
    lag, r = (
        np.abs(np.subtract(*np.indices([basis.shape[1]] * 2))),
        np.exp(-(3**0.5) * SPACING / RANGE),
    )
    return basis, np.linalg.cholesky(r**lag * (1 + lag * (1 - r**2) / (1 + r**2)))


def build(data):
    cells = data.to_frame()
    age = cells["age"].to_numpy()
    basis, root = spline_and_root(age)
    with pm.Model(coords={"age": age}) as model:
        a, b = pm.LogNormal("a", -10.8, 1.8), pm.LogNormal("b", -2.25, 0.18)
        departure_sd = pm.LogNormal("departure_sd", -1.7, 0.5)
        irregular_sd = pm.LogNormal("irregular_sd", -3.9, 0.7)
        smooth = departure_sd * (basis @ root) @ pm.Normal("smooth_z", shape=len(root))
        irregular = irregular_sd * pm.Normal("irregular_z", dims="age")
        # The hazard in the middle of a year is nearly its death rate.
        mx = pm.Deterministic("mx", a * pt.exp(b * (age + 0.5) + smooth + irregular), dims="age")
        mean = pm.Data("exposure", cells["exposure"].to_numpy()) * mx
        pm.Poisson("deaths", mean, observed=cells["deaths"].round().to_numpy(int), dims="age")
    return model


if __name__ == "__main__":
    men = bm.example("denmark").sel(sex="male", year=2010, age=slice(40, 90))
    trace = pm.sample(model=build(men), random_seed=1, target_accept=0.95)
    print(az.summary(trace, var_names=["a", "b", "departure_sd", "irregular_sd"]))
