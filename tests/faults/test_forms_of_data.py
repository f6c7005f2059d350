"""Results that were right for single ages with exposures, and wrong for other forms of data."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fixture_numbers import TOUCHED
from known_rates import Form, Truth
from schedule_forms import regrouped

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")

FIXTURES = Path(__file__).parents[1] / "fixtures"
SAMPLES = ["chain", "draw"]
QUICK = {"method": "laplace", "seed": 1, "draws": 200}


def test_a_small_portfolio_of_persons_at_risk_takes_the_standards_shape(danish_men):
    ages = np.arange(60, 96)
    truth = 0.8 * danish_men.life_table()["qx"].sel(age=ages).values
    rows = pd.DataFrame(
        {"age": ages, "at_risk": 10 / truth.sum(), "deaths": 10 * truth / truth.sum()}
    )
    portfolio = bm.read(rows, sex="male")
    fit = bm.Flexible(standard=danish_men).fit(portfolio, seed=1)
    dying = fit.life_table()["qx"].median(SAMPLES)
    np.testing.assert_allclose(dying.sel(age=[60, 75, 95]), truth[[0, 15, 35]], rtol=0.1)
    assert fit.annuity(85, 0.03).median() == pytest.approx(6.0, abs=0.15)

    cells = danish_men.to_frame()
    peaked = bm.read(cells.assign(deaths=cells["deaths"] * np.where(cells["age"] == 70, 3, 1)))
    other = bm.Flexible(standard=peaked).fit(portfolio, seed=1).life_table()["qx"].median(SAMPLES)
    assert (other / dying).sel(age=70) > 2


@pytest.mark.parametrize("width", [10, 20])
def test_a_standards_own_rates_in_wide_groups_have_the_level_zero(width, danish_men):
    table = danish_men.life_table()
    cells = danish_men.sel(age=slice(30, 89)).to_frame()
    cells = cells.assign(deaths=table["dx"].values[30:90], exposure=table["Lx"].values[30:90])
    fit = bm.Flexible(standard=danish_men).fit(
        regrouped(bm.read(cells), range(30, 90, width)), seed=1
    )
    assert fit.summary().loc["level", "mean"] == pytest.approx(0, abs=0.05)
    assert fit.life_table()["mx"].sel(age=95).median() == pytest.approx(
        table["mx"].values[95], 0.05
    )


@pytest.fixture(scope="module")
def table_with_a_gap(danish_men):
    qx = danish_men.life_table()["qx"].to_series()
    rows = qx.mask(qx.index.isin(range(70, 80))).reset_index()
    return bm.read(rows, sex="male", total_deaths=27000)


def test_a_gap_in_a_life_table_carries_no_information(table_with_a_gap):
    fit = bm.Flexible().fit(table_with_a_gap, seed=1)
    assert fit.probability_of_dying(60, 70).median() == pytest.approx(0.1435, abs=0.002)
    assert fit.measures()["e0"].median() == pytest.approx(77.12, abs=0.08)
    predicted = fit.posterior_predictive(seed=1)["deaths"].mean(SAMPLES)
    observed = fit.residuals()["observed"]
    assert not set(range(70, 80)) & set(predicted["age"].values)
    assert predicted.sel(age=slice(80, 89)).sum() == pytest.approx(
        observed.sel(age=slice(80, 89)).sum().item(), 0.02
    )


@pytest.mark.parametrize(
    ("method", "overdispersion"), [("mle", False), ("mle", True), ("em", False)]
)
def test_the_bootstrap_leaves_a_gap_out_too(method, overdispersion):
    data, law = (
        Form("life table", 5, cells="missing").data(),
        bm.Gompertz(overdispersion=overdispersion),
    )
    dying = law.fit(data, method, seed=1, bootstrap=40).probability_of_dying(60, 70)
    assert dying.mean() == pytest.approx(Truth().dying(60, 70), 0.005)
    assert 0 < dying.std() < 0.002


def test_a_gap_in_dx_loses_no_other_age():
    cells = Form(cells="missing").data().to_frame()
    table = bm.read(cells[["age", "width"]].assign(dx=cells["deaths"]), total_deaths=100_000)
    dying = bm.Gompertz().fit(table, "mle", seed=1).probability_of_dying(60, 70)
    assert dying.item() == pytest.approx(Truth().dying(60, 70), 0.002)


def test_two_probabilities_of_dying_are_both_held():
    rows = pd.DataFrame({"age": ["0-4", "15-59"], "qx": [0.1131, 0.2104]})
    fit = bm.Flexible().fit(bm.read(rows, sex="male"), seed=1)
    for ages, given in {(0, 5): 0.1131, (15, 60): 0.2104}.items():
        low, high = fit.probability_of_dying(*ages).quantile([0.25, 0.75])
        assert low < given < high


def totals(forecast, data):
    excess = forecast.excess_deaths(data)
    return np.quantile(excess.sum(["year", "age"]), [0.025, 0.5, 0.975])


def ageing_population():
    """A large cohort moves through old age, and a fifth more die in the last year."""
    frames, people = [], None
    for year in range(1981, 1994):
        cells = Form().data(years=[year]).to_frame()
        lived, rates = cells["exposure"].to_numpy(), cells["deaths"] / cells["exposure"]
        if people is None:
            people = lived * (1 + 2 * np.exp(-(((cells["age"].to_numpy() - 66) / 3) ** 2)))
        deaths = people * rates * (1.2 if year == 1993 else 1.0)
        frames.append(cells.assign(deaths=deaths, exposure=people))
        people = np.append(lived[0], people[:-1] * lived[1:] / lived[:-1])
    return bm.read(pd.concat(frames))


def test_excess_deaths_have_one_total_in_any_age_groups():
    whole = ageing_population()
    past, later = whole.sel(year=slice(1981, 1990)), whole.sel(year=1993)
    truth = later.to_frame()["deaths"].sum() * (1 - 1 / 1.2)
    model = bm.TimeSmoothed(bm.Gompertz(), "polynomial", degrees=1)
    forecast = model.fit(past, **QUICK).forecast(3)
    for data in (later, later.close_at(75), later.close_at(65), regrouped(later, [60, 80])):
        low, middle, high = totals(forecast, data)
        assert low < truth < high and middle == pytest.approx(truth, 0.05)
    assert "wider age groups" in forecast.excess_deaths(later.close_at(65)).attrs["notes"]

    groups = range(60, 90, 5)
    grouped = model.fit(regrouped(past, groups), **QUICK).forecast(3)
    np.testing.assert_allclose(totals(grouped, later), totals(grouped, regrouped(later, groups)))
    with pytest.raises(bm.DataError, match="cannot be joined"):
        grouped.excess_deaths(later.sel(age=slice(86, 95)))

    hidden = Form(cells="suppressed").data(years=[1992])
    known = Form().data(years=[1992])
    assert totals(forecast, hidden)[1] == pytest.approx(totals(forecast, known)[1], abs=100)
    gap = forecast.excess_deaths(Form(cells="missing").data(years=[1992]))
    assert gap.attrs["undefined"].startswith("10 cells") and gap.sel(age=75).isnull().all()


def test_the_pandemic_has_one_excess_in_any_age_groups(real_data):
    women = bm.read(real_data / "hmd_recent" / "USA").sel(sex="female", age=slice(60, None))
    forecast = bm.forecast(women.sel(year=slice(2005, 2017)), 3, **QUICK)
    for age in (100, 75, 65):
        assert totals(forecast, women.sel(year=2020).close_at(age))[1] == pytest.approx(215e3, 0.1)


@pytest.fixture(scope="module")
def periods():
    return bm.read(FIXTURES / "faults" / "five_year_periods.csv")


def test_a_forecast_from_periods_starts_after_the_last_one(periods, tmp_path):
    forecast = bm.forecast(periods, 12, **QUICK)
    e70 = forecast.measures()["e70"]
    assert e70["year"].values.tolist() == list(range(2011, 2023))
    assert e70.sel(year=2011).median() == pytest.approx(15.15, abs=0.06)
    fitted = next(line for line in forecast.plot_measure().lines if line.get_label() == "Fit")
    assert fitted.get_xdata().tolist() == list(range(1983, 2009, 5))
    # Those born in 1915 were 88 in 2003, the middle of a period.
    rates = forecast.life_table(cohort=1915)["mx"].sel(age=88)
    assert rates.median() == pytest.approx(periods.sel(year=2001).schedules()[0].rates()[18], 0.03)
    forecast.save(tmp_path / "forecast.nc")
    assert bm.load(tmp_path / "forecast.nc").data == periods


def test_periods_keep_their_length_in_the_data(periods):
    assert {one.period_length for one in periods.schedules()} == {5}
    assert periods.schedules()[0].middle == 1983 and periods.schedules()[0].label.endswith(
        "1981-1985"
    )
    assert bm.MortalityData.from_frame(periods.to_frame()) == periods
    assert bm.read(periods.to_frame().drop(columns="period_length")) != periods
    assert periods.close_at(90).sel(year=2001).schedules()[0].period_length == 5


def labelled(labels, rows=None):
    rows = Form(width=10).data().to_frame() if rows is None else rows
    return bm.read(pd.concat(rows.assign(year=label) for label in labels))


@pytest.mark.parametrize(
    ("labels", "lengths"),
    [
        (["1950-1955", "1955-1960"], [5, 5]),
        (["2018/19", "2019/20"], [1, 1]),
        (["2010-2014", "2015-2016"], [5, 2]),
        (["2017-2019", "2018-2020"], [3, 3]),
    ],
)
def test_a_periods_length_is_read_from_its_label(labels, lengths):
    assert [one.period_length for one in labelled(labels).schedules()] == lengths


def test_periods_that_overlap_or_disagree_are_named():
    model = bm.TimeSmoothed(bm.Gompertz(), "polynomial", degrees=1)
    rolling = model.fit(labelled(["2016-2018", "2017-2019", "2018-2020"]), "mle", seed=1)
    assert any("periods overlap" in note for note in rolling.notes)
    with pytest.raises(bm.DataError, match=r"2012 lies within .* 2010-2014"):
        model.fit(labelled(["2010-2014", "2012", "2015-2019"]), "mle")
    rows = Form(width=10).data(populations="B").to_frame()
    unlike = bm.concat(
        [labelled(["2005-2009", "2010-2014"]), labelled(["2005-2009", "2010-2011"], rows)]
    )
    with pytest.raises(bm.DataError, match="start in 2010 differ in length"):
        bm.TimeSmoothed(bm.Flexible()).fit(unlike)


@pytest.mark.parametrize("law", [bm.Gompertz(), bm.Flexible()], ids=["law", "flexible"])
def test_periods_of_several_lengths_are_back_tested_at_their_middles(law):
    starts = {1981: 4, 1985: 5, 1990: 5, 1995: 5, 2000: 2, 2002: 5}
    data = bm.concat(Form(width=5, period=n).data(years=[year]) for year, n in starts.items())
    scores = bm.TimeSmoothed(law).backtest(data, 2000, seed=1, draws=100, chains=2)
    assert scores["year"].values.tolist() == [2002]
    # Life expectancy gains 0.16 years in a year.
    assert (abs(scores["error"]) < 0.1).all()


@pytest.fixture(scope="module")
def three_sexes():
    men = Form(width=10).data(years=range(1981, 1986), populations="AB").to_frame()
    both = men.assign(sex="total", deaths=2 * men["deaths"], exposure=2 * men["exposure"])
    return bm.read(pd.concat([men, men.assign(sex="female"), both]))


@pytest.mark.parametrize(
    "model",
    [
        bm.LeeCarter(),
        bm.TimeSmoothed(bm.Flexible()),
        bm.TimeSmoothed(bm.Gompertz()),
        bm.Pooled(bm.Gompertz()),
    ],
    ids=repr,
)
def test_no_model_counts_a_total_beside_its_sexes(model, three_sexes):
    for data in (three_sexes, three_sexes.sel(sex=["male", "total"])):
        with pytest.raises(bm.DataError, match="twice in 'A', 'B'"):
            model.fit(data)


def test_the_recommended_forecast_leaves_out_only_totals_that_have_both_parts(three_sexes):
    data = bm.concat(
        [three_sexes.sel(population="A"), three_sexes.sel(population="B", sex="total")]
    )
    forecast = bm.forecast(data, 1, method="laplace", seed=1, draws=20)
    assert forecast.measures()["group"].values.tolist() == ["A, female", "A, male", "B, total"]
    assert any("'total' is left out" in note for note in forecast.notes)


def test_a_population_that_is_the_sum_of_the_others_is_named():
    areas = Form(width=5).data(populations="ABC").to_frame()
    nation = (
        areas.groupby(["sex", "year", "age", "width"], as_index=False)
        .sum()
        .assign(population="Land")
    )
    with pytest.warns(bm.DataWarning, match="'Land' is the sum of the others"):
        bm.Pooled(bm.Gompertz()).fit(bm.read(pd.concat([areas, nation])), **QUICK)


@pytest.mark.parametrize("name", TOUCHED)
def test_a_saved_fit_that_a_fault_touched_warns_also_after_it_is_saved_again(name, tmp_path):
    with pytest.warns(bm.DataWarning) as caught:
        bm.load(FIXTURES / f"{name}.nc").save(tmp_path / "again.nc")
    with pytest.warns(bm.DataWarning) as again:
        fit = bm.load(tmp_path / "again.nc")
    assert [str(one.message) for one in caught] == [str(one.message) for one in again]
    assert TOUCHED[name] in str(caught[0].message) and TOUCHED[name] in str(fit)
    assert "fit them again" in str(caught[0].message)
