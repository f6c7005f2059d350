import numpy as np
import pytest
import xarray as xr
from old_age.known_surface import YEARS, Truth

import bayesmort as bm
from bayesmort.models.linear_difference import whitening
from bayesmort.models.linear_difference.scoring import find_maximum
from bayesmort.util.arrays import numpy_namespace
from bayesmort.util.progress import silent

pytestmark = pytest.mark.xdist_group("linear-difference")
SPAN = YEARS[10:21]


@pytest.fixture(scope="module")
def fit():
    return bm.LinearDifference().fit(Truth().data(2e5, years=SPAN, seed=3), seed=1, draws=600)


def test_s_g_and_the_terms_are_recovered_from_simulated_deaths(fit):
    assert fit.diagnostics.ok
    posterior, truth = fit.trace["posterior"], Truth()
    for name, true, largest_sd in (("S", truth.s(SPAN), 0.15), ("g", truth.g(SPAN), 0.003)):
        mean, sd = posterior[name].mean(("chain", "draw")), posterior[name].std(("chain", "draw"))
        assert sd.max() < largest_sd
        assert np.abs((mean - true) / sd).max() < 3.5
    terms = fit.decompose_modal_age(draws=True)
    for name, true in truth.terms(1990, 2000).items():
        assert abs(terms[name].mean() - true) < 3.5 * terms[name].std() < 0.4


def test_the_change_of_variables_has_the_jacobian_that_it_claims(fit):
    priors = {
        "shift_drift": bm.Prior("Uniform", lower=-1, upper=2),
        "g_drift": bm.Prior("Normal", mu=0, sigma=0.01, upper=0),
    }
    priors = bm.LinearDifference(priors=priors).priors
    surface = fit.model._prepare(fit.data.sel(year=[1990, 1991, 1995])).surface
    mode = find_maximum(surface, True, (0.02, 0.7))
    arrays = surface.arrays() | whitening.normal_approximation(mode, surface.gaps)
    size, offsets = len(priors) + len(mode.position), []
    for position in np.random.default_rng(0).normal(-8, 5, (3, size)):
        nudged = position + np.vstack([np.zeros(size), 1e-6 * np.eye(size)])
        values, log_jacobian = whitening.constrain(nudged, priors, arrays, numpy_namespace)
        values = np.column_stack(list(values.values()))
        offsets.append(np.linalg.slogdet(values[1:] - values[0])[1] - log_jacobian[0])
    assert np.ptp(offsets) < 1e-3


def test_a_forecast_continues_the_walks(fit):
    posterior, future = fit.trace["posterior"], fit.forecast(9).trace["posterior"]
    assert future["year"].values.tolist() == list(range(2001, 2010))

    def surprise(name):
        change = future[name].sel(year=2009) - posterior[name].sel(year=2000)
        return change - 9 * posterior[f"{name}_drift"]

    own = surprise("shift") - posterior["coupling"] * surprise("g")
    for scores in (surprise("g") / (3 * posterior["g_sd"]), own / (3 * posterior["shift_sd"])):
        assert abs(scores.mean()) < 0.08
        assert float(scores.std()) == pytest.approx(1, abs=0.06)


def test_a_forecast_saves_and_loads_like_a_fit(fit, tmp_path):
    forecast = fit.forecast(3, seed=5)
    forecast.save(tmp_path / "forecast.nc")
    loaded = bm.load(tmp_path / "forecast.nc")
    xr.testing.assert_allclose(loaded.measures(), forecast.measures())
    assert str(loaded) == str(forecast)
    assert "A forecast for 2001-2003" in str(loaded)
    assert "Dispersion" not in str(loaded)


def test_plots_show_the_fit(fit):
    import matplotlib.pyplot as plt

    summary, table = fit.summary(), fit.decompose_modal_age()
    assert fit.plot_paths()[0].lines[0].get_ydata()[0] == pytest.approx(summary["mean"]["S[1990]"])
    observed, modelled = (line.get_ydata() for line in fit.plot_modal_age().lines)
    np.testing.assert_allclose(observed, modelled, atol=1)
    log_densities = [bar.get_height() for bar in fit.plot_decomposition().patches]
    assert log_densities == table.iloc[0][["shift", "compression", "remainder", "total"]].tolist()
    plt.close("all")


def test_loo_has_a_term_for_each_cell_and_few_effective_parameters(fit):
    table = fit._scoring().by_cell(silent)
    assert len(table) == 11 * 61
    assert 15 < (table["lpd"] - table["elpd"]).sum() < 45
