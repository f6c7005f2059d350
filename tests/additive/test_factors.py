"""Each factor's covariance and forecast, against its textbook form."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from simulated_table import AREAS, PAIRS, read, table

import bayesmort as bm
from bayesmort.core.likelihoods import LIKELIHOODS
from bayesmort.data.schedule import Schedule
from bayesmort.models.additive.grid import Levels, TableGrid
from bayesmort.models.additive.populations import Neighbours, Pairs
from bayesmort.models.additive.true_rates import true_rates
from bayesmort.terms import Autoregression, Independent


def years(labels, widths=1.0, fitted=None):
    labels = np.array(labels)
    return Levels("year", labels, widths * np.ones(len(labels)), fitted or len(labels))


@pytest.mark.parametrize("persistence", [(1.0,), (0.9,), (1.0, 0.85), (0.95, 0.95)])
def test_an_autoregression_has_its_recursion_as_a_band_and_as_a_forecast(persistence):
    factor, recursion = Autoregression("year", persistence), np.poly(persistence)[::-1]
    rows = factor.rows(years(range(2000, 2040))).toarray()
    np.testing.assert_allclose(rows[-1], np.pad(recursion, (40 - len(recursion), 0)), atol=1e-6)
    assert np.count_nonzero(rows[-1]) == len(recursion)
    regression, root = factor.continuation(years(range(2000, 2043), fitted=40))
    np.testing.assert_allclose(regression[0, 1 - len(recursion) :], -recursion[:-1], atol=1e-5)
    np.testing.assert_allclose(root[:2, 0], [1, sum(persistence)], atol=1e-3)


def test_a_period_averages_its_years():
    periods = years([2000, 2005], 5.0)
    np.testing.assert_allclose(Independent("year").root(periods), np.eye(2) / np.sqrt(5), atol=1e-9)
    root = Autoregression("year").root(periods)
    walks = np.kron(np.eye(2), np.full(5, 0.2)) @ np.tri(10)
    np.testing.assert_allclose(root @ root.T, walks @ walks.T)


def test_a_cell_holds_the_cohorts_that_pass_through_it():
    rows = table([2000, 2001], [60, 65], areas=["A"]).assign(age=["60-64", "65-69"] * 4)
    grid = TableGrid.of(read(rows).schedules(), "year").reaching(2003)
    shares = pd.Series(grid.cohort_shares[-1, 0], grid["cohort"].labels)
    assert shares[shares > 0].to_dict() == dict.fromkeys(range(1939, 1944), 0.2)
    assert grid["cohort"].labels[grid["cohort"].fitted - 1] == 1941


def test_each_group_of_neighbours_is_scaled_and_an_island_stands_alone():
    levels = Levels("population", np.array(AREAS), np.ones(7), 7)
    rows = Neighbours("population", Pairs.of(PAIRS)).rows(levels).toarray()
    steps, precision = rows[: len(PAIRS)], rows.T @ rows
    for group in (slice(0, 4), slice(4, 6)):
        variances = np.linalg.pinv((steps.T @ steps)[group, group]).diagonal()
        assert stats.gmean(variances) == pytest.approx(1)
        assert np.linalg.inv(precision)[group, group].mean() == pytest.approx(1)
    np.testing.assert_array_equal(precision[-1], np.eye(7)[-1])


@pytest.mark.parametrize("variance", [0.5, 0.01])
@pytest.mark.parametrize("name", ["poisson", "binomial"])
def test_true_rates_have_their_conjugate_distribution(name, variance):
    size, count = np.array([100.0]), 20_000
    one = Schedule(
        "A", "male", 2000, np.array([80]), np.ones(1), np.array([3.0]), size, at_risk=size
    )
    keys = 2 * np.arange(count, dtype=np.uint64).reshape(-1, 1, 1)
    rates = true_rates(LIKELIHOODS[name], [one], np.full(keys.shape, 0.1), variance, keys).ravel()
    shape = 1 / variance
    if name == "poisson":
        found, wanted = rates, stats.gamma(shape + 3, scale=0.1 / (shape + 10))
    else:
        found, wanted = rates / (1 + rates / 2), stats.beta(shape + 3, shape * 9.5 + 97)
    assert stats.kstest(found, wanted.cdf).statistic < 0.012
    assert abs(np.corrcoef(found[1:], found[:-1])[0, 1]) < 0.03


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Autoregression("age"), "axis for an autoregression"),
        (lambda: Autoregression("year", 1.2), "from 0 to 1"),
        (lambda: Independent("region"), "Unknown axis"),
        (lambda: bm.terms.Smooth("age", length=0), "positive number"),
        (lambda: bm.terms.Effect("a b", [], 1), "one word"),
        (lambda: bm.terms.Effect("a", [Independent("age")] * 2, 1), "one factor for each axis"),
        (lambda: bm.terms.Effect("a", [Independent("age")], None), "needs an sd"),
        (lambda: bm.terms.Effect("a", [], -1), "positive number"),
    ],
)
def test_a_wrong_part_is_refused(make, words):
    with pytest.raises(bm.DataError, match=words):
        make()
