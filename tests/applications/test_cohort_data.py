import numpy as np
import pandas as pd
import pytest

import bayesmort as bm


@pytest.fixture(scope="module")
def lives():
    """Simulated people born evenly over 1950-59, with a hazard of 0.05 plus 0.01 a cohort."""
    rng = np.random.default_rng(1)
    born = rng.uniform(1950, 1960, 400_000)
    return born, rng.exponential(1 / (0.05 + 0.01 * (np.floor(born) - 1950)))


@pytest.fixture(scope="module")
def triangles(lives):
    born, span = lives
    people = pd.DataFrame({"year": born + span, "age": span, "cohort": born}).astype(int)
    return people[people["year"] <= 1969].value_counts().rename("deaths").reset_index()


@pytest.fixture(scope="module")
def januaries(lives):
    born, span = lives
    rows = [
        (year, age, np.sum((np.floor(year - born) == age) & (born + span > year)))
        for year in range(1950, 1971)
        for age in range(20)
    ]
    return pd.DataFrame(rows, columns=["year", "age", "population"])


def test_triangles_give_each_cohorts_own_deaths_and_person_years(lives, triangles, januaries):
    data = bm.cohorts.from_triangles(triangles, january_population=januaries)
    cohort = data.sel(cohort=1955).schedules()[0].trimmed()
    span = lives[1][np.floor(lives[0]) == 1955]
    # Only half of the cohort had turned 15 by the end of 1969, and none had finished age 14.
    assert data.time_name == "cohort" and cohort.age.tolist() == list(range(14))
    np.testing.assert_array_equal(cohort.deaths, np.histogram(span, range(15))[0])
    person_years = np.clip(span[:, None] - cohort.age, 0, 1).sum(axis=0)
    np.testing.assert_allclose(cohort.exposure, person_years, rtol=0.003)


def test_triangles_take_exposures_by_triangle(triangles):
    exposure = triangles.assign(exposure=20 * triangles["deaths"]).drop(columns="deaths")
    cohort = bm.cohorts.from_triangles(triangles, exposure=exposure).sel(cohort=1955)
    np.testing.assert_allclose(cohort.schedules()[0].trimmed().rates(), 0.05)


def test_bad_triangles_are_refused(triangles, januaries):
    with pytest.raises(bm.DataError, match="count the survivors"):
        bm.cohorts.from_triangles(triangles)
    for table, message in (
        (triangles.drop(columns="cohort"), "use from_periods"),
        (triangles.assign(cohort=triangles["cohort"] - 3), "no Lexis triangle"),
        (triangles.assign(deaths=-triangles["deaths"]), "Negative"),
        (triangles.query("year - age == cohort"), "Only one of the two"),
    ):
        with pytest.raises(bm.DataError, match=message):
            bm.cohorts.from_triangles(table, january_population=januaries)


def test_periods_give_half_of_two_years_and_nothing_later():
    periods = bm.example("denmark").sel(sex="male", year=slice(None, 2000))
    cohort = bm.cohorts.from_periods(periods).sel(cohort=1940).schedules()[0].trimmed()
    both = periods.sel(year=[1990, 1991], age=50).to_frame()
    assert (cohort.age[0], cohort.age[-1]) == (34, 59)
    assert cohort.deaths[cohort.age == 50] == both["deaths"].mean()
    assert cohort.exposure[cohort.age == 50] == both["exposure"].mean()


def test_a_periods_wide_open_class_is_no_cohorts():
    periods = bm.example("denmark").sel(sex="male").close_at(85)
    assert bm.cohorts.from_periods(periods).to_frame()["age"].max() == 84


def test_periods_that_hold_no_cohort_are_refused():
    with pytest.raises(bm.DataError, match="two consecutive"):
        bm.cohorts.from_periods(bm.example("denmark").sel(year=[1990, 1995]))
    with pytest.raises(bm.DataError, match="deaths and exposures"):
        bm.cohorts.from_periods(bm.example("usa"))


def test_periods_agree_with_the_hmds_cohort_rates(real_data):
    folder, chosen = real_data / "hmd" / "DNK", {"sex": "male", "cohort": 1930, "age": slice(0, 84)}
    ours = bm.cohorts.from_periods(bm.read(folder)).sel(**chosen).life_table()
    theirs = bm.read(folder, cohort=True).sel(**chosen).life_table()
    np.testing.assert_allclose(ours["lx"], theirs["lx"], atol=600)


def test_hmd_triangles_agree_with_the_diagonals(real_data):
    folder = real_data / "layouts" / "hmd_australia_2019"
    exact = bm.cohorts.from_triangles(
        folder / "Deaths_lexis.txt", january_population=folder / "Population.txt"
    )
    chosen = {"population": "AUS", "sex": "female", "cohort": 1930, "age": slice(0, 84)}
    rough = bm.cohorts.from_periods(bm.read(folder))
    tables = [data.sel(**chosen).life_table()["lx"] for data in (exact, rough)]
    np.testing.assert_allclose(*tables, rtol=0.01)


def test_survivors_of_the_births_are_censored():
    data = bm.cohorts.from_births(1000, {"0": 50, "1-4": 0, "5-59": 200}, sex="male", cohort=1940)
    counts, survivors = data.schedules()[0].table_deaths()
    np.testing.assert_allclose([*counts, survivors], [50, 0, 200, 750])
    assert data.years == (1940,) and "750 with no recorded death" in data.notes[0]


@pytest.mark.parametrize(
    ("births", "deaths", "message"),
    [
        (100, [60, 30, 20], r"More deaths \(110\) than births \(100\)"),
        (0, [1, 2], "positive"),
        (100, [1, -2], "not negative"),
        (100, [1, np.nan], "must be a number"),
        (100, ["few", "many"], "must be numbers"),
        (100, {"0": 1, "5-9": 2, "15-19": 1}, "gap"),
        (100, {"0": 1, "1+": 2}, "open class"),
        (100, {1940: 1, 1941: 2}, "no age"),
    ],
)
def test_impossible_births_and_deaths_are_refused(births, deaths, message):
    with pytest.raises(bm.DataError, match=message):
        bm.cohorts.from_births(births, deaths)
