"""The binomial and the censored terms against SciPy, and posteriors that are known exactly."""

from typing import ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from schedule_forms import as_persons, suppressed, thinned
from scipy import stats

import bayesmort as bm

SAMPLES = ("chain", "draw")
DANES = bm.example("denmark")
SMALL = thinned(DANES.sel(sex="male", year=2010, age=slice(40, None)), 0.02)


def distribution(likelihood, size, table, v):
    if likelihood == "poisson":
        mean = size * table["mx"]
        return stats.nbinom(mean / v, 1 / (1 + v)) if v else stats.poisson(mean)
    q = table["qx"]
    return stats.betabinom(size, size * q / v, size * (1 - q) / v) if v else stats.binom(size, q)


@pytest.mark.parametrize("overdispersion", [False, True])
@pytest.mark.parametrize("likelihood", ["poisson", "binomial"])
def test_each_term_is_scipys(likelihood, overdispersion):
    frame = SMALL if likelihood == "poisson" else as_persons(SMALL)
    fit = bm.Makeham(overdispersion=overdispersion).fit(suppressed(frame), seed=1)
    assert fit.model.likelihood == likelihood and fit.diagnostics.ok
    first = {"chain": 0, "draw": 0}
    ages = frame["age"].tolist() + [frame["age"].max() + 1] * (likelihood == "binomial")
    table = fit.life_table(ages=ages).isel(first).to_dataframe()[: len(frame)]
    v = float(fit.trace["posterior"]["overdispersion"][0, 0]) if overdispersion else 0
    size, deaths = frame.get("at_risk", frame.get("exposure")).to_numpy(), frame["deaths"]
    law, hidden = distribution(likelihood, size, table, v), deaths.between(1, 9).to_numpy()
    assert 10 < hidden.sum() < len(frame) - 10
    exact = np.where(hidden, np.log(law.cdf(9) - law.cdf(0)), law.logpmf(deaths))
    np.testing.assert_allclose(fit.trace["log_likelihood"]["deaths"].isel(first), exact, 1e-5, 1e-6)
    np.testing.assert_equal(fit.residuals()["observed"].values, deaths.mask(hidden).to_numpy())
    assert fit.adequacy.ok


class Constant(bm.HazardLaw):
    parameters: ClassVar = {"rate": bm.Parameter(bm.Prior("Gamma", 2, 10))}

    def hazard(self, age, p, xp):
        return p["rate"] + 0 * age


class ConstantRates(bm.Model):
    def build(self, data):
        with pm.Model() as model:
            bm.observe(pm.Gamma("rate", 2, 10) * np.ones(len(data.to_frame())), data)
        return model


@pytest.mark.parametrize(
    ("model", "dying"),
    [(Constant(), lambda m: 1 - np.exp(-m)), (ConstantRates(), lambda m: m / (1 + m / 2))],
    ids=["law", "own model"],
)
def test_the_posterior_is_the_one_by_quadrature(model, dying):
    frame = pd.DataFrame({"age": range(90, 95), "at_risk": [40, 30, 6, 20, 10]})
    fit = model.fit(bm.read(frame.assign(deaths=[14, "<10", "<10", 0, "<10"])), seed=1)
    assert fit.diagnostics.ok
    rate = np.linspace(1e-4, 1, 4000)
    law = stats.binom(frame["at_risk"].to_numpy()[:, None], dying(rate))
    hidden = (law.cdf(9) - law.cdf(0))[[1, 2, 4]].prod(axis=0)
    density = stats.gamma(2, scale=0.1).pdf(rate) * law.pmf(14)[0] * law.pmf(0)[3] * hidden
    below = np.cumsum(density) / density.sum()
    draws = fit.trace["posterior"]["rate"].values.ravel()
    assert stats.kstest(draws, lambda x: np.interp(x, rate, below)).statistic < 0.04


@pytest.mark.parametrize("engine", ["auto", "pymc"])
def test_the_maximum_is_that_of_the_binomial(engine):
    frame = pd.DataFrame({"age": [90, 91, 92], "at_risk": [40, 30, 20], "deaths": [20, 12, 13]})
    fit = Constant().fit(bm.read(frame), "mle", engine=engine, bootstrap=300, seed=1)
    row = fit.summary().loc["rate"]
    assert row["estimate"] == pytest.approx(np.log(2), rel=1e-5)
    assert row["sd"] == pytest.approx(np.sqrt(1 / 90), rel=0.15)
    exact = stats.binom.logpmf(frame["deaths"], frame["at_risk"], 0.5).sum()
    assert fit.max_log_likelihood == pytest.approx(exact)


@pytest.mark.parametrize("share", [1, 1 / 9])
def test_suppressed_counts_leave_the_chance_of_dying_young_as_it_is(danish_men, share):
    frame = thinned(danish_men, share)
    chances = []
    for data in (bm.read(frame), suppressed(frame)):
        fit = bm.Flexible().fit(data, seed=1)
        assert fit.diagnostics.ok and fit.adequacy.ok
        chances.append(fit.life_table(ages=[0, 1, 31])["qx"].sel(age=1).values)
    known, hidden = chances
    assert np.quantile(hidden, 0.025) < known.mean() < np.quantile(hidden, 0.975)
    assert known.std() < hidden.std() and np.quantile(hidden, 0.025) > known.mean() / 2


def test_a_bootstrap_suppresses_its_replicates_too():
    frame = pd.DataFrame({"age": range(60, 90), "exposure": 40.0})
    frame["deaths"] = np.random.default_rng(1).poisson(2, len(frame))
    known, hidden = (
        Constant().fit(data, "mle", bootstrap=200, seed=1).summary().loc["rate", "sd"]
        for data in (bm.read(frame), suppressed(frame))
    )
    assert hidden > 1.5 * known


def test_a_likelihood_says_what_it_lacks(danish_men):
    with pytest.raises(bm.DataError, match="needs the persons at risk"):
        bm.Siler(likelihood="binomial").fit(danish_men)
    with pytest.raises(bm.DataError, match="poisson, binomial"):
        bm.Latent(likelihood="multinomial")
    fit = bm.Makeham(likelihood="multinomial").fit(suppressed(SMALL), "mle")
    assert any("likely count for each suppressed one" in note for note in fit.notes)
