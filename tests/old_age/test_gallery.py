"""The plain PyMC scripts have the densities of the package's models."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from uncompiled import UNCOMPILED

import bayesmort as bm
from bayesmort.models.linear_difference.scoring import expected_deaths, unpack

GALLERY = Path(__file__).parents[2] / "models"
ADULTS = bm.example("denmark").sel(sex="male", age=slice(60, 98))


def evaluate(model, outputs, point):
    return model.compile_fn(outputs, inputs=model.value_vars, mode=UNCOMPILED)(point)


def assert_same_densities(script, package, point):
    ours, theirs = (evaluate(m, [m.observedlogp, m.varlogp], point) for m in (package, script))
    np.testing.assert_allclose(ours, theirs, rtol=1e-9)


@pytest.mark.parametrize("name", ["gompertz", "makeham", "perks", "kannisto", "weibull"])
def test_adult_laws(name):
    data, law = ADULTS.sel(year=2010), bm.MODELS[name]()
    script = runpy.run_path(str(GALLERY / "adult_laws.py"))["build"](data, name)
    point = {f"{key}_log__": np.log(prior.quantile(0.4)) for key, prior in law.priors.items()}
    assert_same_densities(script, law.build(data), point)


def test_linear_difference():
    data, rng = ADULTS.sel(year=slice(2000, 2004)), np.random.default_rng(0)
    free = {"g_steps": rng.normal(0, 0.1, 4), "shift_steps": rng.normal(0, 3, 4)}
    free["standard"] = rng.normal(size=21)
    point = free | {"g_drift": -0.003, "shift_drift": 0.2, "coupling": 7.0}
    point |= {"g_sd_log__": -4.0, "shift_sd_log__": -1.0, "overdispersion_interval__": 0.5}
    script = runpy.run_path(str(GALLERY / "linear_difference.py"))["build"](data)
    model = bm.LinearDifference().build(data)
    assert_same_densities(script, model, point)

    # The graph's means are also those of the NumPy code behind maximum likelihood.
    mean = model.replace_rvs_by_values([model["mx"].ravel() * model["exposure"]])
    inputs = [model.rvs_to_values[model[name]] for name in free]
    in_graph = model.compile_fn(mean, inputs=inputs, mode=UNCOMPILED)(free)[0]
    parts = unpack(np.concatenate(list(free.values()))[None])
    np.testing.assert_allclose(
        in_graph, expected_deaths(bm.LinearDifference()._prepare(data).surface, parts)[0]
    )
