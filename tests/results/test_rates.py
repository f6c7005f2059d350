"""Rates past their last age, chosen measures, and the shared results of saved fits."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from contract.shared_results import check_shared_results

import bayesmort as bm
from bayesmort.fits.trace import as_draws, tree_of
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.results.rates_fit import RatesFit

SAVED = Path(__file__).parents[1] / "fixtures" / "format-3"
DANES = bm.example("denmark").sel(sex=["female", "male"], year=[1980, 1995, 2010])


class FreeRates(bm.Model):
    def build(self, data):
        raise AssertionError("Its results need only the draws.")


def fit_of_gamma_rates(data, draws=400):
    """The exact posterior of a model with a free rate in each cell."""
    frame = data.to_frame()
    rates = np.random.default_rng(1).gamma(frame["deaths"] + 0.5, size=(2, draws // 2, len(frame)))
    posterior = as_draws({"mx": rates / frame["exposure"].to_numpy()})
    trace = tree_of({"posterior": posterior.assign_attrs(likelihood="poisson")})
    return RatesFit(FreeRates(), data, trace, Diagnostics(), "nuts", 1)


@pytest.mark.parametrize(
    "name",
    ["lee-carter", "lee-carter-forecast", "recommended-forecast", "time-smoothed-groups"],
)
def test_both_sexes_over_time_have_every_shared_result(name):
    fit = bm.load(SAVED / f"{name}.nc")
    years = fit.rates()["year"].values.tolist()
    # A forecast of that format did not keep its fit's residuals.
    is_forecast = "forecast" in name
    check_shared_results(fit, fit.data, years if is_forecast else None, not is_forecast)


def test_an_own_model_of_several_populations_has_every_shared_result():
    data = bm.example("simulated-countries").sel(age=slice(60, None)).close_at(85)
    data = data.sel(population=list(data.populations[:4]), year=list(data.years[:2]))
    check_shared_results(fit_of_gamma_rates(data), data)


@pytest.mark.parametrize("read", [fit_of_gamma_rates, lambda data: data], ids=["fit", "observed"])
@pytest.mark.parametrize("last", [74, 89])
def test_rates_that_stop_early_are_carried_on_and_hold_the_real_annuity(read, last):
    real = DANES.annuity(65, 0.03).mean(["chain", "draw"])
    found = read(DANES.sel(age=slice(60, last))).annuity(65, 0.03)
    assert found.attrs["caution"] == f"extrapolated from age {last + 1}"
    low, high = found.quantile([0.025, 0.975], ["chain", "draw"])
    assert ((low < real) & (real < high)).all()
    assert float((high - low).max()) < {74: 1.5, 89: 0.3}[last]


def test_the_closure_changes_nothing_within_the_data_and_serves_every_result():
    closed = fit_of_gamma_rates(DANES.sel(age=slice(60, 89)))
    dying, table = closed.probability_of_dying(60, 90), closed.life_table()
    assert "caution" not in dying.attrs and int(table["age"][-1]) == 89
    np.testing.assert_allclose(dying, table["dx"].sum("age") / 100_000)
    longer, measures = closed.life_table(ages=range(60, 111)), closed.measures()
    for years in (table["ex"], longer["ex"]):
        assert years.attrs["caution"] == measures["e60"].attrs["caution"]
        np.testing.assert_allclose(years.sel(age=60), measures["e60"], rtol=1e-6)
    assert np.isfinite(measures["gini"]).all()
    last = closed.life_table().isel(chain=1, draw=slice(5, 9), year=-1)
    xr.testing.assert_allclose(last, table.isel(chain=1, draw=slice(5, 9), year=-1))


def test_observed_measures_and_a_latent_fit_are_carried_on_only_when_asked():
    data = DANES.sel(age=slice(60, 89))
    with pytest.warns(bm.DataWarning, match="Undefined, because it needs ages"):
        assert data.measures()["e60"].isnull().all()
    real = DANES.measures("e60")["e60"].mean("draw")
    np.testing.assert_allclose(data.measures(extrapolate=True)["e60"].mean("draw"), real, atol=0.1)
    latent = bm.load(SAVED / "latent.nc")
    within, whole = (latent.measures("e80", extrapolate=flag)["e80"] for flag in (False, True))
    assert float(within.max()) < 4 < float(whole.min())
    assert whole.attrs["caution"] == "extrapolated from age 84"


def test_rates_that_stop_in_youth_are_not_carried_on_and_warn():
    young = fit_of_gamma_rates(DANES.sel(age=slice(20, 39)))
    with pytest.warns(bm.DataWarning, match="Undefined.*annuity"):
        assert young.annuity(30, 0.03).isnull().all()
    assert np.isfinite(young.annuity(30, 0.03, term=10)).all()


def test_chosen_measures_are_those_of_the_whole_table(danish_fit):
    fit = danish_fit("mixture")
    everything = fit.measures(ages=[80]).assign({"45q15": fit.probability_of_dying(15, 60)})
    names = ["gini", "e80", "45q15", "share_premature", "modal_age"]
    xr.testing.assert_allclose(fit.measures(names), everything[names], rtol=1e-7)
    with pytest.raises(bm.DataError, match=r"Unknown measure 'e_zero'. Choose from: e0"):
        fit.measures("e_zero")


def test_populations_without_exposures_are_ranked_but_not_summed():
    frame = DANES.sel(year=2010).life_table()["qx"].to_dataframe().reset_index()
    with pytest.warns(bm.DataWarning, match="needs the exposures"):
        table = bm.read(frame[["sex", "age", "qx"]]).population_table()
    assert table["rank"].tolist() == [1, 2] and "difference_from_whole" not in table


@pytest.mark.filterwarnings("error")
def test_populations_with_different_years_are_compared_in_the_years_that_they_have():
    countries = bm.example("simulated-countries").sel(age=slice(60, None)).close_at(85)
    (a, b, c), (early, late) = countries.populations[:3], countries.years[:2]
    parts = [
        countries.sel(population=[a, b], year=[early, late]),
        countries.sel(population=c, year=late),
    ]
    for source in (data := bm.concat(parts), fit_of_gamma_rates(data)):
        assert source.rank().count("population").max("draw")[0].values.tolist() == [2, 3]
        assert "undefined" not in source.measures()["e60"].attrs
    both = data.population_table(measures="e60")
    alone = parts[0].population_table(year=early, measures="e60")
    assert len(both) == 5
    np.testing.assert_allclose(
        both.query("year == @early")["difference_from_whole"], alone["difference_from_whole"]
    )


def test_real_warnings_come_before_routine_notes():
    data = bm.example("denmark").sel(sex="male", year=2010, age=slice(30, 69))
    notes = bm.Flexible(bm.Gompertz()).fit(data, seed=1, draws=300).notes
    starts = [note[:12] for note in notes]
    assert starts.index("Over 25% of ") < starts.index("The life tab") == len(notes) - 1
