"""Lee and Carter's model with Poisson deaths, in plain PyMC.

    log m(x, t) = a(x) + b(x) k(t),    k(t) = k(t − 1) + drift + step_size ε

This is `bm.LeeCarter()`. Run it as `python models/lee_carter.py`.

It differs from the package in its data, which must be one population in consecutive years, without
missing cells. It rounds the counts, and it makes no forecast.
"""

import arviz as az
import pymc as pm
import pytensor.tensor as pt

import bayesmort as bm


def build(data):
    table = data.to_frame().pivot(index="year", columns="age")
    deaths, exposure = table["deaths"], table["exposure"].to_numpy()
    with pm.Model(coords={"year": deaths.index, "age": deaths.columns}) as model:
        a = pm.Normal("a", -4, 3, dims="age")
        # Without a mean of 1 for b and of 0 for k, many values would give the same rates.
        b = pm.Deterministic("b", 1 + pm.ZeroSumNormal("b_offset", 1, dims="age"), dims="age")
        drift, step_size = pm.Normal("drift", 0, 0.05), pm.InverseGamma("step_size", 2, 0.03)
        steps = pm.Normal("steps", drift, step_size, shape=len(deaths) - 1)
        path = pt.concatenate([[0.0], steps.cumsum()])
        k = pm.Deterministic("k", path - path.mean(), dims="year")

        mx = pm.Deterministic("mx", pt.exp(a + b * k[:, None]), dims=("year", "age"))
        pm.Poisson("deaths", exposure * mx, observed=deaths.round().to_numpy(int))
    return model


if __name__ == "__main__":
    men = bm.example("denmark").sel(sex="male", year=slice(1993, 2012), age=slice(60, 90))
    print(az.summary(pm.sample(model=build(men), random_seed=1), ["drift", "step_size"]))
