from dataclasses import replace
from math import lgamma

import numpy as np
import pytest
import xarray as xr
from reference_laws import DENSITIES, TRUTH, data_from, grouped, yearly
from scipy import integrate, optimize, stats

import bayesmort as bm
from bayesmort.fits import curve_tables
from bayesmort.models.law import forms
from bayesmort.models.law.formula import expectation, likelihood_of, observe_schedule
from bayesmort.util.arrays import numpy_namespace

ABRIDGED = np.array([0, 1, *range(5, 90, 5)])


def at(values):
    return xr.Dataset({name: (("chain", "draw"), [[value]]) for name, value in values.items()})


def terms(law, data, values):
    observations = observe_schedule(law, data.schedules()[0])
    values = {name: np.asarray(value) for name, value in values.items()}
    expected = expectation(law, observations, values, numpy_namespace)
    return likelihood_of(law).log_terms(
        observations.deaths, observations.exposure, *expected, numpy_namespace
    )


@pytest.mark.parametrize("ages", [np.arange(101), ABRIDGED, np.arange(30, 91, 10)], ids=len)
@pytest.mark.parametrize("name", TRUTH)
def test_interval_probabilities_and_rates_match_scipy(name, ages):
    table = curve_tables.life_table(bm.MODELS[name](), at(TRUTH[name]), ages).squeeze()
    deaths, person_years = grouped(name, TRUTH[name], ages)
    np.testing.assert_allclose(table["dx"] / 1e5, deaths / deaths.sum(), rtol=1e-5)
    np.testing.assert_allclose(table["mx"], deaths / person_years, rtol=1e-3)


def test_the_far_tail_of_a_skew_normal_does_not_underflow():
    p = TRUTH["mixture"] | {"alpha": 0.0, "xi_adult": 88, "omega_adult": 17, "lambda_adult": -8}
    table = curve_tables.life_table(bm.Mixture(), at(p), np.arange(111)).squeeze()
    exact = integrate.quad(stats.skewnorm(-8, 88, 17).pdf, 108, 109, epsabs=0)[0]
    assert float(table["dx"].sel(age=108)) / 1e5 == pytest.approx(0.97 * exact, rel=1e-4, abs=0)


@pytest.mark.parametrize("name", DENSITIES)
def test_measures_match_scipy(name):
    found = bm.evaluate(bm.MODELS[name](), TRUTH[name]).measures().squeeze()
    x = np.linspace(0, 140, 140_001)
    density = DENSITIES[name](x, TRUTH[name])
    mean = np.average(x, weights=density)
    assert found["e0"] == pytest.approx(mean, abs=0.01)
    assert found["e65"] == pytest.approx(
        np.average(x[65_000:], weights=density[65_000:]) - 65, abs=0.01
    )
    assert found["lifespan_sd"] == pytest.approx(
        np.average((x - mean) ** 2, weights=density) ** 0.5, abs=0.01
    )
    assert found["modal_age"] == pytest.approx(x[40_000:][density[40_000:].argmax()], abs=0.05)


def test_mixture_components_match_the_closed_forms():
    found = bm.evaluate(bm.Mixture(), TRUTH["mixture"]).measures().squeeze()
    parts = {
        "premature": (0.097, stats.skewnorm(5, 19, 22)),
        "adult": (0.873, stats.skewnorm(-3.5, 89, 19)),
    }
    for part, (weight, law) in parts.items():
        mode = optimize.minimize_scalar(lambda x, law=law: -law.logpdf(x), bounds=(15, 95)).x
        assert found[f"share_{part}"] == pytest.approx(weight, abs=1e-5)
        assert found[f"e0_{part}"] == pytest.approx(weight * law.mean(), abs=1e-3)
        assert found[f"mode_{part}"] == pytest.approx(mode, abs=1e-3)
        assert found[f"variance_index_{part}"] == pytest.approx(weight**2 * law.var())
    assert found["e0_infant"] + found["e0_premature"] + found["e0_adult"] == pytest.approx(
        found["e0"]
    )


@pytest.mark.parametrize(("alpha", "shape", "humps"), [(0.6, 0, 2), (0.6, 1, 1), (3.5, 1, 2)])
def test_sbn_humps_are_counted(alpha, shape, humps):
    p = TRUTH["sbn-hn"] | {"xi": 55, "omega": 16, "alpha": alpha, "lambda": shape}
    assert bm.evaluate(bm.SbnHn(), p).measures()["adult_humps"].item() == humps


@pytest.fixture(scope="module")
def counts():
    deaths, person_years = grouped("siler", TRUTH["siler"], ABRIDGED)
    return np.random.default_rng(1).poisson(5000 * deaths), deaths, 5000 * person_years


@pytest.mark.parametrize("overdispersion", [None, 2.5])
def test_poisson_terms_match_scipy(counts, overdispersion):
    observed, shares, exposure = counts
    law = bm.Siler(likelihood="poisson", overdispersion=overdispersion is not None)
    found = terms(
        law,
        data_from(ABRIDGED, observed, exposure),
        TRUTH["siler"] | {"overdispersion": overdispersion or 0},
    )
    mean = 5000 * shares
    reference = (
        stats.poisson(mean)
        if overdispersion is None
        else stats.nbinom(mean / overdispersion, 1 / (1 + overdispersion))
    )
    np.testing.assert_allclose(found, reference.logpmf(observed), atol=1e-3)


@pytest.mark.parametrize("overdispersion", [None, 2.5])
def test_binomial_terms_add_up_to_the_multinomial(counts, overdispersion):
    observed, shares, _ = counts
    law, total = (
        bm.Siler(likelihood="multinomial", overdispersion=overdispersion is not None),
        observed.sum(),
    )
    found = terms(
        law, data_from(ABRIDGED, observed), TRUTH["siler"] | {"overdispersion": overdispersion or 0}
    )
    if overdispersion is None:
        reference = stats.multinomial.logpmf(observed, total, shares / shares.sum())
    else:
        reference = stats.dirichlet_multinomial.logpmf(
            observed, total * shares / overdispersion, total
        )
    assert len(found) == len(ABRIDGED) - 1
    assert found.sum() == pytest.approx(reference, abs=1e-4)


def test_a_missing_cell_is_conditioned_away(counts):
    observed, shares, _ = counts
    known = np.arange(len(observed)) != 7
    data = data_from(ABRIDGED, np.where(known, observed, np.nan))
    reference = stats.multinomial.logpmf(
        observed[known], observed[known].sum(), shares[known] / shares[known].sum()
    )
    assert terms(bm.Siler(likelihood="multinomial"), data, TRUTH["siler"]).sum() == pytest.approx(
        reference, abs=1e-4
    )


def test_survivors_of_a_closed_last_class_are_censored():
    deaths, _ = yearly("siler", TRUTH["siler"])
    data = data_from(
        np.arange(101), *(1e4 * c for c in grouped("siler", TRUTH["siler"], np.arange(101)))
    )
    observations = observe_schedule(
        bm.Siler(likelihood="multinomial"), data.sel(age=slice(0, 69)).schedules()[0]
    )
    assert observations.counts[-1] / observations.total == pytest.approx(
        deaths[70:].sum(), rel=5e-3
    )


def test_fractional_counts_are_kept(counts):
    _, shares, exposure = counts
    law = bm.Siler(likelihood="poisson")
    whole, fractional = (
        terms(law, data_from(ABRIDGED, np.full(len(shares), n), exposure), TRUTH["siler"])
        for n in (2.0, 2.7)
    )

    np.testing.assert_allclose(
        fractional - whole, 0.7 * np.log(5000 * shares) - lgamma(3.7) + lgamma(3), atol=1e-3
    )


@pytest.mark.parametrize("name", ["mixture", "sbn-hn"])
def test_the_compiled_life_tables_of_many_draws_are_those_of_numpy(name, danish_fit, monkeypatch):
    compiled = danish_fit(name).life_table()
    monkeypatch.setattr(forms, "_WORTH_COMPILING", np.inf)
    plain = replace(danish_fit(name)).life_table()
    assert not compiled.equals(plain)
    xr.testing.assert_allclose(compiled, plain, rtol=1e-7, atol=1e-12)
