"""The manual's own laws, run as printed, and what the catalogue's shared tests leave out."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import bayesmort as bm
from bayesmort.analysis import old_age
from bayesmort.core.grid import Grid
from bayesmort.util.arrays import numpy_namespace

PAGE = Path(__file__).parents[2] / "docs/guides/own-law.md"
pytestmark = pytest.mark.xdist_group("own-law")


@pytest.fixture(scope="module")
def example():
    names = {"__name__": "manual"}
    for block in re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL):
        exec(block, names)
    return names


def test_the_hazard_example_finds_what_scipy_finds(example):
    fit, cells = example["fit"], example["data"].to_frame().iloc[:-1]

    def loss(logs):
        rising = np.exp(logs[0] + np.exp(logs[1]) * (cells["age"] + 0.5 - 80))
        mean = cells["exposure"] * rising / (1 + np.exp(logs[2]) * rising)
        prior = stats.norm.logpdf(logs, [-2.5, -2.2, -0.5], [1, 0.3, 1]).sum()
        return -stats.poisson.logpmf(cells["deaths"], mean).sum() - prior

    mode, summary = np.exp(optimize.minimize(loss, [-2.5, -2.2, -0.5]).x), fit.summary()
    assert fit.diagnostics.ok
    assert (np.abs(summary["mean"] - mode) < summary["sd"]).all()
    exact = fit.measures()["modal_age"]
    np.testing.assert_allclose(old_age.modal_age(fit), exact, atol=0.05)


def test_the_density_example_is_a_truncated_normal(example):
    prior = example["Lexis"]().fit(example["data"], "prior", seed=1, draws=10)
    mode, sd = (prior.trace["posterior"][name].values for name in ("mode", "sd"))
    expected = stats.truncnorm.mean((60 - mode) / sd, np.inf, mode, sd) - 60
    np.testing.assert_allclose(prior.measures()["e60"], expected, atol=1e-3)


@pytest.mark.parametrize("name", ["gompertz", "makeham", "perks", "kannisto", "weibull"])
def test_the_closed_integral_is_that_of_the_hazard(name):
    law = bm.MODELS[name]()
    p = {key: prior.quantile(0.6) for key, prior in law.priors.items()}

    def hazard(age):
        terms = law.hazard(age, p, numpy_namespace)
        return sum(terms.values()) if isinstance(terms, dict) else terms

    for start, span in ((0, 1), (70, 0.3), (100, 20)):
        exact = integrate.quad(hazard, start, start + span, epsabs=0)[0]
        assert law._integral(start, span, p, numpy_namespace) == pytest.approx(
            exact, abs=0, rel=1e-6
        )


def test_kostakis_hump_is_heligman_and_pollards_on_either_side():
    p = {key: prior.quantile(0.5) for key, prior in bm.Kostaki().priors.items()} | {"F": 22.5}
    for ages, side in ((np.arange(23.0), "E1"), (np.arange(23.0, 100), "E2")):
        plain = bm.HeligmanPollard().odds(ages, p | {"E": p[side]}, numpy_namespace)
        np.testing.assert_equal(bm.Kostaki().odds(ages, p, numpy_namespace), plain)


def test_kannisto_without_its_constant():
    law, grid, p = bm.Kannisto(constant=False), Grid.covering(80, 110), {"a2": 3e-6, "b2": 0.12}
    assert list(law.priors) == list(p)
    without = law._steps(grid, p, numpy_namespace)
    np.testing.assert_allclose(without, bm.Kannisto()._steps(grid, p | {"a1": 0}, numpy_namespace))


def test_weibulls_a_and_b_give_its_hazard():
    men = bm.example("denmark").sel(sex="male", year=2010)
    fit = bm.Weibull().fit(men, "prior", draws=10, seed=1)
    draws, measures = fit.trace["posterior"], fit.measures()
    ages = stats.weibull_min(draws["shape"], scale=draws["scale"])
    hazard = np.exp(ages.logpdf(70) - ages.logsf(70))  # In some draws nobody lives to 70.
    np.testing.assert_allclose(measures["a"] * 70 ** measures["b"], hazard)
