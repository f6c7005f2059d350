"""The arithmetic for many tables at once, against NumPy, SciPy, and each table alone."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from bayesmort.demography.columns import accumulated, picked
from bayesmort.demography.life_table import life_table_from_rates
from bayesmort.demography.lifespans import AgesAtDeath
from bayesmort.demography.measures import measures_of
from bayesmort.models.latent.distributions import _words
from bayesmort.util.splines import natural_basis


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("shape", [(7,), (3, 2, 7), (30, 20, 7)])
def test_columns_in_either_order_give_numpys_results(shape, order):
    rng = np.random.default_rng(1)
    values = np.array(rng.random(shape), order=order)
    at = rng.integers(7, size=(*shape[:-1], 2))
    assert np.array_equal(accumulated(np.multiply, values), values.cumprod(-1))
    from_the_end = values[..., ::-1].cumsum(-1)[..., ::-1]
    assert np.array_equal(accumulated(np.add, values, backwards=True), from_the_end)
    assert np.array_equal(picked(at, values)[0], np.take_along_axis(values, at, -1))
    assert np.array_equal(picked(np.array([4, 1]), values)[0], values[..., [4, 1]])


@pytest.mark.parametrize("age", [np.arange(91), np.r_[0, 1, 5:90:5]])
def test_a_table_has_the_same_measures_alone_and_among_many(age):
    width = np.append(np.diff(age), np.inf)
    noise = np.random.default_rng(1).normal(0, 0.1, (25, 20, len(age)))
    rates = (2e-4 + 3e-5 * np.exp(0.1 * age)) * np.exp(noise)

    def measures(mx):
        table = life_table_from_rates(mx, age, width, "male")
        return measures_of(AgesAtDeath.of_table(table, age, width), [0, 65])

    together = measures(rates)
    for place in [(0, 0), (3, 17), (24, 19)]:
        for name, alone in measures(rates[place]).items():
            np.testing.assert_allclose(together[name][place], alone, rtol=1e-12)


@pytest.mark.parametrize("count", [2, 3, 9])
def test_the_natural_spline_is_scipys_and_goes_on_straight(count):
    knots = np.cumsum(np.random.default_rng(1).uniform(0.2, 3, count))
    points = np.append(np.linspace(knots[0] - 2, knots[-1] + 2, 50), knots)
    spline = CubicSpline(knots, np.eye(count), bc_type="natural")
    inside = np.clip(points, knots[0], knots[-1])
    expected = spline(inside) + (points - inside)[:, None] * spline(inside, 1)
    np.testing.assert_allclose(natural_basis(knots, points), expected, atol=1e-12)


@pytest.mark.parametrize("seed", [0, 7, 2**32, 2**70 + 5])
def test_a_seed_in_words_gives_the_same_stream(seed):
    in_words = np.random.default_rng(np.array([*_words(seed), 3], np.uint32))
    assert in_words.random() == np.random.default_rng([seed, 3]).random()
