"""The hierarchical model's posterior, and what is read from it."""

import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort import Latent
from bayesmort.models.latent import rates as latent

pytestmark = pytest.mark.xdist_group("latent")
SAMPLE = ("chain", "draw")
DEATHS = np.array([9, 22, 48, 95, 230, 330, 560, 1090, 1150, 2600, 4900, 2500])
EXPOSURE = np.array([70, 260, 400, 1100, 2000, 3000, 5000, 9000, 12000, 25000, 40000, 37000.0])


def standard_shapes(shape):
    """Equally likely members of the prior, with mean 0 and the model's meaning of spread."""
    levels = (np.arange(12) + 0.5) / 12
    if shape == "student-t":
        prior = stats.gamma(2, scale=10)
        return [stats.t(nu) for nu in prior.isf(levels * prior.sf(2))]
    if shape == "skew-normal":
        raw = [stats.skewnorm(alpha) for alpha in stats.norm.ppf(levels, 0, 3)]
        return [stats.skewnorm(*d.args, -d.mean() / d.std(), 1 / d.std()) for d in raw]
    return [stats.norm()]


def integrate(shape):
    """The posterior mean of the log 5% quantile, and exact LOO, by brute force on a grid."""
    log_rate = np.linspace(-3.2, -1.3, 300)
    centre, spread = np.meshgrid(np.linspace(-2.6, -1.95, 31), np.geomspace(0.05, 0.6, 25))
    centre, spread = centre.ravel(), spread.ravel()
    poisson = stats.poisson.pmf(DEATHS, EXPOSURE * np.exp(log_rate)[:, None]) * np.diff(log_rate)[0]
    z, members = (log_rate - centre[:, None]) / spread[:, None], standard_shapes(shape)
    each = np.array([member.pdf(z) / spread[:, None] @ poisson for member in members])
    posterior = each.prod(-1) * stats.norm.pdf(np.log(spread), -1.9, 1)
    posterior /= posterior.sum()
    quantile = np.array([centre + spread * member.ppf(0.05) for member in members])
    return (posterior * quantile).sum(), -np.log((posterior[..., None] / each).sum((0, 1)))


def test_each_shape_matches_numerical_integration_in_one_cell(make):
    data, shapes = make.data(DEATHS, EXPOSURE), ("normal", "student-t", "skew-normal")
    fits = {shape: make.short_fit(Latent(shape=shape), data, 400) for shape in shapes}
    with warnings.catch_warnings(action="ignore", category=bm.ConvergenceWarning):
        comparison = bm.compare(fits)
    for shape, fit in fits.items():
        quantile, elpd = integrate(shape)
        assert np.log(fit.quantile(0.05)).mean() == pytest.approx(quantile, abs=0.012)
        # The outlier, last, is refitted; importance sampling alone is off by 0.5 there.
        np.testing.assert_allclose(comparison.pointwise[shape, "elpd"][:-1], elpd[:-1], atol=0.06)
        assert comparison.pointwise[shape, "elpd"].iloc[-1] == pytest.approx(elpd[-1], abs=0.25)
        grid = np.linspace(-5, 0, 2001)
        assert fit._latent.density(0, grid[None]).sum() * 0.0025 == pytest.approx(1, abs=0.01)


def test_the_papers_cell(paper_cell, make):
    fit = make.short_fit(Latent(), paper_cell, 400)
    summary = fit.summary()
    assert summary.loc["centre", "mean"] == pytest.approx(-2.092, abs=0.005)
    assert fit.distribution()["spread"].median() == pytest.approx(0.124, abs=0.01)
    cells = paper_cell.to_frame().set_index("population")
    shrunken = fit.rates().mean(SAMPLE).squeeze().to_series()
    moved = np.abs(np.log(shrunken * cells["exposure"] / cells["deaths"]))
    assert set(moved.nlargest(2).index) == {"ISL", "LUX"}


def test_the_surface_is_recovered_with_the_uncertainty_of_ten_populations(panel_fit, simulated):
    truth = simulated.centre + stats.norm.ppf(0.05) * simulated.spread
    quantile = np.log(panel_fit.quantile(0.05))
    assert quantile.dims == ("chain", "draw", "year", "age")
    assert np.abs(quantile.mean(SAMPLE) - truth).max() < 0.06
    assert panel_fit.diagnostics.divergences == 0
    # Independent cells would claim a twelfth of this standard error.
    relative = panel_fit.distribution()["centre"].std(SAMPLE) / (simulated.spread / np.sqrt(10))
    assert 0.75 < relative.min() < relative.max() < 1.35


def test_shrunken_rates_cover_the_true_ones_in_missing_cells_too(panel_fit, simulated):
    lower, upper = panel_fit.rates().quantile([0.025, 0.975], SAMPLE).values
    covered = (lower < simulated.rates) & (simulated.rates < upper)
    assert 0.91 < covered.mean() < 0.98
    assert covered[7, :3].mean() > 0.85
    assert np.log(upper / lower)[9].mean() < 0.3 * np.log(upper / lower)[0].mean()
    assert "96 of 1,440 cells are missing" in str(panel_fit)


def test_ranks_follow_the_true_order(panel_fit):
    expected = np.array([3, 9, 0, 6, 1, 8, 4, 7, 2, 5]) + 1
    np.testing.assert_allclose(panel_fit.rank(year=2005).mean(SAMPLE).squeeze(), expected, atol=0.8)
    by_age = panel_fit.rank(year=2005, by_age=True).mean([*SAMPLE, "age"]).squeeze()
    np.testing.assert_allclose(by_age, expected, atol=0.9)


def test_gaps_add_up_to_the_difference_in_life_expectancy(panel_fit):
    gap = panel_fit.gap(0.1).sel(population=["P3"], year=[2001])
    own = panel_fit.life_expectancy(population="P3", year=2001)
    difference = panel_fit.measures()["e60_q10"] - own
    np.testing.assert_allclose(gap.sum("age"), difference.transpose(*own.dims), atol=1e-9)


def test_a_gap_lies_at_the_age_that_causes_it(make):
    exposure = np.full((3, 4), 1e9)
    deaths = exposure * [[0.1, 0.1, 0.1, 0.1], [0.1, 0.2, 0.1, 0.1], [0.1, 0.1, 0.1, 0.1]]
    fit = Latent(smoothing=0).fit(make.data(deaths, exposure, ages=range(80, 84)), "em")
    gap = fit.gap(0.3, population="P01").values.ravel()

    def years(rates):
        survivors = np.cumprod([1, *((2 - rates) / (2 + rates))])
        return np.trapezoid(survivors)

    lost = years(np.full(4, 0.1)) - years(deaths[1] / 1e9)
    np.testing.assert_allclose(gap, [0, lost, 0, 0], atol=0.004)
    assert fit.life_table()["ex"].values.ravel()[0] == pytest.approx(
        years(np.full(4, 0.1)), abs=0.01
    )
    assert "between ages 80 and 84" in str(fit)


def test_large_results_are_thinned_and_keep_their_draw_numbers(panel_fit, monkeypatch):
    whole = panel_fit.quantile(0.05)
    monkeypatch.setattr(latent, "_MOST_VALUES", 1000)
    thinned = replace(panel_fit).quantile(0.05)
    assert thinned.sizes["draw"] == 100
    np.testing.assert_allclose(thinned, whole.sel(draw=thinned["draw"]))


def test_a_seed_repeats_a_fit_and_a_short_one_warns(make):
    data = make.data([0, 0, 4], [30, 10, 200])
    with pytest.warns(bm.ConvergenceWarning, match="effective draws"):
        first, second = (Latent().fit(data, seed=3, draws=20, chains=2) for _ in range(2))
    assert first.rates().equals(second.rates())
    assert (first.rates() > 0).all()


def test_a_saved_fit_gives_the_same_results(panel_fit, tmp_path):
    panel_fit.save(tmp_path / "fit.nc")
    opened = bm.load(tmp_path / "fit.nc")
    assert opened.model == panel_fit.model
    assert opened.gap(year=2003).equals(panel_fit.gap(year=2003))


def test_the_written_tables_line_up_with_the_data(panel_fit, simulated):
    tables, key = panel_fit._presentation().files(), ["population", "year", "age"]
    rates = tables["rates.csv"].merge(simulated.data.to_frame(), on=key)
    np.testing.assert_allclose(rates["observed"], rates["deaths"] / rates["exposure"])
    surface = tables["surface.csv"].set_index(["year", "age"])
    np.testing.assert_allclose(surface["naive_minimum"], rates.groupby(key[1:])["observed"].min())
    assert (surface["q05"] < surface["q10"]).all()
    assert len(tables["populations.csv"]) == 60
    assert "P2 ranks highest of the 10 populations." in panel_fit._presentation().findings()


@pytest.mark.parametrize("method", ["nuts", "em"])
def test_every_figure_draws(panel_fit, simulated, method):
    fit = panel_fit if method == "nuts" else Latent(smoothing=4).fit(simulated.data, "em")
    for kind in ("surface", "image", "densities", "rates", "cell"):
        ax = np.ravel(fit.plot(kind, year=2001, age=70))[-1]
        assert ax.get_xlabel()
        if kind == "rates":
            ax.figure.canvas.draw()  # The first population's name is not valid mathematics.
        if kind == "surface":
            shown = ax.collections[0].get_array()
            np.testing.assert_allclose(shown, fit.quantile(0.05).mean(SAMPLE).T)
        plt.close(ax.figure)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda fit: fit.quantile(5), "between 0 and 1"),
        (lambda fit: fit.rates(population="Atlantis"), "no population 'Atlantis'"),
        (lambda fit: fit.gap(year=1900), "no year 1900"),
        (lambda fit: fit.life_table(0.05, population="P1"), "not both"),
        (lambda fit: fit.plot("pie"), "Choose from: caterpillar"),
    ],
)
def test_bad_questions_are_refused(panel_fit, call, message):
    with pytest.raises(bm.DataError, match=message):
        call(panel_fit)
