"""The checks of many variables at once, and NUTS along a normal's orbits."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats

from bayesmort.compiler.density import from_python
from bayesmort.inference.convergence import r_hat_and_ess
from bayesmort.inference.diagnostics import check_draws
from bayesmort.inference.transition import Nuts


@pytest.mark.parametrize("length", [500, 101, 9])
def test_the_statistics_are_those_of_arviz(length):
    noise = np.random.default_rng(1).standard_t(5, size=(4, 4, length))
    kept = (0, 0.6, 0.95, -0.5)
    chains = [signal.lfilter([1], [1, -r], x) for r, x in zip(kept, noise, strict=True)]
    tied, apart = chains[1].round(1), chains[0] + np.arange(4)[:, None]
    draws = xr.Dataset({"x": (("chain", "draw", "k"), np.stack([*chains, tied, apart], axis=-1))})
    r_hat, bulk, tail = r_hat_and_ess(draws["x"].values, tails=True)
    np.testing.assert_allclose(r_hat, az.rhat(draws)["x"], rtol=1e-9)
    np.testing.assert_allclose(bulk, az.ess(draws)["x"], rtol=1e-9)
    expected = az.ess(draws, method="tail", prob=(0.025, 0.975))["x"]
    np.testing.assert_allclose(tail, expected, rtol=1e-9)


def test_a_draw_that_is_no_number_fails_the_checks():
    draws = np.random.default_rng(1).normal(size=(4, 500))
    draws[2, 7] = np.nan
    assert not check_draws({"x": draws}, 0, None).ok


def test_one_bad_variable_among_many_fails_the_checks():
    draws = np.random.default_rng(1).normal(size=(4, 500, 600))
    assert check_draws({"x": draws}, 0, None).ok
    draws[0, :, 357] += 0.5
    assert not check_draws({"x": draws}, 0, None).ok


def test_steps_along_orbits_keep_a_skewed_density():
    """The log of a gamma variable, which is far from the normal that the steps follow."""
    density = from_python(lambda x: ((2 * x - np.exp(x)).sum(), 2 - np.exp(x)), 5)
    nuts, rng, draws = Nuts(density, 2.0, orbits=True), np.random.default_rng(1), [np.zeros(5)]
    for _ in range(3000):
        draws.append(nuts.draw(draws[-1], rng.uniform(0.6, 1.0), rng)[0])
    assert stats.kstest(np.ravel(draws[::3]), stats.loggamma(2).cdf).pvalue > 0.01
