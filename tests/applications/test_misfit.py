import numpy as np
import pytest

from bayesmort.analysis.misfit import future_misfit

AGES = np.arange(30, 90) + 0.5


@pytest.mark.parametrize("deaths", [300.0, 30_000.0])
def test_intervals_cover_a_simulated_walk_of_the_misfit(deaths):
    rng, covered = np.random.default_rng(1), []
    for step in 0.02 * np.exp(0.7 * rng.normal(size=400)):
        walk = step * rng.normal(size=len(AGES) + 10).cumsum()
        observations = np.log(rng.poisson(deaths * np.exp(walk[:-10] - walk[:-10].mean())) / deaths)
        ahead = future_misfit(AGES, observations, np.full(len(AGES), deaths), (500, 10), rng)[:, -1]
        low, high = np.quantile(ahead, [0.1, 0.9])
        covered.append(low < walk[-1] - walk[-11] < high)
    assert np.mean(covered) == pytest.approx(0.8, abs=0.05)


def test_a_law_that_fits_exactly_is_given_little_room():
    rng, deaths = np.random.default_rng(1), np.full(len(AGES), 1e5)
    exact, wavy = (
        future_misfit(AGES, size * np.sin(AGES / 3), deaths, (2000, 10), rng).std()
        for size in (0.0, 0.1)
    )
    assert exact < wavy / 5
