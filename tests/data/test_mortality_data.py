import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayesmort import DataError
from bayesmort.data import MortalityData, concat, example, read
from bayesmort.data.serialise import from_dataset, to_dataset


@pytest.fixture(scope="module")
def denmark():
    return example("denmark")


@pytest.fixture(scope="module")
def usa():
    return example("usa").sel(year=[2009, 2010])


def test_examples_are_whole_and_credited(denmark, usa):
    assert denmark.years == tuple(range(1974, 2013))
    assert denmark.to_frame().groupby("sex")["deaths"].sum().tolist() == [1_089_275, 1_130_179]
    assert "Statistics Denmark" in denmark.notes[0]
    assert "Human Mortality Database" in usa.notes[0]
    with pytest.raises(DataError, match="Choose from: denmark, usa"):
        example("../usa")


def test_selection(denmark):
    part = denmark.sel(sex="male", year=slice(2000, 2002), age=slice(30, 32))
    expected = denmark.to_frame().query(
        "sex == 'male' and 2000 <= year <= 2002 and 30 <= age <= 32"
    )
    pd.testing.assert_frame_equal(part.to_frame(), expected.reset_index(drop=True))
    assert denmark.sel(year=np.array([1980, 1990])).years == (1980, 1990)
    assert part.sel(age=[30, 32]).schedules()[0].observed.tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        ({"year": 1900}, "no year 1900. Choose from: 1974-2012"),
        ({"year": [2000, 2050]}, "no year 2050"),
        ({"year": slice(1800, 1810)}, "1974-2012"),
        ({"year": "2000"}, "must be a number"),
        ({"sex": "total"}, "Choose from: female, male"),
        ({"population": "SWE"}, "Choose from: Denmark"),
        ({"cohort": 1950}, "by year, not by cohort"),
        ({"age": 120}, "0-99"),
    ],
)
def test_a_selection_that_is_not_there(denmark, selection, message):
    with pytest.raises(DataError, match=message):
        denmark.sel(**selection)


def test_closing_sums_counts_and_keeps_a_life_tables_e0(denmark, usa):
    one = denmark.sel(sex="male", year=2000)
    last, old = one.close_at(85).to_frame().iloc[-1], one.to_frame().query("age >= 85")
    assert (last["age"], last["width"]) == (85, np.inf)
    assert last[["deaths", "exposure"]].tolist() == pytest.approx(
        old[["deaths", "exposure"]].sum().tolist()
    )
    np.testing.assert_allclose(
        usa.close_at(85).life_table()["ex"], usa.life_table()["ex"][..., :86]
    )
    assert usa.close_at(85).to_frame()["deaths"].sum() == pytest.approx(40_000)
    with pytest.raises(DataError, match="Choose from: 0-99"):
        one.close_at(100)
    with pytest.raises(DataError, match="no open class"):
        one.sel(age=slice(0, 90)).close_at(85)


def test_closing_over_a_missing_cell_is_missing(one):
    one.loc[17, "deaths"] = np.nan
    assert not read(one).close_at(75).schedules()[0].observed[-1]


def test_table_deaths_follow_the_rates_not_the_age_structure():
    frame = pd.DataFrame(
        {"age": ["50", "51", "52+"], "deaths": [200, 2, 8], "exposure": [900, 3, 9]}
    )
    counts, survivors = read(frame).schedules()[0].table_deaths()
    # q = m / (1 + m/2) is 0.2 and 0.5, so 20%, 40% and 40% of the 210 die in the classes.
    assert counts == pytest.approx([42, 84, 84])
    assert survivors == 0
    counts, survivors = read(frame[:2]).schedules()[0].table_deaths()
    assert [*counts, survivors] == pytest.approx(np.array([1, 2, 2]) * 202 / 3)
    counts, survivors = read(frame[:2].drop(columns="exposure")).schedules()[0].table_deaths()
    assert (counts.tolist(), survivors) == ([200, 2], None)


def test_concat(denmark):
    assert concat([denmark.sel(sex="male"), denmark.sel(sex="female")]) == denmark
    with pytest.raises(DataError, match="Duplicate data for Denmark, female, 2000"):
        concat([denmark, denmark.sel(year=2000)])


def test_round_trips(denmark, usa, one, tmp_path):
    mixed = concat([denmark.sel(year=2009), usa])
    for data in (
        mixed,
        read(one[["age", "deaths"]]),
        read(one, year=1900, cohort=True, population="=Ø"),
    ):
        to_dataset(data).to_netcdf(tmp_path / "data.nc", engine="h5netcdf")
        loaded = from_dataset(xr.load_dataset(tmp_path / "data.nc"))
        assert loaded == data
        xr.testing.assert_identical(loaded.life_table(), data.life_table())
        assert pickle.loads(pickle.dumps(data)) == data
        again = MortalityData.from_frame(data.to_frame())
        pd.testing.assert_frame_equal(again.to_frame(), data.to_frame())
    with pytest.raises(DataError, match="damaged"):
        from_dataset(to_dataset(usa).drop_vars("size"))


def test_data_cannot_be_changed_through_what_they_hand_out(one):
    data, before = read(one), one["deaths"].tolist()
    data.schedules()[0].deaths[:] = 0
    frame = data.to_frame()
    frame.loc[:, "deaths"] = 0
    one.loc[:, "deaths"] = 0
    assert data.to_frame()["deaths"].tolist() == before
