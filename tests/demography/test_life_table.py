"""Life tables against published ones, against closed forms, and through round trips."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

from bayesmort import DataError
from bayesmort.data import example, read
from bayesmort.demography.life_table import infant_ax, life_table_from_rates
from bayesmort.demography.old_age import smooth_old_ages

seeded = settings(derandomize=True, deadline=None, max_examples=40, database=None)


def hmd_table(path):
    return pd.read_csv(path, sep=r"\s+", skiprows=2)


@pytest.fixture(scope="module")
def denmark():
    return example("denmark").sel(year=[1974, 2012])


def test_australian_tables(real_data):
    folder = real_data / "layouts/hmd_australia_2019"
    data = read(folder)
    e0 = data.life_table()["ex"].sel(age=0).T
    np.testing.assert_allclose(e0, hmd_table(folder / "E0per.txt").iloc[:, 1:], atol=0.01)
    for grid in ("1x1", "5x1"):
        table = data.sel(sex="male").life_table(abridged=grid == "5x1")
        printed = hmd_table(folder / f"mltper_{grid}.txt")
        for name, tolerance in {"qx": 2e-3, "lx": 1, "ax": 0.02, "ex": 0.02}.items():
            np.testing.assert_allclose(table[name].values.ravel(), printed[name], atol=tolerance)


def test_published_abridged_tables(real_data):
    path = real_data / "reference/lifetable_un1982_p34.csv"
    table = read(path, sex="male").life_table(a0="coale-demeny")
    np.testing.assert_allclose(table["ex"], pd.read_csv(path)["ex"], atol=0.02)
    # This table's e0 rests on q0 = 0.1, not on its own infant deaths, so it is compared from 1.
    path = real_data / "reference/lifetable_pas_ltpopdth.csv"
    np.testing.assert_allclose(
        read(path).life_table()["ex"][1:], pd.read_csv(path)["ex"][1:], atol=0.05
    )


def test_a_constant_rate_gives_the_exponential_table():
    age = np.arange(20, 90, 10)
    table = life_table_from_rates(np.full((2, 7), [[0.01], [0.5]]), age, [*[10] * 6, np.inf])
    np.testing.assert_allclose(table["lx"], 1e5 * np.exp(-np.outer([0.01, 0.5], age - 20)))
    np.testing.assert_allclose(table["ex"], np.full((2, 7), [[100], [2]]))


@pytest.mark.parametrize(
    ("rule", "sex", "expected"),
    [
        ("andreev-kingkade", "male", [0.129336, 0.191331, 0.29915]),
        ("andreev-kingkade", "female", [0.128477, 0.240715, 0.31411]),
        ("coale-demeny", "male", [0.07184, 0.1792, 0.33]),
        ("coale-demeny", "female", [0.081, 0.193, 0.35]),
    ],
)
def test_a0(rule, sex, expected):
    np.testing.assert_allclose(infant_ax([0.01, 0.05, 0.2], sex, rule), expected, atol=1e-6)


def test_a0_of_both_sexes_is_weighted_by_infant_deaths():
    frame = pd.DataFrame(
        {"sex": ["f", "m", "t"], "deaths": [10, 200, 210], "exposure": [1e3, 1e3, 2e3]}
    )
    data = read(pd.concat([frame.assign(age="0"), frame.assign(age="1+")])).sel(sex="total")
    assert data.life_table()["ax"][0] == pytest.approx((10 * 0.128477 + 200 * 0.29915) / 210)


def test_the_kannisto_fit_is_the_poisson_maximum():
    age, exposure = np.arange(80, 111), 5000 * 0.75 ** np.arange(31)
    deaths = np.random.default_rng(1).poisson(exposure * special.expit(-2.6 + 0.12 * (age - 80)))

    def rates(curve):
        return special.expit(curve[0] + curve[1] * (age - 79.5))

    def loss(curve):
        return np.sum(exposure * rates(curve) - deaths * np.log(rates(curve)))

    best = optimize.minimize(loss, [-2, 0.1], method="Nelder-Mead", tol=1e-9).x
    smoothed = smooth_old_ages(age, deaths.astype(float), exposure, 90)
    np.testing.assert_allclose(
        smoothed, np.where(age < 90, deaths / exposure, rates(best)), rtol=1e-5
    )


def test_selecting_a_sex_does_not_change_its_table(denmark):
    both, women = denmark.life_table(), denmark.sel(sex="female", year=1974)
    assert both["ex"].dims == ("sex", "year", "age")
    assert women.life_table()["ex"].dims == ("age",)
    np.testing.assert_array_equal(women.life_table()["mx"], both["mx"].sel(sex="female", year=1974))
    frame = women.to_frame()
    np.testing.assert_allclose(
        women.life_table(smooth=False)["mx"], frame["deaths"] / frame["exposure"]
    )


def test_gaps_are_bridged_and_said_and_a_cut_table_has_no_ex(denmark):
    one = denmark.sel(sex="male", year=2012)
    gap = one.sel(age=[age for age in range(100) if age != 60]).life_table()
    assert gap["ex"].values[0] == pytest.approx(one.life_table()["ex"].values[0], abs=0.03)
    assert "interpolated" in gap.attrs["notes"]
    assert one.sel(age=slice(0, 70)).life_table()["ex"].isnull().all()
    with pytest.raises(DataError, match="open last class"):
        read(one.sel(age=slice(0, 70)).to_frame().drop(columns="exposure")).life_table()


@pytest.mark.parametrize("seed", range(5))
def test_a_village_has_a_finite_table(denmark, seed):
    frame = denmark.sel(sex="male", year=2012).to_frame()
    share = 30 / frame["deaths"].sum()
    frame["deaths"] = np.random.default_rng(seed).poisson(frame["deaths"] * share)
    frame["exposure"] *= share
    for columns in (["age", "deaths", "exposure"], ["age", "deaths"]):
        table = read(frame[columns]).life_table()
        assert 65 < table["ex"][0] < 95
        assert table["dx"].sum() == pytest.approx(100_000)


@st.composite
def schedules(draw, highest_rate):
    widths = draw(st.lists(st.sampled_from([1, 4, 5, 10]), min_size=2, max_size=8))
    age = draw(st.sampled_from([0, 1, 30])) + np.cumsum([0, *widths])
    rate = st.just(0.0) | st.floats(1e-6, highest_rate)
    mx = [*(draw(rate) for _ in widths), draw(st.floats(0.01, 1))]
    return np.array(mx), age, np.array([*widths, np.inf]), draw(st.sampled_from(["male", "total"]))


@settings(seeded, max_examples=200)
@given(schedules(highest_rate=50))
def test_probabilities_are_probabilities_at_any_rate(schedule):
    table = life_table_from_rates(*schedule)
    assert ((table["qx"] >= 0) & (table["qx"] <= 1)).all()
    assert ((table["ax"] >= 0) & (table["ax"] <= schedule[2])).all()
    assert table["dx"].sum() == pytest.approx(100_000)
    np.testing.assert_allclose(table["dx"], table["mx"] * table["Lx"], atol=1e-6)


@seeded
@given(schedules(highest_rate=0.2), st.sampled_from(["mx", "qx", "lx", "dx"]))
def test_any_one_column_gives_the_others_back(schedule, column):
    _, age, width, sex = schedule
    table = life_table_from_rates(*schedule)
    frame = pd.DataFrame({"age": age, "width": width, "sex": sex, column: table[column]})
    again = read(frame).life_table()
    for name in ("qx", "lx", "dx"):
        np.testing.assert_allclose(again[name], table[name], rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(again["mx"][:-1], table["mx"][:-1], rtol=1e-3, atol=1e-9)
