"""The gallery's scripts over time. The other scripts are tested beside their models."""

import numpy as np
import pymc as pm
import pytest

import bayesmort as bm

MEN = bm.example("denmark").sel(sex="male", year=slice(2003, 2010), age=slice(70, 79))


def test_lee_carter_has_the_density_of_the_package(gallery):
    models = gallery("lee_carter").build(MEN), bm.LeeCarter().build(MEN)
    rng = np.random.default_rng(1)
    point = {n: x + rng.normal(0, 0.1, x.shape) for n, x in models[0].initial_point().items()}
    script, package = (model.compile_logp(mode="FAST_COMPILE")(point) for model in models)
    assert script == pytest.approx(package, rel=1e-9)


def test_the_flexible_trend_finds_a_simulated_pace(gallery):
    rows = MEN.to_frame()
    rates = 0.03 * np.exp(0.1 * (rows["age"] - 70) - 0.03 * (rows["year"] - 2003))
    data = bm.read(rows.assign(deaths=np.random.default_rng(1).poisson(rates * rows["exposure"])))
    model = gallery("flexible_trend").build(data)
    options = {"chains": 2, "cores": 1, "compile_kwargs": {"jitter_rvs": set()}, "quiet": True}
    trace = pm.sample(300, tune=300, model=model, random_seed=1, **options)
    drift = trace["posterior"]["drift"].mean(("chain", "draw"))
    np.testing.assert_allclose(drift, [-0.03, 0, 0, 0, 0], atol=0.008)


def test_the_sum_of_terms_has_the_rates_of_its_formula(gallery):
    model = gallery("additive").build(MEN)
    names = ["age_effect", "year_effect", "drift", "cohort_effect", "mx"]
    age, year, drift, cohort, rates = pm.draw([model[name] for name in names], random_seed=1)
    born = np.arange(8)[:, None] - np.arange(10) + 9
    period = year + drift * (np.arange(8) - 3.5)
    np.testing.assert_allclose(np.log(rates), age + period[:, None] + cohort[born])
