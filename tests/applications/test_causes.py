"""All deaths by cause here are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import bayesmort as bm

STARTS = np.array([0, 1, *range(5, 100, 5)])
LABELS = ["0", "1-4", *(f"{age}-{age + 4}" for age in STARTS[2:-1]), "95+"]
AGE = np.arange(111)
ACCIDENTS = np.where(AGE == 0, 0.03, expit(-3 + 3.8 * np.exp(-(((AGE - 20) / 22) ** 2))))


def simulate(fit, shares, size):
    rng = np.random.default_rng(1)
    dying = rng.poisson(fit.life_table()["dx"].mean(("chain", "draw")) * size / 1e5)
    counts = {"all_deaths": dying, "deaths": rng.binomial(dying, shares)}
    return {key: pd.Series(np.add.reduceat(n, STARTS), LABELS) for key, n in counts.items()}


def test_smooth_shares_recover_the_truth_with_intervals(danish_fit):
    fit = danish_fit("mixture")
    cause = bm.cause_of_death(fit, **simulate(fit, ACCIDENTS, 500_000), seed=1)
    low, middle, high = cause.by_age["share"].quantile([0.025, 0.5, 0.975], ("chain", "draw"))
    np.testing.assert_allclose(middle[15:100], ACCIDENTS[15:100], atol=0.04)
    assert ((low < ACCIDENTS) & (high > ACCIDENTS))[:100].mean() > 0.85
    truth = (ACCIDENTS * fit.life_table()["dx"]).sum("age").mean() / 1e5
    assert cause.summary().loc["share_of_deaths", "mean"] == pytest.approx(float(truth), rel=0.02)
    assert len(cause.plot()[1].lines) == 2


@pytest.mark.parametrize("young", [0.0, 1.0])
def test_shares_stay_near_the_bound_that_the_data_sit_on(young, danish_fit):
    fit, shares = danish_fit("mixture"), np.abs(young - np.clip((AGE - 60) / 100, 0, 1))
    share = bm.cause_of_death(fit, **simulate(fit, shares, 50_000), seed=1).by_age["share"]
    assert ((share >= 0) & (share <= 1)).all()
    assert np.abs(share.sel(age=slice(0, 50)) - young).mean(("chain", "draw")).max() < 0.01


def test_the_overlap_tells_premature_deaths_from_late_ones(true_mixture, mixture_parameters):
    from scipy.stats import skewnorm

    p = mixture_parameters
    shape = (p["lambda_premature"], p["xi_premature"], p["omega_premature"])
    premature = (1 - p["eta"]) * p["alpha"] * np.diff(skewnorm.cdf(np.arange(112), *shape))
    own = np.clip(1e5 * premature / true_mixture.life_table()["dx"].values.ravel(), 0, 1)
    same, late = (
        bm.cause_of_death(true_mixture, **simulate(true_mixture, shares, 1e6)).summary()["mean"]
        for shares in (own / 2, 0.3 * (AGE > 75))
    )
    assert same["overlap"] > 0.97 and same["premature_covered"] == pytest.approx(0.5, abs=0.02)
    assert late["overlap"] < 0.05


def test_shares_stand_in_for_deaths_under_any_law():
    law = bm.evaluate(bm.Gompertz(), {"a": 2e-5, "b": 0.1}, first_age=40)
    total = dict.fromkeys(range(30, 90, 5), 1000)
    cause = bm.cause_of_death(law, all_deaths=total, shares=dict.fromkeys(total, 0.25))
    np.testing.assert_allclose(cause.by_age["mx"], law.life_table()["mx"] / 4, rtol=1e-3)
    assert list(cause.measures()) == ["share_of_deaths"]
    assert "From age 90" in repr(cause) and "left out" in repr(cause)


TOTAL = {"0-19": 10, "20-39": 20, "40-59": 50, "60+": 400}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"shares": dict.fromkeys(TOTAL, 12.0)}, "between 0 and 1"),
        ({"shares": dict.fromkeys(TOTAL, -0.1)}, "between 0 and 1"),
        ({"deaths": dict.fromkeys(TOTAL, 15)}, "share above 1"),
        ({"deaths": {"0-19": 1, "20+": 2}}, "same age groups"),
        ({}, "either"),
        ({"deaths": [1, 2, 3], "all_deaths": [5, 6, 7]}, "labelled by age"),
        ({"deaths": TOTAL, "group": "north"}, "no groups"),
    ],
)
def test_impossible_causes_are_refused(given, message, true_mixture):
    with pytest.raises(bm.DataError, match=message):
        bm.cause_of_death(true_mixture, **{"all_deaths": TOTAL} | given)
