"""The measures and the present values, against closed forms, quadrature and published figures."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize

import bayesmort as bm

SAMPLES = ("chain", "draw")
A, B, RATE = 3e-5, 0.1, 0.04
GOMPERTZ = bm.evaluate(bm.Gompertz(), {"a": A, "b": B})
# The Society of Actuaries' Standard Ultimate Life Table.
SULT = bm.evaluate(bm.Makeham(), {"a1": 0.00022, "a2": 2.7e-6, "b2": np.log(1.124)}, first_age=20)


class Constant(bm.HazardLaw):
    parameters = {"rate": bm.Parameter(bm.Prior("HalfNormal", sigma=1))}  # noqa: RUF012

    def hazard(self, age, p, xp):
        return p["rate"] + 0 * age


def survival(age, start=0):
    return np.exp(-A / B * (np.exp(B * age) - np.exp(B * start)))


def by_quadrature(start):
    def integral(function, low=start):
        return integrate.quad(function, low, 130)[0]

    def quantile(share):
        return optimize.brentq(lambda x: 1 - survival(x, start) - share, start, 130)

    years, mode = integral(lambda x: survival(x, start)), np.log(B / A) / B
    e_dagger = integral(lambda x: -survival(x, start) * np.log(survival(x, start)))
    above = np.sqrt(integral(lambda x: 2 * (x - mode) * survival(x, mode), mode))
    return {
        f"e{start}": years,
        "median_age": quantile(0.5),
        "iqr": quantile(0.75) - quantile(0.25),
        "e_dagger": e_dagger,
        "entropy": e_dagger / years,
        "gini": 1 - integral(lambda x: survival(x, start) ** 2) / years,
        "verticalisation": above,
        "horizontalisation": survival(mode - 2 * above, start),
    }


def gompertz_counts(ages, size=1e9):
    limits = list(zip(ages, [*ages[1:], 130], strict=True))
    exposure = [size * integrate.quad(survival, *ends)[0] for ends in limits]
    deaths = [size * (survival(low) - survival(high)) for low, high in limits]
    return bm.read(
        pd.DataFrame({"age": ages, "deaths": deaths, "exposure": exposure}), last_age="open"
    )


def values(measures, names):
    return [float(measures[name].mean()) for name in names]


@pytest.mark.parametrize("start", [0, 50])
def test_gompertz_has_the_measures_that_quadrature_gives(start):
    expected = by_quadrature(start)
    found = values(GOMPERTZ.measures(from_age=start), expected)
    np.testing.assert_allclose(found[:-2], list(expected.values())[:-2], rtol=2e-5)
    np.testing.assert_allclose(found[-2:], list(expected.values())[-2:], rtol=1e-3)
    assert GOMPERTZ.probability_of_dying(15, 60).item() == pytest.approx(1 - survival(60, 15))


@pytest.mark.parametrize("ages", [[*range(101)], [*range(0, 86, 5)]], ids=["single", "abridged"])
def test_observed_deaths_have_them_too_even_with_a_wide_open_class(ages):
    expected = dict(list(by_quadrature(20).items())[:-2])
    found = gompertz_counts(ages).sel(age=slice(20, None)).measures(draws=1)
    np.testing.assert_allclose(values(found, expected), list(expected.values()), rtol=5e-3)


@pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
@pytest.mark.parametrize("kind", ["law", "data"])
def test_a_constant_hazard_has_its_closed_forms_and_no_mode(kind):
    cells = pd.DataFrame({"age": range(10, 61), "deaths": 1e8 * RATE, "exposure": 1e8})
    source = bm.read(cells, last_age="open")
    if kind == "law":
        source = bm.evaluate(Constant(), {"rate": RATE}, first_age=10)
    expected = {"median_age": 10 + np.log(2) / RATE, "iqr": np.log(3) / RATE, "e_dagger": 1 / RATE}
    expected |= {"entropy": 1, "gini": 0.5}
    found = source.measures()
    np.testing.assert_allclose(values(found, expected), list(expected.values()), rtol=5e-4)
    for name in ("modal_age", "verticalisation", "horizontalisation"):
        assert found[name].isnull().all() and "no peak" in found[name].attrs["undefined"]
    forever = 1 / (1 - np.exp(-RATE) / 1.01)
    assert source.annuity(30, interest=0.01).mean() == pytest.approx(forever, rel=5e-4)


def test_the_published_measures_of_real_populations(real_data):
    """From the vignette of the R package LifeIneq, on a later release of the same counts."""
    women = bm.read(real_data / "hmd" / "CAN").sel(sex="female", year=2016).measures(draws=1)
    found = values(women, ["lifespan_sd", "e_dagger", "iqr"])
    np.testing.assert_allclose(found, [14.355, 9.989, 14.629], atol=0.05)
    men = bm.read(real_data / "hmd" / "HUN").sel(sex="male", year=1950)
    # It gives the Gini index of the age at death, and ours is that of the remaining years.
    for age, years, entropy, gini in ((30, 39.7, 0.282, 0.110), (65, 12.5, 0.536, 0.0533)):
        found = values(men.measures(from_age=age, draws=1), ["entropy", "gini"])
        np.testing.assert_allclose(found, [entropy, gini * (age + years) / years], atol=0.003)


def test_the_published_median_and_modal_ages_of_the_united_kingdom(real_data):
    """From the Office for National Statistics' bulletin for 2018 to 2020."""
    tables = bm.read(real_data / "layouts/ons/nationallifetables3yruk.xlsx")
    found = tables.sel(year=tables.years[-1]).measures().squeeze().sel(sex=["male", "female"])
    np.testing.assert_allclose(found["median_age"], [82.3, 85.8], atol=0.06)
    np.testing.assert_allclose(found["modal_age"], [86.7, 89.3], atol=0.3)


def test_sampling_intervals_have_the_width_of_repeated_counts():
    cells, rng = gompertz_counts([*range(0, 91, 5)], 2000).to_frame(), np.random.default_rng(1)
    again = pd.concat(
        cells.assign(year=n, deaths=rng.poisson(cells["deaths"])) for n in range(1500, 1900)
    )
    some = bm.read(again).sel(year=slice(None, 1539))
    truth, drawn = bm.read(again).measures(draws=1), some.measures()
    for name in ("e0", "median_age", "e_dagger", "gini"):
        width = np.sqrt(drawn[name].var(SAMPLES).mean())
        assert float(width) == pytest.approx(float(truth[name].std()), rel=0.12)
    exact = some.life_table()["ex"].sel(age=0)
    np.testing.assert_allclose(drawn["e0"].mean(SAMPLES), exact, atol=0.005)


def test_a_closed_table_gives_what_its_ages_allow():
    data = bm.example("denmark").sel(sex="male", year=2010, age=slice(0, 84))
    found, whole = data.measures(draws=1), bm.example("denmark").sel(sex="male", year=2010)
    assert found["median_age"].item() == pytest.approx(whole.measures(draws=1)["median_age"].item())
    for answer in (found["e_dagger"], found["iqr"]):
        assert answer.isnull().all() and "no rates" in answer.attrs["undefined"]
    assert data.annuity(65, 0.03).attrs["caution"] == "extrapolated from age 85"
    ten_years = [one.annuity(65, 0.03, term=10).mean() for one in (data, whole)]
    assert ten_years[0] == pytest.approx(float(ten_years[1]), abs=1e-4)
    assert len(data.plot()[1].lines) == 1 and len(bm.example("denmark").plot()[0].lines) == 78


def test_the_standard_ultimate_life_table():
    assert SULT.annuity(65, interest=0.05).item() == pytest.approx(13.5498, abs=5e-5)
    years = np.arange(80)
    alive = np.exp(-0.00022 * years - 2.7e-6 * 1.124**45 * (1.124**years - 1) / np.log(1.124))
    paid, dying = alive / 1.05**years, -np.diff(alive) / 1.05 ** years[1:]
    for options, part in (({"term": 10}, slice(10)), ({"deferral": 20, "term": 5}, slice(20, 25))):
        assert SULT.annuity(45, 0.05, **options).item() == pytest.approx(paid[part].sum())
        assert SULT.assurance(45, 0.05, **options).item() == pytest.approx(dying[part].sum())
    assert SULT.annuity(45, 0.05, deferral=20).item() == pytest.approx(paid[20:].sum())
    assert SULT.assurance(45, 0.05).item() == pytest.approx(dying.sum())
    assert SULT.assurance(45, 0).item() == pytest.approx(1)


def test_a_cohorts_annuity_takes_each_age_from_its_own_year():
    men = bm.example("denmark").sel(sex="male")
    qx = men.life_table()["qx"]
    alive = np.cumprod([1, *(1 - qx.sel(age=x, year=1915 + x).item() for x in range(65, 84))])
    expected = (alive / 1.03 ** np.arange(20)).sum()
    found = men.annuity(65, 0.03, term=20, cohort=1915)
    assert found.dims == SAMPLES and found.mean() == pytest.approx(expected, abs=1e-3)
    with pytest.raises(bm.DataError, match=r"followed to 2015\. There are no rates for 2013-2015"):
        men.annuity(65, 0.03, cohort=1915)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: SULT.annuity(65, 3), "0.03 for 3%"),
        (lambda: SULT.annuity(10, 0.03), "starts at age 20"),
        (lambda: SULT.annuity(65, 0.03, term=0), "term must be a whole number"),
        (lambda: SULT.annuity(65, 0.03, cohort=1960), "run of years"),
        (lambda: SULT.measures(from_age=5), "from 20"),
        (lambda: SULT.probability_of_dying(60, 30), "end must be"),
        (lambda: gompertz_counts([0, 5, 10, 15]).measures(from_age=7), "No age group starts at 7"),
    ],
)
def test_questions_that_the_table_cannot_answer_are_refused(ask, message):
    with pytest.raises(bm.DataError, match=message):
        ask()
