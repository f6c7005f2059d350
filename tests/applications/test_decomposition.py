"""`decompose`, against Arriaga's formula and against replacing the rates one by one."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from schedule_forms import abridged

import bayesmort as bm
from bayesmort.cli.app import main
from bayesmort.demography.measures import OF_EVERY_TABLE

SAMPLES = ("chain", "draw")
MEN = bm.example("denmark").sel(sex="male")
EARLY, LATE = MEN.sel(year=1980), MEN.sel(year=2010)
# The identities hold in each draw, so a few are enough.
SHORT = {"seed": 1, "draws": 250}


@pytest.fixture(scope="module")
def years():
    return bm.Siler().fit(MEN.sel(year=[1980, 2010]), **SHORT)


@pytest.fixture(scope="module")
def other():
    return bm.Mixture().fit(LATE, **SHORT)


def arriaga(a, b):
    la, lb, years_a, years_b, later = a["lx"], b["lx"], a["Lx"], b["Lx"], b["Tx"]
    direct = la * (years_b / lb - years_a / la)
    indirect = (later.shift(age=-1) * (la / lb - (la / lb).shift(age=-1))).fillna(0)
    return (direct + indirect) / 1e5


def test_life_expectancy_is_split_as_arriaga_splits_it(years):
    observed = EARLY.life_table(), LATE.life_table()
    fitted = [years.life_table().sel(year=year, drop=True) for year in (1980, 2010)]
    pairs = {
        "data": (bm.decompose(EARLY, LATE, draws=1).squeeze(), observed),
        "their draws": (bm.decompose(EARLY, LATE).mean(SAMPLES), observed),
        "one fit, draw by draw": (bm.decompose(years, year=(1980, 2010)), fitted),
    }
    for name, (found, (a, b)) in pairs.items():
        np.testing.assert_allclose(
            found, (arriaga(a, b) - arriaga(b, a)) / 2, atol=2e-4, err_msg=name
        )


@pytest.mark.parametrize("measure", ["e65", "45q15", *OF_EVERY_TABLE])
def test_the_parts_add_up_and_swapping_changes_only_the_sign(measure, years, other):
    def value(source, **place):
        found = (
            source.probability_of_dying(15, 60) if "q15" in measure else source.measures()[measure]
        )
        return found.sel(place, drop=True)

    cases = [
        (years, other, {"year": (1980, None)}, value(other) - value(years, year=1980)),
        (EARLY, LATE, {}, value(LATE) - value(EARLY)),
    ]
    for a, b, options, expected in cases:
        parts = bm.decompose(a, b, measure, **options)
        np.testing.assert_allclose(parts.sum("age", skipna=False), expected, atol=1e-8)
        swapped = bm.decompose(b, a, measure, **{k: pair[::-1] for k, pair in options.items()})
        np.testing.assert_allclose(swapped, -parts, atol=1e-10)


@cache
def spliced(young, old, cut):
    """The measures of one year's rates below this age, and of another year's from it on."""
    below, above = (MEN.sel(year=y).life_table().to_dataframe()[["mx", "ax"]] for y in (young, old))
    return bm.read(pd.concat([below[:cut], above[cut:]]).reset_index(), last_age="open").measures()


@pytest.mark.parametrize("measure", ["e_dagger", "gini", "entropy", "iqr", "lifespan_sd"])
def test_each_part_is_what_replacing_the_rates_changes(measure):
    def gained(young, old, age):
        before, after = (spliced(young, old, cut)[measure].item() for cut in (age, age + 1))
        return after - before

    parts = bm.decompose(EARLY, LATE, measure, draws=1).squeeze()
    for age in (0, 40, 72, 90):
        expected = (gained(2010, 1980, age) - gained(1980, 2010, age)) / 2
        assert parts.sel(age=age).item() == pytest.approx(expected, abs=1e-6)


def test_a_fit_is_set_beside_grouped_data(years):
    grouped = abridged(LATE.close_at(85))
    parts = bm.decompose(years, grouped, "e_dagger", year=(1980, None))
    assert parts["age"].values.tolist() == grouped.to_frame()["age"].tolist()
    expected = grouped.measures()["e_dagger"].mean() - years.measures()["e_dagger"][..., 0].mean()
    assert parts.sum("age").mean() == pytest.approx(float(expected), abs=1e-3)
    assert len(bm.plot_decomposition(parts).patches) == 19


def test_causes_get_their_own_changes_even_where_they_cancel():
    cells = LATE.close_at(90).to_frame().assign(deaths=lambda x: 1 + x["deaths"])
    shares = {
        2000: {"=a": 0.5, "b": 0.5},
        2010: {"=a": 0.51, "b": np.where(cells["age"] < 60, 0.49, 0.5)},
    }
    table = pd.concat(
        cells.assign(year=year, cause=cause, deaths=share * cells["deaths"])
        for year, own in shares.items()
        for cause, share in own.items()
    )

    def total(rows):
        sums = rows.groupby(["year", "age", "width", "exposure"], as_index=False)["deaths"].sum()
        return bm.read(sums, sex="male")

    data = total(table)
    parts = bm.decompose(data, year=(2000, 2010), causes=table, draws=1).squeeze()
    np.testing.assert_allclose(
        parts.sum("cause"), bm.decompose(data, year=(2000, 2010), draws=1)[0, 0], atol=1e-12
    )
    only_a = bm.read(cells.assign(deaths=1.01 * cells["deaths"], year=2000))
    expected = bm.decompose(data.sel(year=2000), only_a, draws=1).squeeze()
    np.testing.assert_allclose(parts.sel(cause="=a"), expected, rtol=0.02)
    np.testing.assert_allclose(parts.sel(cause="b")[:60], -expected[:60], rtol=0.02)
    np.testing.assert_allclose(parts.sel(cause="b")[60:], 0, atol=1e-4)
    there, back = (bm.decompose(data, year=y, causes=table) for y in ((2000, 2010), (2010, 2000)))
    np.testing.assert_allclose(there, -back, atol=1e-10)
    assert "=a" in [text.get_text() for text in bm.plot_decomposition(there).get_legend().texts]


def test_a_change_in_one_component_is_all_given_to_it(true_mixture, mixture_parameters):
    changes = {"infant": {"eta": 0.01}, "premature": {"alpha": 0.03, "xi_premature": 30}}
    for name, changed in (changes | {"adult": {"omega_adult": 15}}).items():
        other = bm.evaluate(bm.Mixture(), mixture_parameters | changed)
        gap = (other.measures()["e0"] - true_mixture.measures()["e0"]).item()
        parts = bm.decompose(true_mixture, other, by="component").squeeze().to_series()
        assert parts.to_dict() == pytest.approx(dict.fromkeys(parts.index, 0) | {name: gap})


def test_the_parameters_of_two_years_add_up(years):
    parts = bm.decompose(years, measure="gini", year=(1980, 2010), by="parameter")
    gini = years.measures()["gini"]
    np.testing.assert_allclose(parts.sum("parameter"), gini[..., 1] - gini[..., 0], atol=1e-10)
    back = bm.decompose(years, measure="gini", year=(2010, 1980), by="parameter")
    np.testing.assert_allclose(back, -parts, atol=1e-10)


def test_the_command_takes_data_or_saved_fits(years, tmp_path):
    years.save(tmp_path / "fit.nc")
    sources = {"data": ["example:denmark", "--sex", "male"], "fit": [str(tmp_path / "fit.nc")]}
    for name, source in sources.items():
        with pytest.raises(SystemExit, match="0"):
            main(["decompose", *source, "--years", "1980,2010", "--out", str(tmp_path / name)])
        table = pd.read_csv(tmp_path / name / "decomposition.csv")
        gap = MEN.life_table()["ex"].sel(age=0, year=[1980, 2010]).diff("year").item()
        assert table["e0"].sum() == pytest.approx(gap, abs=0.1)
        assert "2010 minus" in (tmp_path / name / "report.html").read_text("utf-8")


def regrouped(data, width):
    cells = data.close_at(90).to_frame()
    sums = cells.groupby(cells["age"] // width * width)[["deaths", "exposure"]].sum()
    return bm.read(sums.reset_index(), last_age="open")


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: bm.decompose(regrouped(EARLY, 3), regrouped(LATE, 5)), "cannot be aligned"),
        (lambda: bm.decompose(EARLY, LATE.sel(age=slice(30, None))), "such as 'e30'"),
        (lambda: bm.decompose(EARLY, LATE.sel(age=slice(30, None)), "gini"), "from_age=30"),
        (lambda: bm.decompose(EARLY, LATE.sel(age=slice(0, 80))), "undefined, because it needs"),
        (lambda: bm.decompose(EARLY, regrouped(LATE, 5), "modal_age"), "no peak"),
        (lambda: bm.decompose(EARLY, LATE, "mode_adult"), "Unknown measure"),
        (lambda: bm.decompose(EARLY, LATE, by="parameter"), "two fits of one law"),
        (lambda: bm.decompose(EARLY), "year=.A, B."),
        (lambda: bm.decompose(MEN, LATE), "Choose one year"),
        (lambda: bm.decompose(MEN, year=(1980, 2030)), "There is no 2030"),
        (lambda: bm.decompose(EARLY, "late.csv"), "not str"),
    ],
)
def test_what_cannot_be_compared_is_refused(ask, message):
    with pytest.raises(bm.DataError, match=message):
        ask()
