"""Draws from a prior follow it, and `log_prior` holds priors alone."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import linalg, stats

import bayesmort as bm

BOTH = bm.example("denmark").sel(
    sex=["female", "male"], year=slice(2007, 2012), age=slice(97, None)
)
SAMPLES = ("chain", "draw")
OLDEST = BOTH.sel(sex="male", year=2010)


def centred_covariance(persistence, step_size, count=6):
    """Of the contrasts of a stationary autoregression, given that its sum is 0."""
    free = linalg.toeplitz(persistence ** np.arange(count)) * step_size**2 / (1 - persistence**2)
    given = free - np.outer(free.sum(axis=0), free.sum(axis=0)) / free.sum()
    return linalg.helmert(count) @ given @ linalg.helmert(count).T


def test_the_density_of_li_and_lees_index_is_normalised():
    model, rng = bm.LeeCarter().build(BOTH), np.random.default_rng(1)
    contrasts = rng.normal(0, 0.05, size=(2, 5))
    given = {"persistence": [0.3, 0.97], "own_step_size": [0.08, 0.02]}
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        found = pm.logp(model["own_k"], contrasts @ linalg.helmert(6)).eval(given)
    exact = [
        stats.multivariate_normal(cov=centred_covariance(*p)).logpdf(x)
        for x, *p in zip(contrasts, *given.values(), strict=True)
    ]
    np.testing.assert_allclose(found, exact)
    assert not model.potentials


def test_li_and_lees_prior_draws_follow_the_stated_priors():
    draws = bm.LeeCarter().fit(BOTH, "prior", seed=1, draws=100).trace["posterior"]
    assert len(np.unique(draws["drift"])) == 400
    kept, steps = (draws[name].values.ravel() for name in ("persistence", "own_step_size"))
    assert stats.kstest(kept, stats.beta(8, 2).cdf).pvalue > 0.01
    contrasts = draws["own_k"].values.reshape(-1, 6) @ linalg.helmert(6).T
    squares = [
        x @ np.linalg.solve(centred_covariance(*p), x)
        for x, *p in zip(contrasts, kept, steps, strict=True)
    ]
    assert stats.kstest(squares, stats.chi2(5).cdf).pvalue > 0.01


def tilted(sd):
    class Tilted(bm.Model):
        def build(self, data):
            with pm.Model() as model:
                level = pm.Normal("level", -1, 1, shape=3)
                pm.Potential("tilt", pm.logp(pm.Normal.dist(0, sd), level).sum())
                bm.observe(pm.math.exp(level), data)
            return model

    return Tilted().fit(OLDEST, "prior", seed=1, draws=50)


def test_a_mild_potential_gives_the_product_of_the_two_normals():
    level = tilted(1.0).trace["posterior"]["level"].values.ravel()
    assert stats.kstest(level, stats.norm(-0.5, np.sqrt(0.5)).cdf).statistic < 0.07


def test_weights_that_leave_few_draws_are_refused():
    with pytest.raises(bm.DataError, match=r"cannot be trusted.*potentials \(tilt\)"):
        tilted(0.05)


@pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")
def test_li_and_lees_model_finds_a_shared_trend_and_a_passing_gap():
    years, ages = np.arange(2001, 2007), np.array([70, 80, 90])
    gap = np.array([0.06, 0.04, 0.0, -0.04, -0.04, -0.02])
    shared = -4 + 0.1 * (ages - 70) - 0.03 * (years - 2001)[:, None] * np.array([1.5, 1.0, 0.5])
    truth = np.exp([shared - gap[:, None], shared + 0.4 + gap[:, None]])
    index = pd.MultiIndex.from_product(
        [["female", "male"], years, ages], names=["sex", "year", "age"]
    )
    deaths = np.random.default_rng(1).poisson(1e5 * truth).ravel()
    frame = pd.DataFrame({"deaths": deaths, "exposure": 1e5}, index).reset_index()
    data = bm.MortalityData.from_frame(frame, last_age="open")
    fit = bm.LeeCarter().fit(data, seed=1, draws=100, chains=2, cores=1)
    rates = fit.trace["posterior"]["mx"]
    assert (abs(rates.mean(SAMPLES) - truth) < 4 * rates.std(SAMPLES)).all()
    assert (rates.std(SAMPLES) < 0.03 * truth).all()
    ratio = np.log(fit.forecast(60).life_table()["mx"].sel(age=80)).diff("sex").squeeze("sex")
    assert float(ratio.sel(year=2066).median()) == pytest.approx(0.4, abs=0.04)

    top_level = {"a", "b_offset", "drift", "step_size", "persistence", "own_step_size"}
    assert set(fit.trace["log_prior"]) == top_level
    assert len(np.unique(fit.trace["prior"]["drift"])) == fit.trace["prior"].sizes["draw"]
