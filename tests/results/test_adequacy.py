"""The verdict on whether a model follows its data, and the notes on what a fit means."""

import numpy as np
import pandas as pd
import pytest
from schedule_forms import simulated

import bayesmort as bm
from bayesmort.models.law.meaning import component_notes, falling_hazard_notes
from bayesmort.models.law.notes import posterior_notes
from bayesmort.util.summaries import printable, with_interval

AGES = np.arange(40, 100)
TRUE = bm.evaluate(bm.Gompertz(), {"a": 2e-5, "b": 0.1}, first_age=40).life_table()
RATES = TRUE["mx"].values.ravel()[:60]


def adequacy_of(factors, exposure=3e4, seed=1, method="nuts", **settings):
    data = simulated(RATES * factors, exposure, seed, first_age=40)
    return bm.Gompertz(**settings).fit(data, method, seed=1).adequacy


def failed(adequacy):
    return set(adequacy.tests.index[adequacy.tests["p_value"] < 0.0125])


@pytest.mark.parametrize("exposure", [5.0, 1e6])
def test_a_true_law_seldom_fails(exposure):
    verdicts = [adequacy_of(1, exposure, seed, "mle").ok for seed in range(50)]
    assert sum(verdicts) >= 46


def test_the_statistics_are_the_textbooks():
    fit = bm.Gompertz().fit(simulated(RATES, 1e6, first_age=40), "mle", seed=1)
    r, tests = fit.residuals()["residual"].values, fit.adequacy.tests
    own = [(r**2).sum(), (r > 0).sum(), 1 + (np.diff(r > 0) != 0).sum()]
    np.testing.assert_allclose(tests["observed"][:3], own)
    np.testing.assert_allclose(tests["expected"], [60, 30, 30.5, 0], rtol=0.03, atol=0.03)


def test_a_bump_is_found_at_its_ages():
    adequacy = adequacy_of(np.where((AGES >= 60) & (AGES < 65), 1.3, 1))
    assert not adequacy.ok and set(range(60, 65)) <= set(adequacy.ages) <= set(range(57, 68))
    assert "too narrow" in str(adequacy) and "bm.Flexible" in str(adequacy)


def test_overdispersion_excuses_noise_but_not_a_pattern():
    noise = np.exp(np.random.default_rng(2).normal(size=60) * 2 / np.sqrt(3e4 * RATES))
    assert failed(adequacy_of(noise)) == {"chi_square"}
    assert adequacy_of(noise, overdispersion=True).ok
    wave = adequacy_of(np.exp(0.2 * np.sin(AGES / 5)), overdispersion=True)
    assert failed(wave) == {"runs", "serial_correlation"}


def test_a_table_without_noise_fails_only_by_the_size_of_its_pattern():
    slight, large = (adequacy_of(np.exp(s * np.sin(AGES / 5)), seed=None) for s in (0.005, 0.1))
    assert slight.ok and not large.ok


def test_a_forecast_keeps_the_verdict_on_its_fit(tmp_path):
    years = bm.example("denmark").sel(sex="male", year=slice(2001, 2010), age=slice(40, None))
    fit = bm.TimeSmoothed(bm.Gompertz(), "polynomial", overdispersion=False).fit(years, "mle")
    fit.forecast(3).save(tmp_path / "forecast.nc")
    assert not fit.adequacy.ok
    assert str(bm.load(tmp_path / "forecast.nc").adequacy) == str(fit.adequacy)


def test_given_parameters_have_no_verdict():
    given = bm.evaluate(bm.Gompertz(), {"a": 2e-5, "b": 0.1})
    assert given.adequacy.ok is None and "Adequacy: Not tested" in str(given)


def test_a_component_far_from_its_name_gets_a_note(danish_fit):
    fit = danish_fit("mixture")
    for location, peak in ((3.0, "3"), (71.0, "71"), (50.0, None)):
        draws = fit._posterior.assign(
            xi_premature=0 * fit._posterior["eta"] + location,
            lambda_premature=0 * fit._posterior["eta"],
        )
        notes = component_notes(fit.model, draws)
        assert len(notes) == bool(peak)
        assert all(f"premature component peaks near age {peak}," in note for note in notes)


def test_a_hump_at_69_is_outside_its_range_and_its_prior_and_near_its_bound(danish_fit):
    fit = danish_fit("heligman-pollard")
    late, usual = (fit._posterior.assign(F=0 * fit._posterior["F"] + age) for age in (69.3, 22))
    notes = " ".join(
        component_notes(fit.model, late) + posterior_notes(fit.model, late, fit.diagnostics)
    )
    for words in ("hump component peaks near age 69", "bound of the prior: F", "prior: F = 69.30"):
        assert words in notes
    assert not component_notes(fit.model, usual)


def test_a_death_rate_that_falls_in_old_age_gets_a_note(danish_fit):
    fit = danish_fit("mixture")
    one = 0 * fit._curves["eta"] + 1
    long_tail = fit._curves.assign(omega_premature=40 * one, lambda_premature=5 * one)
    assert "falls after age" in falling_hazard_notes(fit.model, long_tail, 0)[0]
    assert not falling_hazard_notes(bm.Siler(), danish_fit("siler")._curves, 0)


def test_intervals_are_printed_with_enough_digits_to_differ():
    assert (
        with_interval(76.2, 76.18, 76.23, " years") == "76.20 years (95% interval 76.18 to 76.23)"
    )
    assert with_interval(76.2, 75.1, 77.3) == "76.2 (95% interval 75.1 to 77.3)"
    table = pd.DataFrame(
        {"H": [1.10004, 1.2], "H_lower95": [1.1, 1.1], "H_upper95": [1.10008, 1.3]}
    )
    assert printable(table).to_numpy().tolist() == [
        ["1.10004", "1.10000", "1.10008"],
        ["1.200", "1.100", "1.300"],
    ]


def test_american_men_fail_the_mixture_and_pass_its_flexible_form(real_data):
    men = bm.read(real_data / "hmd" / "USA").sel(sex="male", year=2010).close_at(100)
    pure, flexible = (m.fit(men, seed=1) for m in (bm.Mixture(), bm.Flexible(bm.Mixture())))
    assert pure.diagnostics.ok and not pure.adequacy.ok and flexible.adequacy.ok
    table = flexible.life_table().median(("chain", "draw"))
    assert float(table["mx"][1]) == pytest.approx(float(men.life_table()["mx"][1]), rel=0.06)
    assert 1 < table["ex"].sel(age=110) < 2
