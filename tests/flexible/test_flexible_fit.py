"""The flexible law against known truths, held-out deaths and PyMC's own sampler."""

import numpy as np
import pymc as pm
import pytest
from schedule_forms import abridged, simulated, without_ages

import bayesmort as bm

SAMPLES = ("chain", "draw")
AGES = np.arange(40, 95)
GOMPERTZ = 2e-5 * np.exp(0.1 * (AGES + 0.5))
WAVY = GOMPERTZ * np.exp(0.15 * np.sin(AGES / 7))


def band(fit, ages):
    return fit.life_table()["mx"].sel(age=ages).quantile([0.025, 0.5, 0.975], SAMPLES).values


def coverage(fit, truth, ages=AGES):
    low, _, high = band(fit, ages)
    return ((low < truth) & (truth < high)).mean()


@pytest.fixture(scope="module")
def country():
    return simulated(WAVY, 1e6, first_age=40)


@pytest.fixture(scope="module")
def country_fit(country):
    return bm.Flexible(bm.Gompertz()).fit(country, seed=1)


@pytest.fixture(scope="module")
def danes(danish_men):
    return bm.Flexible(bm.Mixture()).fit(danish_men, seed=1)


def test_it_holds_the_true_rates_of_a_country_that_the_law_misses(country, country_fit):
    pure = bm.Gompertz().fit(country, seed=1)
    assert coverage(country_fit, WAVY) > 0.88 and coverage(pure, WAVY) < 0.2
    assert country_fit.diagnostics.ok and pure.diagnostics.ok
    assert country_fit.adequacy.ok and not pure.adequacy.ok
    assert bm.compare({"pure": pure, "flexible": country_fit}).index[0] == "flexible"


def test_the_departure_is_the_log_ratio_to_the_law(country_fit):
    p = country_fit.trace["posterior"].isel(chain=0, draw=0)
    law = bm.evaluate(bm.Gompertz(), {n: float(p[n]) for n in "ab"}, first_age=40).life_table()
    ratio = country_fit.life_table()["mx"][0, 0] / law["mx"][0, 0]
    departure = country_fit.departure()[0, 0]
    assert departure["age"].values.tolist() == AGES.tolist()
    np.testing.assert_allclose(departure, np.log(ratio.sel(age=AGES)), atol=1e-6)
    assert country_fit.plot_departure().has_data()


def test_a_heaped_age_does_not_become_the_modal_age():
    heaped = simulated(GOMPERTZ * np.where(AGES % 10 == 0, 1.15, 1), 1e6, first_age=40)
    fit = bm.Flexible(bm.Gompertz()).fit(heaped, seed=1)
    assert fit.life_table()["dx"].mean(SAMPLES).idxmax() in (80, 90)
    assert float(fit.measures()["modal_age"].mean()) == pytest.approx(10 * np.log(5000), abs=0.5)


def test_it_is_nearly_the_law_for_a_village():
    village = simulated(GOMPERTZ, 20.0, first_age=40)
    pure, flexible = (m.fit(village, seed=1) for m in (bm.Gompertz(), bm.Flexible(bm.Gompertz())))
    low, middle, high = np.log(band(pure, AGES))
    assert (np.abs(np.log(band(flexible, AGES)[1]) - middle) < (high - low) / 4).all()


def test_its_posterior_is_that_of_a_plain_script_under_pymc(danish_men, gallery):
    data = danish_men.sel(age=slice(50, 85))
    ours = bm.Flexible(bm.Gompertz()).fit(data, seed=1)
    script = pm.sample(
        model=gallery("flexible").build(data), chains=2, cores=1, draws=1500, random_seed=1,
        target_accept=0.9, progressbar=False,
    )["posterior"]  # fmt: skip
    pairs = [(ours.trace["posterior"][n], script[n]) for n in ("b", "departure_sd", "irregular_sd")]
    pairs += [(ours.life_table()["mx"].sel(age=x), script["mx"].sel(age=x)) for x in (50, 70, 85)]
    for one, other in ((np.log(a.values), np.log(b.values)) for a, b in pairs):
        assert abs(one.mean() - other.mean()) < 0.2 * other.std()
        assert float(one.std() / other.std()) == pytest.approx(1, abs=0.12)


def test_half_of_a_countrys_deaths_predict_the_other_half():
    rng, covered = np.random.default_rng(1), []
    for year in (1980, 2010):
        frame = bm.example("denmark").sel(sex="female", year=year).to_frame()
        deaths = frame["deaths"].to_numpy(int)
        half = frame.assign(deaths=rng.binomial(deaths, 0.5), exposure=frame["exposure"] / 2)
        fit = bm.Flexible().fit(bm.MortalityData.from_frame(half), seed=1)
        low, high = fit.posterior_predictive(seed=1)["deaths"].quantile([0.025, 0.975], SAMPLES)
        other = deaths - half["deaths"].to_numpy()
        covered.append((low <= other) & (other <= high))
    assert 0.92 <= np.mean(covered) < 1


def test_the_mixtures_components_add_up_and_its_rates_are_human(danes, danish_men):
    measures, parts = danes.measures(), ("infant", "premature", "adult")
    assert danes.diagnostics.ok and danes.adequacy.ok
    np.testing.assert_allclose(sum(measures[f"share_{part}"] for part in parts), 1)
    np.testing.assert_allclose(sum(measures[f"e0_{part}"] for part in parts), measures["e0"])
    observed = float(danish_men.life_table()["ex"][0])
    assert float(measures["e0"].mean()) == pytest.approx(observed, abs=0.05)
    low, middle, high = band(danes, np.arange(111))
    assert low.min() > 1e-5 and (np.diff(middle[60:]) > 0).all() and 0.4 < low[-1] < high[-1] < 1.2
    assert any("before its departure" in note for note in danes.notes)
    assert bm.Mixture(priors=bm.priors_from(danes)).priors.keys() == bm.Mixture().priors.keys()


@pytest.mark.parametrize("likelihood", ["poisson", "multinomial"])
def test_age_groups_and_an_open_class_give_the_table_of_single_ages(likelihood, danish_men):
    grouped = abridged(danish_men.close_at(85))
    fit = bm.Flexible(likelihood=likelihood).fit(grouped, seed=1)
    assert fit.diagnostics.ok and fit.adequacy.ok
    single, ours = danish_men.life_table(), fit.life_table()
    for age in (0, 65, 85):
        low, high = ours["ex"].sel(age=age).quantile([0.025, 0.975])
        assert low < single["ex"].sel(age=age) < high < low + 1.2
    # The curve by single age gives each group the rate that the likelihood saw.
    draw = fit.trace["posterior"].isel(chain=0, draw=0)
    model = fit.model.build(grouped)
    given = {variable: draw[variable.name].values for variable in model.free_RVs}
    expected = model["deaths"].owner.inputs[2].eval(given, mode="FAST_COMPILE")
    (read,) = fit._expected(fit._posterior.isel(chain=[0], draw=[0]))
    np.testing.assert_allclose(read.expected[0].ravel(), np.ravel(expected), rtol=2e-3)


def test_beyond_the_data_uncertainty_grows_and_holds_what_was_left_out(danish_men):
    fit = bm.Flexible(bm.Mixture()).fit(without_ages(danish_men, range(65, 100)), seed=1)
    low, middle, high = np.log(band(fit, [60, 66, 75, 90, 110]))
    assert (np.diff(high - low) > 0).all() and 0.5 < np.exp(middle[-1]) < 1
    low, high = bm.complete(fit)["ex"].sel(age=65).quantile([0.025, 0.975])
    assert low < danish_men.life_table()["ex"].sel(age=65) < high < low + 4
    assert "From age 65" in " ".join(fit.notes)


def test_cohorts_that_end_at_different_ages_are_fitted_one_by_one():
    born = bm.cohorts.from_periods(bm.example("denmark").sel(sex="male"))
    data = born.sel(cohort=[1925, 1935], age=slice(50, None))
    with pytest.warns(bm.ConvergenceWarning):
        both, alone = (
            bm.Flexible().fit(d, seed=1, draws=50) for d in (data, data.sel(cohort=1935))
        )
    np.testing.assert_allclose(both.measures()["e50"].sel(cohort=1935), alone.measures()["e50"])
    known = both.departure().notnull().all(SAMPLES).sum("age")
    assert known.values.tolist() == [37, 27]


@pytest.mark.parametrize(
    ("first", "law"), [(0, "heligman-pollard"), (35, "makeham"), (70, "kannisto")]
)
def test_the_law_suits_the_ages(first, law, danish_men):
    prior = bm.Flexible().fit(danish_men.sel(age=slice(first, None)), "prior", draws=50, seed=1)
    assert prior.model.law.name == law and prior.adequacy.ok is None
    assert np.isfinite(prior.life_table()["ex"]).all()


class Uncompiled(bm.HazardLaw):
    """Uses a function that our compiler lacks."""

    parameters = bm.Gompertz.parameters

    def hazard(self, age, p, xp):
        return p["a"] * xp.exp(p["b"] * age) + 0 * xp.cos(age)


def test_a_law_of_your_own_that_cannot_be_compiled_has_the_same_posterior(danish_men):
    data = danish_men.sel(age=slice(70, 85))
    own, built_in = (bm.Flexible(law).fit(data, seed=1) for law in (Uncompiled(), bm.Gompertz()))
    assert own.diagnostics.ok
    np.testing.assert_allclose(band(own, [70, 85, 100]), band(built_in, [70, 85, 100]), rtol=0.03)


def test_the_seed_alone_decides_the_draws(country, country_fit):
    again = bm.Flexible(bm.Gompertz()).fit(country, seed=1, cores=1)
    assert again.trace["posterior"].identical(country_fit.trace["posterior"])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda data: bm.Flexible(data), "takes a law.*standard="),
        (lambda data: bm.Flexible(bm.Siler(), standard=data), "not both"),
        (lambda data: bm.Flexible(bm.Siler(likelihood="poisson"), likelihood="multinomial"), "one"),
        (lambda data: bm.Flexible(priors={"F": bm.Prior("HalfNormal", sigma=1)}), "departure_sd"),
        (lambda data: bm.Flexible().fit(data, "mle"), "nuts, laplace, prior"),
        (lambda data: bm.Flexible().fit(bm.example("denmark").sel(year=2010)), "more than one sex"),
        (lambda data: bm.TimeSmoothed(bm.Flexible(likelihood="multinomial")), "Poisson"),
    ],
)
def test_bad_input_names_its_cause(make, message, danish_men):
    with pytest.raises(bm.DataError, match=message):
        make(danish_men)


def test_laplace_holds_the_true_rates_and_gets_the_score_of_nuts(country, country_fit):
    quick = bm.Flexible(bm.Gompertz()).fit(country, "laplace", seed=1)
    assert quick.diagnostics.ok and coverage(quick, WAVY) > 0.85
    table = bm.compare({"laplace": quick, "nuts": country_fit})
    assert abs(table["elpd_diff"]).max() < 2


def test_laplace_warns_where_a_few_deaths_leave_the_posterior_far_from_normal():
    hamlet = simulated(WAVY, 2, first_age=40)
    wide = bm.Flexible(bm.Gompertz(), priors={"irregular_sd": bm.Prior("LogNormal", 1.2, 0.1)})
    with pytest.warns(bm.ConvergenceWarning, match="Use method='nuts'"):
        quick = wide.fit(hamlet, "laplace", seed=1)
    assert "not normal enough" in str(quick)
