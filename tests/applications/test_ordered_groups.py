"""Groups on a scale, flexible groups, and the slope index of inequality."""

import numpy as np
import pytest

import bayesmort as bm

SAMPLES = ("chain", "draw")
ORDER = [str(level) for level in range(1, 9)]
LEVELS = dict(zip(ORDER, np.geomspace(0.04, 0.12, 8), strict=True))
SIZES = [2000, 1000, 3000, 1000, 500, 2000, 1000, 0.5]


@pytest.fixture(scope="module")
def data(simulate_groups):
    return simulate_groups(LEVELS, SIZES)


@pytest.fixture(scope="module")
def fit(data):
    return bm.Pooled(bm.Gompertz(), order=range(1, 9)).fit(data, seed=1)


def log_hazard(fit):
    return np.log(fit._posterior["a"]) + 80 * fit._posterior["b"]


def test_a_tiny_group_at_the_end_follows_its_neighbours_and_not_the_mean(fit, data):
    unordered = bm.Pooled(bm.Gompertz()).fit(data, seed=1)
    ours, theirs = (log_hazard(one).sel(group="8") - np.log(0.12) for one in (fit, unordered))
    assert fit.diagnostics.ok
    assert abs(ours.mean()) < 2 * ours.std()
    assert (ours**2).mean() < (theirs**2).mean() / 4


def test_the_slope_index_is_the_weighted_regression_on_the_ranks(fit):
    shares = np.array(SIZES) / sum(SIZES)
    ranks, years = np.cumsum(shares) - shares / 2, fit.measures()["e50"].sel(group=ORDER)
    expected = np.polyfit(ranks, years.values[0, :5].T, 1, w=np.sqrt(shares))[0]
    np.testing.assert_allclose(fit.slope_index()["e50"][0, :5], expected)
    np.testing.assert_allclose(fit.slope_index(ORDER[::-1])["e50"], -fit.slope_index()["e50"])
    assert "slope_index.csv" in fit._presentation().files()


def test_flexible_groups_hold_rates_that_their_law_misses(simulate_groups):
    cells = simulate_groups({"a": 0.05, "b": 0.06, "c": 0.08}, [1e5, 3e4, 1e5]).to_frame()
    level = cells["population"].map({"a": 0.05, "b": 0.06, "c": 0.08})
    bump = np.exp(0.3 * np.exp(-(((cells["age"] - 65) / 8) ** 2)))
    truth = (level * bump * np.exp(0.1 * (cells["age"] - 79.5))).to_numpy()
    cells["deaths"] = np.random.default_rng(2).poisson(cells["exposure"] * truth)
    fit = bm.Pooled(bm.Flexible(bm.Gompertz())).fit(bm.read(cells), seed=1)
    rates = fit.life_table()["mx"].sel(age=slice(50, 94))
    lower, upper = rates.quantile([0.025, 0.975], SAMPLES).values.reshape(2, -1)
    assert fit.diagnostics.ok and fit.adequacy.ok
    assert ((lower < truth) & (truth < upper)).mean() > 0.88
    assert fit.plot_departure(group="b").has_data()


@pytest.mark.parametrize(
    ("order", "message"),
    [(ORDER[:-1], "It lacks '8'"), ([*ORDER, "9"], "have no '9'"), (["1", "1"], "each once")],
)
def test_an_order_names_each_population_once(order, message, data):
    with pytest.raises(bm.DataError, match=message):
        bm.Pooled(bm.Gompertz(), order=order).fit(data)
