"""Missing deaths are named, and no life expectancy that is not human goes without a caution."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

SAMPLE = ["chain", "draw"]
NOT_HUMAN = "not a human life expectancy"
MEN = bm.example("denmark").sel(sex="male", year=slice(2001, 2012), age=slice(60, None))
LINE = bm.TimeSmoothed(bm.Gompertz(), "polynomial", overdispersion=False)


def cut(year, share):
    frame = MEN.to_frame()
    frame.loc[frame["year"] == year, "deaths"] *= share
    return bm.MortalityData.from_frame(frame)


@pytest.fixture(scope="module")
def zero_area(faults, tmp_path_factory):
    """The fit, and the folder of its export."""
    with pytest.warns(bm.DataWarning, match=r"too low for human mortality \(A0039 male 2010\)"):
        data = bm.read(faults / "zero_area.csv")
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = bm.Latent().fit(data, "laplace", seed=1, draws=250)
    assert any(f"{NOT_HUMAN}: e40 in A0039" in str(one.message) for one in caught)
    fit.export(folder := tmp_path_factory.mktemp("areas"))
    return fit, folder


def test_an_area_without_deaths_is_marked_wherever_it_is_shown(zero_area):
    fit, folder = zero_area
    results = [fit.life_expectancy(population="A0039"), fit.annuity(65, 0.03)]
    results += [fit.life_table(population="A0039"), fit.measures(population="A0039")["e65"]]
    assert all("A0039" in one.attrs["caution"] for one in results)
    assert "caution" not in fit.life_expectancy(population="A0001").attrs
    files = [folder / name for name in ("populations.csv", "population_life_tables.csv")]
    for table in (fit.populations().replace("", np.nan), *map(pd.read_csv, files)):
        assert set(table.dropna(subset="caution")["population"]) == {"A0039"}
    for text in (str(fit), (folder / "report.html").read_text("utf-8")):
        assert f"{NOT_HUMAN}: e40 in A0039" in text


def test_a_latent_fit_gives_the_whole_first_and_says_whose_each_measure_is(zero_area):
    fit, folder = zero_area
    sums = fit.data.to_frame().groupby(["sex", "age", "width"])[["deaths", "exposure"]].sum()
    observed = float(bm.read(sums.reset_index()).life_table()["ex"][0])
    table = pd.read_csv(folder / "measures.csv")
    assert table["of"].tolist() == ["all populations together", "median surface"]
    assert table["e40"][0] == pytest.approx(observed, abs=0.1)
    assert table["e40"][1] == pytest.approx(float(fit.measures()["e40"].mean()))
    for text in (str(fit), (folder / "report.html").read_text("utf-8")):
        assert text.index("all populations together") < text.index("median surface")


@pytest.mark.parametrize("share", [0, 0.75])
@pytest.mark.filterwarnings("ignore:Some death rates are too low")
def test_an_incomplete_last_year_is_named_in_the_data_and_the_forecast(share):
    with pytest.warns(bm.DataWarning, match="last year looks incomplete: in 2012"):
        data = cut(2012, share)
    with pytest.warns(bm.DataWarning, match="last year looks incomplete: in 2012"):
        forecast = LINE.fit(data, "mle").forecast(2)
    assert str(forecast).count("last year looks incomplete") == 1


def test_a_year_becomes_the_last_one_by_selection():
    with pytest.warns(bm.DataWarning, match="The deaths of 2008 look incomplete"):
        data = cut(2008, 0.75)
    with pytest.warns(bm.DataWarning, match="last year looks incomplete: in 2008"):
        fit = LINE.fit(data.sel(year=slice(2001, 2008)), "mle")
    assert "last year looks incomplete" in fit.forecast(2).notes[0]


def test_small_areas_are_incomplete_together_and_a_large_one_alone():
    frame, rng = MEN.to_frame(), np.random.default_rng(1)
    areas = pd.concat(frame.assign(population=f"Area {n}") for n in range(30))
    areas["exposure"] /= 200
    areas["deaths"] = rng.poisson(areas["deaths"] / np.where(areas["year"] == 2012, 300, 200))
    with pytest.warns(bm.DataWarning, match="incomplete: in 2012 the"):
        bm.read(areas)
    late = frame.assign(population="Late", deaths=frame["deaths"] / (1 + (frame["year"] == 2012)))
    with pytest.warns(bm.DataWarning, match=r"incomplete: in 2012 \(Late male\)"):
        bm.read(pd.concat([late, *(frame.assign(population=name) for name in "ABCD")]))


def test_one_death_in_the_open_class_does_not_give_seventy_years(faults):
    data = bm.read(faults / "few_in_open_class.csv")
    table = data.life_table()
    assert 3 < table["ex"].sel(age=90) < 7 and "too few deaths" in table.attrs["notes"]
    assert 3 < data.measures(ages=[90])["e90"].mean() < 7


def test_many_deaths_in_the_open_class_keep_their_rate_and_get_a_caution(faults):
    frame = pd.read_csv(faults / "few_in_open_class.csv")
    data = bm.read(frame.assign(deaths=frame["deaths"] * 100, exposure=frame["exposure"] * 100))
    assert data.life_table()["ex"].sel(age=90) == pytest.approx(70)
    for result in (data.life_table(), data.life_table()["ex"], data.measures(ages=[90])["e90"]):
        assert NOT_HUMAN in result.attrs["caution"]


def test_a_forecast_that_leaves_the_human_range_names_its_years():
    frame = MEN.to_frame()
    fast = frame.assign(deaths=frame["deaths"] * np.exp(-0.04 * (frame["year"] - 2001)))
    fit = LINE.fit(bm.read(fast), "mle")
    assert "caution" not in fit.measures().attrs
    with pytest.warns(bm.DataWarning, match=NOT_HUMAN):
        forecast = fit.forecast(60)
    assert NOT_HUMAN in forecast.life_table().attrs["caution"]
    table = forecast._presentation().files()["measures.csv"]
    assert (table["caution"][table["e60"] > 42] == NOT_HUMAN).all() and not table["caution"][0]


@pytest.mark.filterwarnings("ignore::bayesmort.DataWarning", "ignore::bayesmort.ConvergenceWarning")
def test_one_cause_keeps_its_rate_in_the_open_class_and_has_no_life_expectancy():
    """Simulated, at about the rates of American men from external causes."""
    rates = [0.0008, 0.0008, 0.001, 0.0014, 0.002, 0.0035]
    one = pd.DataFrame({"age": ["60-64", "65-69", "70-74", "75-79", "80-84", "85+"], "mx": rates})
    rows = pd.concat(one.assign(year=year, exposure=2e6) for year in range(2005, 2011))
    deaths = np.random.default_rng(1).poisson(rows.pop("mx") * rows["exposure"])
    data, law = bm.read(rows.assign(deaths=deaths)), bm.Flexible(bm.Gompertz())
    options = {"method": "laplace", "seed": 1, "draws": 250}
    fits = [law.fit(data.sel(year=2010), **options)]
    fits.append(bm.TimeSmoothed(law).fit(data, **options).forecast(1))
    for fit in fits:
        found = fit.life_table()["mx"].sel(age=[85, 95, 110]).mean(SAMPLE)
        np.testing.assert_allclose(found, 0.0035, rtol=0.1)
        assert fit.measures()["e60"].isnull().all()
        assert "those of all causes" in str(fit) and "usually rises" not in str(fit)


def test_pooling_survives_a_rival_mode_that_is_absurd_for_the_other_groups():
    frame = bm.example("simulated-countries").sel(age=slice(60, 89)).to_frame()
    frame = frame[frame["year"] == frame["year"].max()]
    small = frame.assign(deaths=(0.1 * frame["deaths"]).round(), exposure=0.1 * frame["exposure"])
    assert bm.Pooled(bm.Gompertz()).fit(bm.read(small), "laplace", seed=0).diagnostics.ok


@pytest.mark.parametrize(
    ("code", "first", "last"),
    [("FRATNP", 1914, 1919), ("FRATNP", 1940, 1946), ("NLD", 1942, 1946), ("SWE", 1772, 1774)],
)
def test_the_year_after_a_war_or_a_famine_is_not_incomplete(real_data, code, first, last):
    frame = bm.read(real_data / "hmd" / code).sel(year=slice(first, last)).to_frame()
    with warnings.catch_warnings(action="error"):
        bm.read(frame)
