"""The point estimate, the decomposition and the messages, none of which needs compiling."""

import numpy as np
import pytest
from old_age.known_surface import YEARS, Truth
from scipy import stats
from typer.testing import CliRunner

import bayesmort as bm
from bayesmort.cli.app import app

TERMS = ["shift", "compression", "remainder"]


def mle(data, **options):
    return bm.LinearDifference(**options).fit(data, "mle")


def path(fit, name):
    return fit.trace["posterior"][name].values[0, 0]


def test_terms_follow_the_papers_formula_and_add_up_to_the_true_change(exact_fit):
    table = exact_fit.decompose_modal_age()
    assert list(table.index) == ["1980-1990", "1990-2000", "2000-2010"]
    for start, (_, row) in zip((1980, 1990, 2000), table.iterrows(), strict=True):
        truth = Truth().terms(start, start + 10)
        assert row[TERMS].sum() == pytest.approx(truth["total"], abs=0.01)
        assert row[list(truth)].to_dict() == pytest.approx(truth, abs=0.01)


def test_a_pure_shift_gives_no_compression():
    truth = Truth(stretch=0)
    table = mle(truth.data(), overdispersion=False).decompose_modal_age("year")
    assert table[["compression", "remainder"]].cumsum().abs().to_numpy().max() < 0.002
    np.testing.assert_allclose(table["shift"], np.diff(truth.s(YEARS)), atol=0.002)


def test_paths_modes_and_rates_are_the_true_ones(exact_fit):
    truth = Truth()
    np.testing.assert_allclose(path(exact_fit, "S"), truth.s(YEARS), atol=0.06)
    np.testing.assert_allclose(path(exact_fit, "g"), truth.g(YEARS), atol=2e-4)
    modes = exact_fit.measures()["modal_age"].values[0, 0]
    np.testing.assert_allclose(modes, [truth.mode(year) for year in YEARS], atol=0.02)
    table = exact_fit.life_table().sel(year=1999, chain=0, draw=0, age=slice(100))
    cells = truth.frame(years=[1999]).iloc[:51]
    np.testing.assert_allclose(table["mx"], cells["deaths"] / cells["exposure"], rtol=1e-3)
    # The hazard is taken as constant within each year of age.
    np.testing.assert_allclose(table["lx"] / 1e5, truth.survival(table["age"], 1999), atol=5e-4)


def test_grouped_ages_and_uneven_years():
    truth, years = Truth(), np.array([1980, 1985, 1986, 1993, 2010])
    fit = mle(truth.data(years=years, starts=range(50, 106, 5)))
    np.testing.assert_allclose(np.diff(path(fit, "S")), np.diff(truth.s(years)), atol=0.02)
    assert list(fit.decompose_modal_age().index) == ["1980-1993", "1993-2010"]
    total = fit.decompose_modal_age([1985, 1993])["total"].item()
    assert total == pytest.approx(truth.mode(1993) - truth.mode(1985), abs=0.01)


def test_missing_years_are_named_and_missing_cells_skipped():
    frame = Truth().frame(years=YEARS[:5])
    frame.loc[(frame["year"] == 1982) | (frame.index % 7 == 3), ["deaths", "exposure"]] = np.nan
    fit = mle(bm.MortalityData.from_frame(frame))
    assert "No data, and so no fit, for: 1982." in fit.notes
    np.testing.assert_allclose(path(fit, "S"), Truth().s(YEARS[[0, 1, 3, 4]]), atol=0.06)


@pytest.mark.parametrize("overdispersion", [False, True])
def test_log_likelihood_is_scipys(overdispersion):
    frame = Truth().frame(3e4, years=YEARS[:4], seed=1)
    frame["deaths"] *= 3  # Triples the variance relative to the mean.
    frame["exposure"] *= 3
    fit = mle(bm.MortalityData.from_frame(frame), overdispersion=overdispersion)
    mean = frame["exposure"] * fit.life_table()["mx"].values.ravel()
    counts = stats.poisson(mean)
    if overdispersion:
        found = path(fit, "overdispersion")
        assert 1.2 < found < 2.6
        counts = stats.nbinom(mean / found, 1 / (1 + found))
    assert fit.max_log_likelihood == pytest.approx(counts.logpmf(frame["deaths"]).sum(), abs=1e-4)


def test_standard_errors_agree_with_the_bootstrap():
    data = Truth().data(3e4, years=YEARS[:3], seed=2)
    model = bm.LinearDifference(overdispersion=False)
    wald, boot = (model.fit(data, "mle", bootstrap=n, seed=1).summary() for n in (0, 60))
    rows = ["g[1980]", "shift[1982]", "level"]
    np.testing.assert_allclose(boot.loc[rows, "sd"], wald.loc[rows, "sd"], rtol=0.3)
    np.testing.assert_allclose(boot["estimate"], wald["mean"])


def test_a_point_forecast_follows_the_drift(exact_fit):
    forecast = exact_fit.forecast(5)
    np.testing.assert_allclose(path(forecast, "g"), Truth().g(np.arange(2011, 2016)), atol=3e-4)


def test_s_is_called_extrapolated_only_when_it_is(exact_fit):
    short = mle(exact_fit.data.sel(age=slice(50, 94), year=slice(1980, 1984)))
    assert "S is extrapolated for 1980-1984" in str(short)
    assert short.decompose_modal_age()["extrapolated"].all()
    assert "extrapolated" not in str(exact_fit)


@pytest.mark.parametrize("ages", [slice(50, 70), slice(92, 110)])
def test_ages_that_miss_the_mode(exact_fit, ages):
    fit = mle(exact_fit.data.sel(age=ages, year=slice(1980, 1984)))
    assert "miss the mode" in str(fit)
    with pytest.raises(bm.DataError, match="miss the mode"):
        fit.decompose_modal_age()


def test_a_hazard_that_does_not_rise():
    frame = Truth().frame(years=YEARS[:3])
    flat = frame.assign(deaths=0.01 * frame["exposure"])
    with pytest.raises(bm.DataError, match="does not rise"):
        mle(bm.MortalityData.from_frame(flat))
    frame.loc[frame.index % 61 < 5, "deaths"] *= 3
    assert "does not rise at the ages 55-59" in str(mle(bm.MortalityData.from_frame(frame)))


def test_all_ages_are_cut_to_adults_and_life_tables_will_do():
    fit = mle(bm.example("usa").sel(sex="male", year=slice(1990, 1994)))
    assert fit.life_table()["age"][0] == 50
    assert "Ages below 50 are left out" in str(fit)
    observed = fit.data.life_table()["ex"].sel(age=65)
    np.testing.assert_allclose(fit.measures()["e65"][0, 0], observed, atol=0.1)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda fit: mle(bm.example("denmark")), "more than one sex"),
        (lambda fit: mle(bm.example("denmark").sel(sex="male", age=slice(30))), "does not rise"),
        (lambda fit: mle(fit.data.sel(year=1990)), "at least two years"),
        (lambda fit: mle(fit.data.sel(age=[60, 61])), "at least 3"),
        (lambda fit: mle(fit.data.to_frame()), "Expected MortalityData"),
        (lambda fit: fit.model.fit(fit.data, "em"), "nuts, laplace, mle"),
        (lambda fit: fit.model.fit(fit.data, bootstrap=5), "point estimates"),
        (lambda fit: bm.LinearDifference(likelihood="multinomial"), "poisson"),
        (lambda fit: bm.LinearDifference(priors={"S": bm.Prior("Exponential", lam=1)}), "g_sd"),
        (lambda fit: fit.decompose_modal_age("month"), "decade"),
        (lambda fit: fit.decompose_modal_age([2000, 1990]), "rising years"),
        (lambda fit: fit.forecast(0), "at least 1"),
        (lambda fit: fit.forecast(2030), "number of years"),
        (lambda fit: fit.forecast(2).posterior_predictive(), "no predictive draws"),
    ],
)
def test_bad_input(exact_fit, attempt, message):
    with pytest.raises(bm.DataError, match=message):
        attempt(exact_fit)


def test_command_line(tmp_path):
    command = "fit linear-difference example:denmark --sex female --years 1999-2003 --method mle"
    result = CliRunner().invoke(app, [*command.split(), "--out", str(tmp_path)])
    assert result.exit_code == 0, result.output
    assert "S is extrapolated" in result.output
    assert "from compression" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "2000-2003" in (tmp_path / "modal_age_by_decade.csv").read_text(encoding="utf-8")
    assert bm.load(tmp_path / "fit.nc").decompose_modal_age().shape[0] == 2


def test_japanese_women_have_the_modal_ages_of_their_data(real_data):
    data = bm.read(real_data / "hmd" / "JPN").sel(sex="female", year=slice(1970, 2010))
    modes = mle(data).measures()["modal_age"].sel(year=[1970, 1990, 2010])
    np.testing.assert_allclose(modes.values.ravel(), [81.6, 87.4, 92.0], atol=0.5)
