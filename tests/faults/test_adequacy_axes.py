"""Adequacy finds and names a cohort, a year or a population that was planted in simulated data."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

YEARS, AGES = np.arange(2001, 2013), np.arange(60, 90)
LINE = bm.TimeSmoothed(bm.Gompertz(), "polynomial", overdispersion=False)


def surface(factor=lambda cells: 1.0, years=YEARS, populations=("A",), seed=1):
    """Gompertz's law with a steady decline, times a factor in each cell."""
    levels = {"population": populations, "year": years, "age": AGES}
    cells = pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)
    rates = 2e-5 * np.exp(0.1 * (cells["age"] + 0.5) - 0.02 * (cells["year"] - 2000))
    deaths = np.random.default_rng(seed).poisson(2e4 * rates * factor(cells))
    return cells.assign(deaths=deaths, exposure=2e4, sex="male")


def fitted(frame, **options):
    return LINE.fit(bm.MortalityData.from_frame(frame, **options), "mle", seed=1)


def missed(fit, axis):
    return fit.adequacy.misses.query("axis == @axis")["label"].tolist()


def in_five_year_groups(frame):
    keys = ["population", "sex", "year", frame["age"] // 5 * 5]
    return frame.groupby(keys)[["deaths", "exposure"]].sum().assign(width=5).reset_index()


@pytest.fixture(scope="module")
def with_cohort():
    return fitted(surface(lambda cells: 1 + 0.06 * (cells["year"] - cells["age"] == 1930)))


def test_a_cohort_that_the_tests_by_age_overlook_is_named(with_cohort):
    adequacy = with_cohort.adequacy
    assert (adequacy.tests["p_value"].iloc[:4] > 0.0125).all()
    assert adequacy.ok is False and missed(with_cohort, "cohort") == ["1930"]
    r = with_cohort.residuals()["residual"]
    z = float(r.where(r["year"] - r["age"] == 1930).sum()) / np.sqrt(len(YEARS))
    assert f"One cohort is far from the fit: 1930 (z = {z:+.1f})." in adequacy.problems


def test_the_correlations_are_those_of_the_residuals(with_cohort):
    r, tests = with_cohort.residuals()["residual"].values, with_cohort.adequacy.tests
    pairs = {"time": (r[:-1], r[1:]), "diagonal": (r[:-1, :-1], r[1:, 1:])}
    for name, (a, b) in pairs.items():
        own = np.corrcoef(a.ravel(), b.ravel())[0, 1]
        assert tests.loc[f"{name}_correlation", "observed"] == pytest.approx(own, abs=0.01)


def test_a_forecast_keeps_the_names_and_an_earlier_one_its_verdict(with_cohort, tmp_path):
    forecast = with_cohort.forecast(2)
    forecast.save(tmp_path / "forecast.nc")
    assert str(bm.load(tmp_path / "forecast.nc").adequacy) == str(with_cohort.adequacy)
    earlier = forecast.trace["adequacy"].to_dataset().drop_dims("miss").isel(test=slice(4))
    assert type(forecast.adequacy)._of_group(earlier).ok


def test_a_year_is_named_for_its_level_or_for_its_pattern():
    def factor(cells):
        pattern = (cells["year"] == 2009) * 0.15 * (-1.0) ** cells["age"]
        return 1 + 0.05 * (cells["year"] == 2004) + pattern

    fit = fitted(surface(factor))
    assert set(missed(fit, "year")) == {"2004", "2009"}
    assert "2004 (z = +" in str(fit.adequacy) and "2009 (scattered)" in str(fit.adequacy)


def test_the_diagonals_of_cohort_data_are_calendar_years():
    frame = surface(lambda cells: 1 + 0.1 * (cells["year"] + cells["age"] == 2080))
    fit = fitted(frame.assign(year=frame["year"] - 100).rename(columns={"year": "cohort"}))
    assert missed(fit, "year") == ["1980"] and not missed(fit, "cohort")


def test_age_groups_have_cohorts_only_if_the_years_are_as_far_apart():
    def factor(cells):
        return 1 + 0.06 * (cells["year"] - cells["age"] // 5 * 5 == 1930)

    fit = fitted(in_five_year_groups(surface(factor, years=np.arange(1990, 2016, 5))))
    assert missed(fit, "cohort")[0] == "1926-1930"
    tests = fitted(in_five_year_groups(surface(years=YEARS[:4]))).adequacy.tests
    assert "worst_year" in tests.index and not tests.index.str.contains("cohort|diagonal").any()


def test_an_area_and_its_year_are_named():
    def factor(cells):
        return 1 + 0.2 * (-1.0) ** cells["age"] * (cells["population"] == "C") * (cells["year"] % 2)

    frame = surface(factor, years=[2010, 2011], populations=list("ABCDEFGH"))
    fit = bm.Latent().fit(bm.MortalityData.from_frame(frame), "laplace", seed=1, draws=250)
    assert missed(fit, "schedule") == ["C in 2011"] and missed(fit, "population") == ["C"]
    assert fit.plot_residuals().get_title("left") == "8 groups together"
    axes = fit.plot_residuals(year=2011)
    assert [label.get_text() for label in axes.get_xticklabels()] == list("ABCDEFGH")
    assert fit.plot_residuals(year=2011, group="C").get_title("left") == "C, 2011"


def test_residuals_are_drawn_as_a_surface_or_for_a_named_year(with_cohort):
    mesh = with_cohort.plot_residuals().collections[0]
    np.testing.assert_allclose(mesh.get_array(), with_cohort.residuals()["residual"].T)
    assert mesh.get_coordinates()[0, [0, -1], 0].tolist() == [2000.5, 2012.5]
    assert with_cohort.plot_residuals(year=2003).get_title("left") == "A, male, 2003"
    with pytest.raises(bm.DataError, match="has no 1990"):
        with_cohort.plot_residuals(year=1990)


def test_england_and_wales_miss_the_cohorts_of_1919_and_1920(real_data):
    men = bm.read(real_data / "hmd" / "GBRTENW").sel(sex="male", year=slice(1991, 2005))
    model = bm.TimeSmoothed(bm.Flexible(bm.Gompertz()))
    fit = model.fit(men.sel(age=slice(65, 90)), "laplace", seed=1, draws=250)
    assert set(missed(fit, "cohort")[:2]) == {"1919", "1920"}
    assert "along the diagonals" in str(fit.adequacy)
