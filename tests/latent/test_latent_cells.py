"""The estimators that take each cell on its own."""

import numpy as np
import pytest
from scipy import optimize, stats

import bayesmort as bm
from bayesmort import Latent

DEATHS = np.array([0, 3, 14, 52, 160, 410, 1300, 9000])
EXPOSURE = np.array([12, 20, 180, 400, 2000, 3500, 16000, 80000.0])


def grid_of(fit):
    cells = fit.trace["cells"]
    return cells["log_rate"].values[0, 0], cells["mass"].values[0, 0]


def poisson_weights(grid):
    return stats.poisson.pmf(DEATHS[:, None], EXPOSURE[:, None] * np.exp(grid))


def test_em_follows_the_equations_step_by_step(make):
    fit = Latent(smoothing=10).fit(make.data(DEATHS, EXPOSURE), "em")
    grid, mass = grid_of(fit)
    w, eye = poisson_weights(grid), np.eye(len(grid))
    d1, d2 = np.diff(eye, axis=0), np.diff(eye, 2, axis=0)
    p = np.full(len(grid), 1 / len(grid))
    for _ in range(50):
        p = np.linalg.solve(
            eye + 100 * d2.T @ d2 + 20 * d1.T @ d1, (w * p / (w @ p)[:, None]).mean(0)
        )
    np.testing.assert_allclose(mass, p, atol=2e-6)
    np.testing.assert_allclose(fit.rates().squeeze(), w @ (p * np.exp(grid)) / (w @ p), rtol=1e-4)
    below = np.interp(np.log(fit.quantile(0.05).item()), grid + 0.0075, np.cumsum(p))
    assert below == pytest.approx(0.05, abs=1e-4)


def test_no_smoothing_gives_the_npmle(make):
    grid, mass = grid_of(Latent(smoothing=0).fit(make.data(DEATHS, EXPOSURE), "em"))
    w = poisson_weights(grid)
    # Lindsay's condition: no point of the grid could raise the likelihood by taking more mass.
    assert (w / (w @ mass)[:, None]).mean(0).max() < 1.001
    assert mass.sum() == pytest.approx(1)


def test_cross_validation_smooths_a_wide_distribution_more_than_two_spikes(make):
    exposure, rng = np.full(30, 1e6), np.random.default_rng(0)

    def chosen(effects):
        data = make.data(rng.poisson(exposure * 0.05 * np.exp(effects)), exposure)
        return Latent().fit(data, "em").summary().loc["smoothing", "mean"]

    assert chosen(np.tile([-0.3, 0.3], 15)) <= 0.5
    assert chosen(0.3 * stats.norm.ppf((np.arange(30) + 0.5) / 30)) >= 16


def test_normal_fit_is_the_maximum_of_the_integrated_likelihood(make):
    z = np.linspace(-8, 8, 8001)

    def loss(x):
        return -np.log(poisson_weights(x[0] + x[1] * z) @ stats.norm.pdf(z)).sum()

    best = optimize.minimize(loss, [-2.3, 0.2], method="Nelder-Mead", options={"xatol": 1e-6})
    fit = Latent().fit(make.data(DEATHS, EXPOSURE), "mle")
    np.testing.assert_allclose(fit.summary()["mean"], best.x, atol=1e-4)


def test_normal_fit_finds_no_spread_among_equal_rates(make):
    found = Latent().fit(make.data([10, 100, 1000], [1e2, 1e3, 1e4]), "mle").distribution()
    assert found["spread"].item() < 1e-3
    assert found["centre"].item() == pytest.approx(np.log(0.1))


@pytest.mark.parametrize("model, method", [(Latent(smoothing=1), "em"), (Latent(), "mle")])
def test_zero_deaths_count_and_zero_exposure_does_not(make, model, method):
    def median(deaths, exposure):
        data = make.data([*DEATHS, *deaths], [*EXPOSURE, *exposure])
        return model.fit(data, method).quantile(0.5).item()

    two_ages = make.data(
        np.transpose([[*DEATHS, 0], [*DEATHS, 5]]),
        np.transpose([[*EXPOSURE, 0], [*EXPOSURE, 50]]),
        ages=(85, 86),
    )
    with_missing = model.fit(two_ages, method).quantile(0.5).sel(age=85).item()
    assert with_missing == pytest.approx(median([], []))
    assert median([0], [60]) < 0.99 * median([], [])


def test_huge_counts_and_far_apart_rates_stay_on_the_grid(make):
    rates = np.array([1e-4, 1e-2, 0.5])
    fit = Latent(smoothing=1).fit(make.data(rates * 1e9, np.full(3, 1e9)), "em")
    np.testing.assert_allclose(fit.rates().squeeze(), rates, rtol=0.05)


@pytest.mark.parametrize("method", ["em", "mle"])
def test_thin_and_deathless_cells_are_reported(make, method):
    deaths, exposure = [[5, 0, 1], [9, 0, 2], [7, 0, 0]], [[99, 9, 9], [99, 9, 9], [99, 9, 0]]
    fit = Latent().fit(make.data(deaths, exposure, ages=(85, 86, 87)), method)
    assert np.isnan(fit.quantile(0.5).squeeze()).values.tolist() == [False, False, True]
    assert "fewer than three populations" in str(fit) and "no death in any" in str(fit)
    np.testing.assert_allclose(fit.naive_minimum()[0], [5 / 99, 0, 1 / 9])


def test_the_papers_cell(paper_cell):
    normal = Latent().fit(paper_cell, "mle").summary()["mean"]
    np.testing.assert_allclose(normal, [-2.092, 0.124], atol=5e-4)
    for smoothing in (10, 70):
        fit = Latent(smoothing=smoothing).fit(paper_cell, "em")
        assert fit.trace["cells"]["steps"].item() <= 7


def test_a_fit_by_cell_is_saved_and_opened(simulated, tmp_path):
    fit = Latent(smoothing=4).fit(simulated.data, "em")
    fit.save(tmp_path / "em.nc")
    opened = bm.load(tmp_path / "em.nc")
    assert opened.model == fit.model
    assert opened.gap().equals(fit.gap())
