import numpy as np
import pytest
from reference_laws import TRUTH, data_from, grouped, simulate
from scipy import stats
from scipy.special import logsumexp

import bayesmort as bm

ABRIDGED = np.array([0, 1, *range(5, 100, 5)])


def test_the_true_law_is_ranked_first():
    data = simulate("heligman-pollard", births=50_000, seed=1)
    table = bm.compare({n: bm.MODELS[n]().fit(data, seed=1) for n in ("siler", "heligman-pollard")})
    assert list(table.index) == ["heligman-pollard", "siler"] and list(table["rank"]) == [0, 1]
    loser = table.loc["siler"]
    assert loser["elpd_diff"] == pytest.approx(table["elpd"].diff().iloc[1])
    assert loser["elpd_diff"] < -3 * loser["dse"] and loser["weight"] < 0.2
    assert table["weight"].sum() == pytest.approx(1) and (table["unrepaired"] == 0).all()
    assert table.loc["heligman-pollard", "error_sum"] < loser["error_sum"]
    assert "age" in loser["deciding"]
    assert table.plot_pointwise().get_lines()[1].get_ydata()[-1] == pytest.approx(
        loser["elpd_diff"]
    )


def test_repaired_points_match_a_real_refit():
    data = simulate("siler", births=5_000, seed=1, ages=ABRIDGED)
    # Pareto k is about 0.9 at age 1. From fewer draws, its estimate can fall below 0.7 by chance.
    fit = bm.Siler().fit(data, seed=1, draws=10_000)
    other = bm.HeligmanPollard().fit(data, seed=1)
    pointwise = bm.compare({"siler": fit, "other": other}).pointwise["siler"]
    assert pointwise.loc[1, "refitted"]
    cells = data.to_frame()
    for index in (1, 12):
        deaths = cells["deaths"].mask(cells.index == index)
        refit = bm.Siler().fit(data_from(ABRIDGED, deaths, cells["exposure"]), seed=2, draws=3000)
        rate = refit.life_table(ages=ABRIDGED)["mx"].values[..., index]
        terms = stats.poisson.logpmf(cells["deaths"][index], cells["exposure"][index] * rate)
        assert pointwise["elpd"].iloc[index] == pytest.approx(
            logsumexp(terms) - np.log(terms.size), abs=0.2
        )


def test_weights_survive_ages_that_every_model_fits_very_badly():
    deaths, person_years = (
        3e6 * column for column in grouped("mixture", TRUTH["mixture"], ABRIDGED)
    )
    deaths[8] *= 2
    data = data_from(ABRIDGED, deaths, person_years)
    table = bm.compare({n: bm.MODELS[n]().fit(data, seed=1) for n in ("siler", "sbn-hn")})
    assert table.pointwise.xs("elpd", axis=1, level=1).max(axis=1).min() < -750
    assert table["weight"].sum() == pytest.approx(1) and table["weight"].between(0.01, 0.99).all()


def test_point_estimates_are_ranked_by_aic(danish_men):
    fits = {
        name: bm.MODELS[name]().fit(danish_men, "mle", seed=1) for name in ("sbn-hn", "mixture")
    }
    table = bm.compare(fits)
    assert (
        list(table.index) == ["mixture", "sbn-hn"] and table["aic"].iloc[0] == fits["mixture"].aic
    )
    observed = danish_men.life_table(smooth=False)["dx"]
    fitted = fits["mixture"].life_table(ages=range(100))["dx"].squeeze()
    assert table["error_sum"].iloc[0] == pytest.approx(
        float(abs(observed - fitted).sum()) / 1e5, rel=1e-3
    )


def test_fits_that_cannot_be_compared_are_refused(danish_fit, danish_men):
    fit = danish_fit("mixture")
    with pytest.raises(bm.DataError, match="different data"):
        bm.compare({"a": fit, "b": bm.Siler().fit(danish_men.close_at(90), "mle")})
    with pytest.raises(bm.DataError, match=r"likelihood.*poisson.*multinomial"):
        bm.compare({"a": fit, "b": bm.Mixture(likelihood="multinomial").fit(danish_men, "mle")})
    with pytest.raises(bm.DataError, match="at least two"):
        bm.compare({"a": fit})
