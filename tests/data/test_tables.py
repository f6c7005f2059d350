"""What a plain table's columns and labels mean, and how bad ones are refused."""

import numpy as np
import pandas as pd
import pytest

from bayesmort import DataError
from bayesmort.data import MortalityData, read


@pytest.mark.parametrize(
    "names",
    [
        ("Age", "Dx", "Ex"),
        ("AGE", "DX", "EX"),
        ("x", "dx", "ex"),
        ("Age group", "Number of deaths", "Person-years"),
        ("age_group", "Total deaths", "Population"),
        ("Age (years)", "nDx", "nNx"),
    ],
)
def test_usual_column_names(one, save, names):
    assert read(save(one.to_csv(index=False, header=names))) == read(one)


@pytest.mark.parametrize("case", [str, str.upper, str.lower, str.title])
def test_dx_and_ex_of_a_life_table_are_not_counts(one, save, case):
    table = read(one).life_table().to_dataframe()[["mx", "qx", "lx", "dx", "Lx", "Tx", "ex"]]
    data = read(save(table.to_csv(header=[case(name) for name in table])))
    assert not data.has_exposure
    np.testing.assert_allclose(data.life_table()["ex"], table["ex"], atol=1e-6)


def test_columns_named_by_the_user(one):
    renamed = one.set_axis(["Ikä", "Kuolleet", "Väkiluku"], axis=1)
    mapping = {"age": "Ikä", "deaths": "Kuolleet", "exposure": "Väkiluku"}
    assert MortalityData.from_frame(renamed, columns=mapping) == read(one)
    assert read(renamed, columns={name: role for role, name in mapping.items()}) == read(one)


def test_sexes_in_headings(sample, save, assert_is_sample):
    wide = sample.pivot_table(
        ["deaths", "exposure"], ["population", "year", "age"], "sex", sort=False
    )
    assert_is_sample(read(wide))
    flat = wide.swaplevel(axis=1).sort_index(axis=1).reset_index()
    two_rows = ",,,Females,,Males,\npopulation,year,age,deaths,exposure,deaths,exposure\n"
    assert_is_sample(read(save(two_rows + flat.to_csv(index=False, header=False))))


def test_tables_stacked_under_titles(sample, save, assert_is_sample):
    text = "# age, deaths, exposure by sex\n# simulated\n"
    for sex, part in sample.groupby("sex"):
        text += f"{sex.title()}s\n" + part.iloc[:, 2:].to_csv(index=False) + "\n"
    assert_is_sample(read(save(text)), ("sex", "year", "deaths", "exposure"))


def test_numeric_sex_codes_need_the_users_word(sample, assert_is_sample):
    coded = sample.assign(sex=sample["sex"].map({"male": 1, "female": 2}))
    with pytest.raises(DataError, match="sex_codes="):
        read(coded)
    assert_is_sample(read(coded, sex_codes={1: "male", 2: "F"}))


@pytest.mark.parametrize("transpose", [False, True])
def test_matrices(sample, save, transpose):
    males = sample[sample["sex"] == "male"].drop(columns="population")
    paths = {}
    for at, name in enumerate(("deaths", "exposure")):
        matrix = (
            males.pivot_table(name, "age", "year", sort=False)
            .rename_axis(None)
            .rename_axis(None, axis=1)
        )
        paths[name] = save((matrix.T if transpose else matrix).to_csv(), f"{at}.csv")
    assert read(**paths, sex="male") == read(males)
    with pytest.raises(DataError, match="quantity="):
        read(paths["deaths"])


def test_rates_that_could_be_either_or_on_any_scale(one):
    rates = one["deaths"] / one["exposure"]
    unclear = one[["age"]].assign(rate=rates * 1000)
    with pytest.raises(DataError, match=r"rates \(mx\) or probabilities \(qx\).*quantity="):
        read(unclear)
    with pytest.raises(DataError, match="per="):
        read(unclear, quantity="mx")
    labelled = unclear.rename(columns={"rate": "Death rate per 1,000"})
    for data in (read(unclear, quantity="mx", per=1000), read(labelled)):
        np.testing.assert_allclose(data.life_table()["mx"], rates)


def test_a_radix_is_not_a_sample_size(one):
    table = read(one).life_table().to_dataframe()[["lx", "dx"]]
    assumed, given = read(table), read(table, total_deaths=321)
    assert "10,000 deaths are assumed" in " ".join(assumed.notes)
    assert assumed.schedules()[0].table_deaths()[0].sum() == pytest.approx(10_000)
    np.testing.assert_allclose(given.schedules()[0].table_deaths()[0], table["dx"] * 321 / 1e5)


def test_persons_at_risk_give_probabilities_and_keep_the_real_total():
    frame = pd.DataFrame(
        {"age": [0, 1, 5, 60], "at risk": [50, 45, 44, 30], "deaths": [5, 1, 14, 30]}
    )
    data = read(frame)
    np.testing.assert_allclose(data.life_table()["qx"], frame["deaths"] / frame["at risk"])
    np.testing.assert_allclose(data.schedules()[0].table_deaths()[0], frame["deaths"])


@pytest.mark.parametrize(
    ("ages", "widths"),
    [
        ([0, 1, 5, 10, 20, 25, 30], [1, 4, 5, 5, 5, 5, 5, 5]),
        ([0, 1, 10, 15, 20], [1, 4, 5, 5, 5, 5]),
        ([40, 41, 43, 44, 45], [1] * 6),
        ([0, 1, 2, 3, 4, 5, 10, 15], [1] * 5 + [5] * 3),
        ([0, 15, 65], [15, 50, np.inf]),
        ([97, 98, 99, 100], [1, 1, 1, np.inf]),
        (["0-1", "1-5", "5-10", "10 and over"], [1, 4, 5, np.inf]),
        (["0-59", "60-64", ">64"], [60, 5, np.inf]),
    ],
)
def test_widths_and_absent_rows(ages, widths):
    frame = read(pd.DataFrame({"age": ages, "deaths": 2, "exposure": 90})).to_frame()
    assert frame["width"].tolist() == widths
    assert frame["deaths"].isna().sum() == len(widths) - len(ages)


def test_the_last_age_can_be_settled():
    frame = pd.DataFrame({"age": [58, 59, 60], "deaths": 2, "exposure": 90})
    assert "last_age=" in " ".join(read(frame).notes)
    assert read(frame, last_age="open").to_frame()["width"].tolist() == [1, 1, np.inf]


def test_what_is_left_out_or_missing_is_said(save):
    path = save("age,deaths,exposure\n0,-,90\n1-4,.,90\n5+,3,90\nUnknown,7,\n")
    data = read(path)
    assert data.schedules()[0].observed.tolist() == [False, False, True]
    assert "7 deaths" in " ".join(data.notes)
    assert "zero='-'" in " ".join(data.notes)
    assert read(path, zero="-").to_frame()["deaths"][0] == 0


def test_another_dimension_is_named(one):
    causes = pd.concat([one.assign(cause="A"), one.assign(cause="B", deaths=1)])
    with pytest.raises(DataError, match=r"duplicates.*'cause'.*where="):
        read(causes)
    assert read(causes, where={"cause": "A"}) == read(one)


HEADER = "age,deaths,exposure\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "0,-1,9\n1+,1,9", r"Negative value: deaths is -1 at age 0 \(row 2\)"),
        (HEADER + "0,1,0\n1+,1,9", "zero exposure"),
        (HEADER + "0,1,9\n0,1,9", "Rows 2 and 3 are duplicates"),
        (HEADER + "0-4,1,9\n3-9,1,9", "Overlapping ages"),
        (HEADER + "0,1,9\n1-4,1,9\n0-4,5,18", "not the sum"),
        (HEADER + "0,1,9\n1,about 3,9", "Row 3: 'about 3' in column 'deaths'"),
        (HEADER + "0,1,9\nold,3,9", "Row 3: the age 'old'"),
        (HEADER + "0,1,9\n0.5,3,9", "whole years"),
        (HEADER + "0,1,9\n999,3,9", "limit of 150"),
        (HEADER + "0,1,9\n3-Feb,3,9", "'3-Feb' is a date"),
        (HEADER + "0,1,9\n45295,3,9", "'45295' is a date"),
        (HEADER + "0,1,900\n1,3,1,200", "Row 3 does not have one cell for each"),
        (HEADER + '0,1.5,9\n1,"2,5",9', "mix decimal points"),
        (HEADER + "0,90,1\n1,90,1\n2,90,1", "swapped"),
        (HEADER + '0,1,"9\n1,1,9\n2,1,9', "not a number"),
        (HEADER, "No mortality data"),
        ("", "empty"),
        ("age deaths exposure\n0 1 9\n1 9\n2 1 9", "Row 3 does not have one cell"),
        ("age,deaths,n\n0,1,90\n1+,2,90", "'n' may be the deaths' denominator"),
        ("age,qx\n0,4.1\n1,0.3", "per="),
        ("age,lx\n0,1000\n1,900\n2,950", "lx rises"),
        ("age,deaths,at_risk\n0,5,4\n1,1,4", "More deaths than persons at risk"),
        ("age,population\n0,5\n1,4", "only population counts: deaths are missing"),
        ("age,height\n0,50\n1,75", "No mortality data"),
        ("name,price\ntea,3\nrice,2", "No mortality data"),
        ("year,age,deaths\n2019-03,0,5", "the year '2019-03'"),
        ("<!DOCTYPE html><html><form action='/Account/Login'>", "log-in page"),
        ("\x00\x01\x02\x03binary", "not a table"),
    ],
)
def test_bad_input_names_its_cause(save, text, message):
    with pytest.raises(DataError, match=message):
        read(save(text))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"deaths": "dead"}}, "no column 'dead'. Choose from"),
        ({"columns": {"morts": "dead"}}, "Unknown column role"),
        ({"quantity": "qx"}, "does not fit"),
        ({"per": 1000}, "is for mx and qx"),
        ({"total_deaths": 50}, "real counts"),
        ({"total_deaths": -1}, "positive number"),
        ({"sex": "male"}, "select after reading"),
    ],
)
def test_options_that_do_not_fit(sample, options, message):
    with pytest.raises(DataError, match=message):
        read(sample, **options)
