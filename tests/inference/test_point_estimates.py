import numpy as np
import pytest
from reference_laws import TRUTH, data_from, grouped, simulate
from scipy import optimize, stats

import bayesmort as bm
from bayesmort.fits.parameter_tables import point_table
from bayesmort.models.law.em import _iterate
from bayesmort.models.law.formula import observe_schedule
from bayesmort.models.law.maximum import find_maxima
from bayesmort.models.law.target import Target


def test_the_maximum_and_its_standard_errors_match_scipy():
    data = simulate("siler", births=20_000, seed=1)
    cells, fit = data.to_frame(), bm.Siler().fit(data, "mle", seed=1)

    def means(logs):
        deaths, person_years = grouped(
            "siler", dict(zip(TRUTH["siler"], np.exp(logs), strict=True)), cells["age"]
        )
        return cells["exposure"].to_numpy() * deaths / person_years

    def deviance_residuals(logs):
        observed, mean = cells["deaths"].to_numpy(), means(logs)
        gap = stats.poisson.logpmf(observed, observed) - stats.poisson.logpmf(observed, mean)
        return np.sign(observed - mean) * np.sqrt(2 * np.abs(gap))

    found = optimize.least_squares(deviance_residuals, np.log(list(TRUTH["siler"].values())))
    summary = fit.summary()
    np.testing.assert_allclose(summary["mean"], np.exp(found.x), rtol=2e-3)
    expected_se = np.exp(found.x) * np.sqrt(np.diag(np.linalg.inv(found.jac.T @ found.jac)))
    np.testing.assert_allclose(summary["sd"], expected_se, rtol=0.08)
    log_density = stats.poisson.logpmf(cells["deaths"], means(found.x)).sum()
    assert fit.max_log_likelihood == pytest.approx(log_density, abs=0.01)
    assert (fit.aic, fit.bic) == pytest.approx(
        (10 - 2 * log_density, 5 * np.log(101) - 2 * log_density), abs=0.02
    )
    assert dict(fit.trace["posterior"].sizes) == {"chain": 1, "draw": 1}
    assert (summary["flag"] == "").all()


def test_estimates_on_a_bound_or_not_identified_are_flagged(danish_men):
    fit = bm.Siler().fit(simulate("siler", 20_000, 1).sel(age=slice(50, None)), "mle", seed=1)
    assert (fit.summary().loc[["a1", "b1"], "flag"] != "").all()
    assert fit.summary().loc["b3", "flag"] == ""
    cells = danish_men.to_frame()
    no_floor = data_from(
        cells["age"].values, cells["deaths"].mask(cells["age"].between(3, 35), 0), cells["exposure"]
    )
    fit = bm.Siler().fit(no_floor, "mle", seed=1)
    assert fit.summary().loc["a2", "flag"] == "on bound" and np.isnan(fit.summary().loc["a2", "sd"])
    assert any("On a bound" in note and "a2" in note for note in fit.notes)


@pytest.mark.parametrize("open_age", [90, 75])
def test_em_never_falls_and_ends_at_the_direct_maximum(open_age, danish_men):
    data = danish_men.close_at(open_age)
    em = bm.Mixture().fit(data, "em", seed=1)
    direct = bm.Mixture(likelihood="multinomial").fit(data, "mle", seed=2)
    log_densities = em.trace["em"]["log_likelihood"].values
    assert len(log_densities) > 3 and (np.diff(log_densities) >= 0).all()
    assert log_densities[-1] == pytest.approx(direct.max_log_likelihood, abs=0.01)


@pytest.mark.parametrize("method", ["mle", "em"])
def test_the_bootstrap_is_seeded_and_agrees_with_the_hessian(method):
    data = simulate("mixture", births=100_000, seed=1)
    fit = bm.Mixture().fit(data, method, seed=1, bootstrap=150)
    assert dict(fit.trace["posterior"].sizes) == {"chain": 1, "draw": 150}
    np.testing.assert_allclose(fit.summary()["sd"], point_table(fit.trace)["sd"], rtol=0.3)
    assert fit.trace.identical(bm.Mixture().fit(data, method, seed=1, bootstrap=150, cores=1).trace)


def test_the_three_estimators_side_by_side():
    table, axes = bm.compare_methods(
        bm.Siler(), simulate("siler", 100_000, 1), bootstrap=100, seed=1
    )
    assert list(table.loc["b3"].index) == ["posterior", "maximum likelihood", "bootstrap"]
    for column in ("lower95", "upper95"):
        assert np.ptp(table.loc["b3", column]) < table.loc["b3", "sd"].mean()
    assert [panel.get_title(loc="left") for panel in axes.flat][:5] == list(TRUTH["siler"])


def test_a_posterior_has_no_aic(danish_fit):
    with pytest.raises(bm.DataError, match="point estimate"):
        _ = danish_fit("siler").aic


def test_em_climbs_to_the_maximum_of_its_basin(danish_men):
    law = bm.Mixture(likelihood="multinomial")
    target = Target.likelihood(law, observe_schedule(law, danish_men.close_at(80).schedules()[0]))
    maximum = find_maxima(target, np.random.default_rng(1))[0]
    start = target.positions(target.variables(maximum) | {"xi_adult": 93.5, "omega_adult": 17.5})
    run = _iterate(target, start, maximum)
    assert (np.diff(run.log_densities) >= 0).all() and run.log_densities[-1] > run.log_densities[
        0
    ] + 20
    assert run.converged
