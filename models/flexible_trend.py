"""Death rates that change over the years along smooth age patterns, in plain PyMC.

    log m(x, t) = base(x) + Σ pattern(k, x) level(k, t) + cell(x, t)

This is the idea of `bm.TimeSmoothed(bm.Flexible())`. Run it as `python models/flexible_trend.py`.

It differs from the package in much. Its data must be one population in consecutive years, at single
adult ages, and it rounds the counts. Each age has a free base in place of the flexible law. Each
level has one constant drift, where the package's pace returns to a usual one. It has five patterns,
and no passing terms, shocks or groups.
"""

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt

import bayesmort as bm

PATTERNS = 5


def build(data):
    table = data.to_frame().pivot(index="year", columns="age")
    deaths, exposure = table["deaths"], table["exposure"].to_numpy()
    years, ages = deaths.shape
    # The first pattern moves all ages alike, the second tilts them, and so on.
    patterns = np.cos(np.pi * np.outer(np.arange(PATTERNS), np.linspace(0, 1, ages)))
    coords = {"year": deaths.index, "age": deaths.columns, "pattern": range(PATTERNS)}
    with pm.Model(coords=coords) as model:
        # Chains that start far from the rates would explain them by the cells alone.
        start = np.log(deaths.sum() / exposure.sum(axis=0)).to_numpy()
        base = pm.Normal("base", -4, 3, dims="age", initval=start)
        drift = pm.Normal("drift", 0, 0.02, dims="pattern")
        level_sd, cell_sd = pm.LogNormal("level_sd", -4.8, 0.5), pm.LogNormal("cell_sd", -4.2, 0.7)
        steps = drift + level_sd * pm.Normal("step_z", shape=(years - 1, PATTERNS))
        level = pt.concatenate([pt.zeros((1, PATTERNS)), steps.cumsum(axis=0)])
        cell = cell_sd * pm.Normal("cell_z", dims=("year", "age"))

        change = (level - level.mean(axis=0)) @ patterns + cell
        mx = pm.Deterministic("mx", pt.exp(base + change), dims=("year", "age"))
        pm.Poisson("deaths", exposure * mx, observed=deaths.round().to_numpy(int))
    return model


if __name__ == "__main__":
    men = bm.example("denmark").sel(sex="male", year=slice(1993, 2012), age=slice(60, 90))
    trace = pm.sample(model=build(men), compile_kwargs={"jitter_rvs": set()}, random_seed=1)
    print(az.summary(trace, ["drift", "level_sd", "cell_sd"]))
