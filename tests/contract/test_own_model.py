"""A user's PyMC model, against posteriors that are known exactly or by integration."""

import ast
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from contract.own_models import Seasoned
from scipy import special, stats

import bayesmort as bm
from bayesmort.fits.report.methods import methods_paragraph


@pytest.fixture(scope="module")
def table():
    """Two sexes and two years in wide age groups, with one fractional and one missing count."""
    index = pd.MultiIndex.from_product(
        [["female", "male"], [2000, 2001], [60, 70, 80]], names=["sex", "year", "age"]
    )
    deaths = [3, 9, 30, 2.5, np.nan, 28, 6, 15, 41, 0, 12, 35]
    frame = pd.DataFrame({"deaths": deaths, "exposure": [400, 300, 200] * 4}, index).reset_index()
    return bm.MortalityData.from_frame(frame, last_age="open")


@dataclass(frozen=True)
class Conjugate(bm.Model):
    """Each cell has a rate of its own."""

    shape: float = 2.0

    def build(self, data):
        with pm.Model() as model:
            bm.observe(pm.Gamma("rate", self.shape, 40, shape=len(data.to_frame())), data)
        return model


@pytest.fixture(scope="module")
def conjugate_fit(table):
    return Conjugate(3.0).fit(table, seed=1)


def test_gamma_priors_give_the_gamma_posteriors(conjugate_fit, table):
    frame, rates = table.to_frame(), conjugate_fit.life_table()["mx"]
    assert conjugate_fit.diagnostics.ok
    for row in frame.itertuples():
        known = not np.isnan(row.deaths)
        exact = stats.gamma(3 + (row.deaths if known else 0), scale=1 / (40 + row.exposure * known))
        drawn = rates.sel(sex=row.sex, year=row.year, age=row.age).values.ravel()
        assert stats.kstest(drawn, exact.cdf).statistic < 0.04


def test_its_refitted_loo_is_the_negative_binomial_of_the_prior(conjugate_fit, table):
    """No cell says anything about another, so Pareto k is mostly high and the cell is refitted."""
    other = Conjugate(2.0).fit(table, seed=1)
    comparison = bm.compare({3: conjugate_fit, 2: other})
    frame = table.to_frame().dropna(subset="deaths")
    deaths, chance = frame["deaths"], 40 / (40 + frame["exposure"])
    for shape in (2, 3):
        exact = (
            special.gammaln(shape + deaths) - special.gammaln(shape) - special.gammaln(deaths + 1)
        )
        exact += shape * np.log(chance) + deaths * np.log1p(-chance)
        found = comparison.pointwise[shape]
        refitted = found["refitted"].to_numpy()
        assert refitted.sum() > len(found) / 2
        np.testing.assert_allclose(found["elpd"][refitted], exact[refitted], atol=0.4)


def test_its_fit_opens_without_its_class(conjugate_fit, tmp_path):
    conjugate_fit.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").model == Conjugate(3.0)
    code = (
        "import sys, bayesmort as bm; fit = bm.load(sys.argv[1]); "
        "print(fit.model, float(fit.measures()['e60'].mean()), 'pymc' in sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", code, tmp_path / "fit.nc"], text=True)
    mean = float(conjugate_fit.measures()["e60"].mean())
    assert printed.split() == ["Conjugate(shape=3.0)", str(mean), "False"]


def test_the_manual_shows_the_model_that_is_tested():
    page = (Path(__file__).parents[2] / "docs/guides/own-model.md").read_text("utf-8")
    sources = (
        re.findall(r"```python\n(.*?)```", page, re.S)[0],
        Path(__file__).with_name("own_models.py").read_text("utf-8"),
    )
    shown, tested = (
        next(ast.dump(node) for node in ast.parse(code).body if isinstance(node, ast.ClassDef))
        for code in sources
    )
    assert shown == tested


def test_a_covariate_is_recovered_from_simulated_deaths():
    ages, exposure = np.arange(60, 100), np.geomspace(40_000, 1_000, 40)
    rates = 0.01 * np.exp(0.1 * (ages + 0.5 - 60) - 0.25 * (ages >= 90))
    deaths = np.random.default_rng(1).poisson(exposure * rates)
    frame = pd.DataFrame({"age": ages, "deaths": deaths, "exposure": exposure})
    data = bm.MortalityData.from_frame(frame, last_age="closed")
    fit = Seasoned().fit(data, seed=1)
    effect = fit.summary().loc["effect"]
    assert fit.diagnostics.ok
    assert abs(effect["mean"] + 0.25) < 3 * effect["sd"] < 0.1
    comparison = bm.compare({"gompertz": bm.Gompertz().fit(data, seed=1), "seasoned": fit})
    assert comparison.index[0] == "seasoned"
    assert any("From age 100 the rates" in note for note in fit.notes)
    assert fit.measures()["e60"].attrs["caution"] == "extrapolated from age 100"


class Mirrored(bm.Model):
    """The rates tell the size of `side` and not its sign. It has its own likelihood."""

    def build(self, data):
        frame = data.to_frame()
        with pm.Model() as model:
            side = pm.Normal("side", 0.25, 1)
            rates = pm.Deterministic("mx", 0.01 * side**2 * np.ones(len(frame)))
            pm.Poisson("counts", rates * frame["exposure"].to_numpy(), observed=frame["deaths"])
        return model


def test_rival_modes_are_sampled_in_proportion():
    frame = pd.DataFrame({"age": [60, 70], "deaths": [400, 400], "exposure": [1e4, 1e4]})
    fit = Mirrored().fit(bm.MortalityData.from_frame(frame, last_age="open"), seed=1)
    assert fit.diagnostics.ok
    # At side = 2 and -2 the prior's densities are in the ratio exp(2 * 0.25 * 2).
    share = float((fit.trace["posterior"]["side"] > 0).mean())
    assert share == pytest.approx(special.expit(1.0), abs=0.03)
    assert float(fit.measures()["e60"].mean()) == pytest.approx(25, abs=0.5)
    assert "The likelihood was the model's own" in methods_paragraph(fit._presentation())


class Scattered(bm.Model):
    """One rate for all ages, under a negative binomial of its own."""

    def build(self, data):
        frame = data.to_frame()
        with pm.Model() as model:
            rates = pm.Deterministic("mx", pm.LogNormal("rate", -3, 1) * np.ones(len(frame)))
            mean = rates * frame["exposure"].to_numpy()
            pm.NegativeBinomial("counts", mu=mean, alpha=20, observed=frame["deaths"])
        return model


def test_a_likelihood_of_its_own_is_judged_by_its_own_variance():
    deaths = np.random.default_rng(1).negative_binomial(20, 20 / 520, 40)
    frame = pd.DataFrame({"age": np.arange(40), "deaths": deaths, "exposure": 1e4})
    fit = Scattered().fit(bm.MortalityData.from_frame(frame, last_age="open"), seed=1)
    assert fit.adequacy.ok and fit.residuals()["residual"].std() > 3


def without_rates(data):
    pm.Normal("level", observed=1.0)


def too_few_rates(data):
    bm.observe(pm.Gamma("rate", 2, 40, shape=3), data)


def discrete(data):
    bm.observe(0.01 * (1 + pm.Bernoulli("doubled", 0.5, shape=12)), data)


def twice(data):
    for name in ("first", "second"):
        bm.observe(pm.Gamma(name, 2, 40, shape=12), data)


def unknown_parameter(data):
    bm.Gompertz().rates(data, {"slope": 0.1})


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (without_rates, "no death rates named 'mx'"),
        (too_few_rates, "needs 12 rates, one for each row .* and got 3"),
        (discrete, "cannot sample the discrete variables .*doubled"),
        (twice, "call it once"),
        (unknown_parameter, "slope"),
    ],
)
def test_a_mistake_in_the_model_is_named(body, message, table):
    class Mistaken(bm.Model):
        def build(self, data):
            with pm.Model() as model:
                body(data)
            return model

    with pytest.raises(bm.DataError, match=message):
        Mistaken().fit(table)


def test_the_parts_of_a_model_need_its_context(table):
    for part in (lambda: bm.observe(np.ones(12), table), lambda: bm.Gompertz().rates(table)):
        with pytest.raises(bm.DataError, match=r"inside `with pm\.Model"):
            part()
