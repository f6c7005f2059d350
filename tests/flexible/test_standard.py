"""The flexible model around a standard schedule."""

import numpy as np
import pytest
from schedule_forms import abridged, simulated
from scipy.stats import gamma

import bayesmort as bm
from bayesmort.models.flexible.standard import Standard

TABLE = bm.example("usa").sel(year=2010)
RATES = TABLE.sel(sex="male").life_table()["mx"].values[30:90]


@pytest.fixture(scope="module")
def portfolio():
    return simulated(0.7 * RATES, 1000.0, first_age=30, sex="male")


@pytest.fixture(scope="module")
def fit(portfolio):
    return bm.Flexible(standard=TABLE).fit(portfolio, seed=1)


def test_the_ratio_of_actual_to_expected_has_the_poisson_interval(fit, portfolio):
    deaths = portfolio.to_frame()["deaths"].sum()
    exact = gamma(deaths).ppf([0.025, 0.5, 0.975]) / (1000 * RATES).sum()
    found = fit.measures()["actual_to_expected"].quantile([0.025, 0.5, 0.975])
    np.testing.assert_allclose(found, exact, rtol=0.006)
    assert fit.diagnostics.ok and found[0] < 0.7 < found[2]
    assert "actual_to_expected" in fit.measures(ages=np.array([40, 65]))
    assert repr(fit.model.standard).endswith("male, 2010>")


def test_the_departure_is_from_the_standard_and_goes_on_where_only_it_is_known(fit):
    low, high = np.exp(fit.departure().quantile([0.025, 0.975], ("chain", "draw")))
    assert low["age"].values.tolist() == list(range(30, 100))
    assert ((low < 0.7) & (high > 0.7)).mean() > 0.9
    assert (high - low).sel(age=99) > 1.5 * (high - low).sel(age=85)


def test_a_saved_fit_holds_its_standard(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = bm.load(tmp_path / "fit.nc")
    assert again.model == fit.model and again.measures().identical(fit.measures())


def test_a_standard_that_ends_before_the_data_gets_a_note(fit, portfolio):
    short = bm.Flexible(standard=TABLE.sel(age=slice(0, 69))).fit(portfolio, "prior", draws=10)
    assert "end at age 70" in " ".join(short.notes) and "end at age" not in " ".join(fit.notes)


def rates_of(source):
    return np.array(Standard.of(source).schedules[0][-1])


def test_given_rates_are_kept_and_few_deaths_are_smoothed():
    np.testing.assert_allclose(rates_of(TABLE.sel(sex="male"))[30:90], RATES, rtol=1e-6)
    for exposure, most in ((300.0, 0.2), (1e8, 0.003)):
        counted = simulated(RATES, exposure, first_age=30)
        assert (counted.to_frame()["deaths"] == 0).any() == (exposure < 1000)
        assert np.sqrt(np.mean(np.log(rates_of(counted)[:60] / RATES) ** 2)) < most


def test_a_standard_in_age_groups_keeps_each_groups_rate(danish_men):
    grouped = abridged(danish_men.close_at(85))
    single = simulated(rates_of(grouped)[:130], 1.0, seed=None, sex="male").life_table(
        abridged=True
    )
    np.testing.assert_allclose(single["mx"][9:18], grouped.life_table()["mx"][9:18], rtol=0.04)
    years_left = single["Lx"].sel(age=slice(85, None)).sum() / single["lx"].sel(age=85)
    assert float(years_left) == pytest.approx(float(grouped.life_table()["ex"][-1]), rel=0.005)


def test_a_fit_serves_as_a_standard(danish_fit):
    fitted = danish_fit("siler").life_table()["mx"].median(("chain", "draw"))
    np.testing.assert_allclose(rates_of(danish_fit("siler"))[:110], fitted[:110], rtol=1e-6)


@pytest.mark.parametrize(
    ("standard", "message"),
    [
        (RATES, "data or a fit"),
        (bm.example("simulated-countries"), "populations"),
        (bm.example("denmark").sel(year=[2000, 2001]), "more than one year, and not 2010"),
        (TABLE.sel(age=slice(50, None)), "covers the ages 50-109.*start at 0"),
    ],
    ids=["array", "populations", "years", "ages"],
)
def test_a_standard_that_does_not_fit_the_data_is_refused(standard, message, danish_men):
    with pytest.raises(bm.DataError, match=message):
        bm.Flexible(standard=standard).fit(danish_men)
