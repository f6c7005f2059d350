import arviz as az
import matplotlib as mpl
import numpy as np
import pytest

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:Estimated shape parameter")


@pytest.fixture(scope="module")
def fit(danish_fit):
    return danish_fit("mixture")


def test_the_summary_is_arvizs(fit):
    theirs = az.summary(fit.trace, ci_prob=0.95, round_to="none")
    columns = {
        "mean": "mean",
        "sd": "sd",
        "lower95": "eti95_lb",
        "r_hat": "r_hat",
        "ess": "ess_bulk",
    }
    np.testing.assert_allclose(
        fit.summary()[list(columns)], theirs[list(columns.values())], rtol=1e-3
    )
    assert fit.diagnostics.ok and fit.diagnostics.ess == pytest.approx(theirs["ess_bulk"].min())


def test_the_life_table_is_consistent_and_near_the_observed_one(fit, danish_men):
    table = fit.life_table()
    assert table["ex"].dims == ("chain", "draw", "age") and list(table["age"][[0, -1]]) == [0, 110]
    np.testing.assert_allclose(table["lx"].sel(age=0), 1e5)
    np.testing.assert_allclose(
        table["qx"],
        table["mx"] / (1 + (1 - table["ax"]) * table["mx"]).where(table["age"] < 110, table["mx"]),
    )
    np.testing.assert_allclose(table["ex"].sel(age=80), fit.measures(ages=[80])["e80"], rtol=1e-6)
    observed = float(danish_men.life_table()["ex"].sel(age=0))
    assert float(fit.measures()["e0"].mean()) == pytest.approx(observed, abs=0.1)
    abridged = fit.life_table(ages=[0, 1, 5, 60])
    np.testing.assert_allclose(abridged["ex"], table["ex"].sel(age=[0, 1, 5, 60]), rtol=1e-6)
    with pytest.raises(bm.DataError, match="rising whole numbers"):
        fit.life_table(ages=[5, 1])


def test_predictive_draws(fit, danish_men):
    total = danish_men.to_frame()["deaths"].sum()
    after = fit.posterior_predictive(seed=1)["deaths"].sum("age")
    assert float(after.mean()) == pytest.approx(total, rel=0.005)
    assert float(after.std()) == pytest.approx(np.sqrt(2 * total), rel=0.1)
    before = fit.prior_predictive(300, seed=1)
    assert before["deaths"].sum("age").std() > 20 * after.std() and before["eta"].size == 300
    multinomial = bm.Mixture(likelihood="multinomial").fit(danish_men, "mle", seed=1)
    assert multinomial.posterior_predictive()["deaths"].sum().item() == round(total)


def test_arviz_checks_take_the_trace(fit):
    assert az.loo(fit.trace).n_data_points == 100
    pit = az.loo_pit(fit.trace, random_state=1)["deaths"]
    assert np.corrcoef(pit, fit.residuals()["residual"])[0, 1] > 0.85
    sensitivity = az.psense_summary(fit.trace)["prior"]
    assert sensitivity["lambda_premature"] > 5 * sensitivity["eta"]
    az.plot_ppc_pit(fit.trace, backend="matplotlib")


def test_years_are_fitted_one_by_one_and_stacked(danish_fit):
    denmark = bm.example("denmark").sel(sex="male")
    data = bm.concat([denmark.sel(year=2009).close_at(90), denmark.sel(year=2010)])
    fit = bm.Siler().fit(data, seed=1)
    assert fit.life_table()["ex"].dims == ("chain", "draw", "year", "age")
    assert fit.measures()["e0"].dims == ("chain", "draw", "year")
    np.testing.assert_array_equal(
        fit.trace["posterior"]["b3"].sel(year=2010), danish_fit("siler").trace["posterior"]["b3"]
    )
    assert "b3[2009]" in fit.summary().index and {m.year for m in fit.diagnostics.modes} == {
        2009,
        2010,
    }
    assert fit.posterior_predictive()["deaths"].dims == ("chain", "draw", "year", "age")
    assert "2009" in fit.plot(year=2009)[0].get_title(loc="left")
    assert list(bm.Siler().fit(data, "mle", seed=1).aic.index) == [2009, 2010]


def test_years_without_data_are_named(real_data):
    data = bm.read(real_data / "hmd/BEL").sel(sex="male", year=slice(1913, 1915)).close_at(95)
    fit = bm.Siler().fit(data, "mle", seed=1)
    assert list(fit.measures()["year"]) == [1913] and "1914, 1915" in fit.notes[0]


def test_the_plot_shows_data_band_and_components_and_leaves_settings_alone(fit):
    before = dict(mpl.rcParams)
    deaths, rates = fit.plot()
    shown = [text.get_text() for text in deaths.get_legend().get_texts()]
    assert shown == ["Data", "Fit", "95% band", "Infant", "Premature", "Adult"]
    _, whole, *parts = deaths.get_lines()
    np.testing.assert_allclose(sum(part.get_ydata() for part in parts), whole.get_ydata())
    assert rates.get_yscale() == "log" and dict(mpl.rcParams) == before
