import numpy as np
import pytest
from reference_laws import TRUTH, data_from, grouped, simulate

import bayesmort as bm
from bayesmort.compiler.graph import compile_kernel
from bayesmort.inference.diagnostics import check_draws
from bayesmort.inference.nuts import Tuning, run_nuts
from bayesmort.inference.settings import Job, Settings
from bayesmort.inference.warp import NormalMixture, fold, unfold

pytestmark = pytest.mark.filterwarnings("error::bayesmort.ConvergenceWarning")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in TRUTH),
        ("mixture", {"likelihood": "multinomial"}),
    ],
)
def test_simulated_parameters_are_recovered(name, options):
    fit = bm.MODELS[name](**options).fit(simulate(name, births=100_000, seed=2), seed=1)
    summary = fit.summary()
    assert list(summary.index) == list(TRUTH[name])
    assert (abs(summary["mean"] - list(TRUTH[name].values())) < 3.5 * summary["sd"]).all(), summary
    e0 = fit.measures()["e0"]
    assert float(e0.std()) < 0.15
    assert abs(e0.mean() - grouped(name, TRUTH[name], [0])[1][0]) < 3.5 * e0.std()


def test_overdispersion_is_recovered():
    ages, rng = np.arange(101), np.random.default_rng(3)
    deaths, person_years = (
        50_000 * column for column in grouped("mixture", TRUTH["mixture"], ages)
    )
    data = data_from(ages, rng.negative_binomial(deaths / 9, 0.1), person_years)
    found = bm.Mixture(overdispersion=True).fit(data, seed=1).summary().loc["overdispersion"]
    assert found["lower95"] < 9 < found["upper95"] < 16
    assert "Dispersion" in bm.Mixture().fit(data, "mle", seed=1).notes[-1]


def test_usa_2009_lands_in_the_best_mode(real_data):
    data = bm.read(real_data / "hmd/USA").sel(sex="male", year=2009).close_at(100)
    for seed in range(3):
        fit = bm.Mixture(likelihood="multinomial").fit(data, seed=seed)
        assert fit.summary().loc["xi_premature", "mean"] == pytest.approx(66.5, abs=0.5)
        best, rival = fit.diagnostics.modes[:2]
        assert best.share == pytest.approx(1) and rival.share < 1e-9
        assert rival.parameters["xi_premature"] == pytest.approx(19.1, abs=0.5)


def test_folding_visits_distant_modes_in_proportion():
    """Even when the approximation has the wrong weights, centres and widths."""

    def graph():
        import pytensor
        import pytensor.tensor as pt

        x, share = pt.vector("x", shape=(2,)), pytensor.shared(np.array(0.0), "share")
        narrow = pt.log(share / 0.01) - ((x - 30) ** 2).sum() / 0.02
        return x, pt.logaddexp(narrow, pt.log(1 - share) - (x**2).sum() / 2)

    density = compile_kernel(None, graph).bind({"share": 0.25}, 2)
    centres, scales = (
        np.array([[0.3, 0], [30, 30.05]]),
        np.array([1.3 * np.eye(2), 0.08 * np.eye(2)]),
    )
    rough = NormalMixture(np.array([0.3, 0.7]), centres, scales)
    job = Job(Settings(1, 3000, 4, 1, False), np.random.default_rng(1))
    chains = run_nuts(fold(density, rough), lambda rng: rng.normal(size=2), "", Tuning(200), job)
    draws = unfold(density, rough, chains.positions.reshape(-1, 2), np.random.default_rng(1))
    narrow = draws[:, 0] > 15
    assert narrow.mean() == pytest.approx(0.25, abs=0.02)
    np.testing.assert_allclose(draws[narrow].std(axis=0), 0.1, rtol=0.06)
    np.testing.assert_allclose(draws[~narrow].mean(axis=0), 0, atol=0.06)


def test_rival_modes_are_listed_and_drawn(real_data):
    data = bm.read(real_data / "hmd/ISL").sel(sex="male", year=2020).close_at(100)
    fit = bm.Mixture().fit(data, seed=1)
    shares = [mode.share for mode in fit.diagnostics.modes]
    assert sum(shares) == pytest.approx(1) and shares[1] > 0.15
    in_second = fit.trace["sample_stats"]["mode"] == 1
    np.testing.assert_allclose(in_second.mean("draw"), shares[1], atol=0.08)
    assert any("rival modes" in note for note in fit.notes)


def test_the_seed_alone_fixes_the_draws(danish_men, danish_fit):
    one_core = bm.Mixture().fit(danish_men, seed=1, cores=1)
    assert one_core.trace.identical(danish_fit("mixture").trace)
    assert one_core.trace.identical(bm.Mixture().fit(danish_men, seed=1, cores=3).trace)
    unseeded = bm.Siler().fit(danish_men)
    assert not unseeded.trace.identical(danish_fit("siler").trace)
    assert unseeded.trace.identical(bm.Siler().fit(danish_men, seed=unseeded.seed).trace)


def test_a_fit_that_fails_its_checks_warns(danish_men):
    with pytest.warns(bm.ConvergenceWarning, match="Too few effective draws") as caught:
        fit = bm.Siler().fit(danish_men, seed=1, draws=20)
    assert not fit.diagnostics.ok and caught[0].filename == __file__


def test_each_check_can_fail():
    good = np.random.default_rng(1).normal(size=(4, 500))
    assert check_draws({"x": good}, 0).ok
    assert (
        "R-hat of x" in check_draws({"y": good, "x": good + np.arange(4)[:, None]}, 0).problems[0]
    )
    assert "divergent" in check_draws({"x": good}, 1).problems[0]
    assert not check_draws({"x": np.zeros((4, 500))}, 0).ok


@pytest.mark.parametrize("name", TRUTH)
def test_a_village_of_30_deaths_and_a_table_without_young_deaths_fit(name, danish_men):
    cells, rng = danish_men.to_frame(), np.random.default_rng(4)
    total = cells["deaths"].sum()
    village = data_from(
        cells["age"].values,
        rng.multinomial(30, cells["deaths"] / total),
        cells["exposure"] * 30 / total,
    )
    e0 = bm.MODELS[name]().fit(village, seed=1).measures()["e0"]
    assert e0.quantile(0.01) < 77 < e0.quantile(0.99) and e0.std() > 1
    adults = np.where(cells["age"] < 20, 0, rng.poisson(cells["deaths"] / 50))
    no_young = data_from(cells["age"].values, adults, cells["exposure"] / 50)
    assert float(bm.MODELS[name]().fit(no_young, seed=1).measures()["e0"].mean()) == pytest.approx(
        77.5, abs=2
    )


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (lambda d: bm.Siler().fit(bm.example("denmark")), "more than one sex: female, male"),
        (lambda d: bm.Siler().fit(d, "vi"), "nuts, laplace, mle, em"),
        (lambda d: bm.Siler().fit(d, seed=-1), "seed must be"),
        (lambda d: bm.Siler().fit(d, bootstrap=10), "point estimates"),
        (lambda d: bm.Siler().fit(d.to_frame()), "from_frame"),
        (lambda d: bm.Siler().fit(d.sel(age=slice(60, 61))), "at least 3"),
        (lambda d: bm.Siler().fit(data_from([0, 1, 2], [0, 0, 0], [5, 5, 5])), "no deaths"),
        (
            lambda d: bm.Siler(likelihood="poisson").fit(data_from([0, 1, 2], [1, 2, 3])),
            "needs exposures",
        ),
        (lambda d: bm.Siler(likelihood="poisson").fit(d, "em"), "plain multinomial"),
    ],
)
def test_what_cannot_be_fitted_is_refused(fit, message, danish_men):
    with pytest.raises(bm.DataError, match=message):
        fit(danish_men)
