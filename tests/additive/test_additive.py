"""What the additive family finds in tables whose truth is known, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize
from simulated_table import (
    ABOUT,
    AREAS,
    LEVELS,
    PAIRS,
    SEX_GAP,
    YEARLY_FALL,
    cohort_wave,
    read,
    table,
)

import bayesmort as bm
from bayesmort.cli.app import main
from bayesmort.models.additive import prepared

SAMPLES = ("chain", "draw")
QUICK = {"seed": 1, "draws": 200}
ROWS = table(range(2001, 2014))
DATA = read(ROWS.query("year <= 2010"))
MEN = read(table(range(2001, 2016), range(60, 75), 2e5, ["C"], cohorts=True).query("sex == 'male'"))


@pytest.fixture(scope="module")
def fit():
    return bm.Additive(neighbours=PAIRS).fit(DATA, "laplace", **QUICK)


def covered(draws, truth):
    low, high = draws.quantile([0.025, 0.975], SAMPLES)
    return float(((low < truth) & (truth < high)).mean())


def truth(rows):
    return rows.set_index(["population", "sex", "year", "age"])["truth"].to_xarray()


def test_the_usual_terms_suit_the_data_and_find_the_truth(fit):
    assert fit.model.formula == "age*sex*year + cohort*sex + population*(age + sex + year)**2"
    assert fit.model.formula in str(fit) and "These have no neighbour: 'G'." in fit.notes
    assert fit.diagnostics.ok and fit.adequacy.ok
    assert covered(fit.rates(), truth(ROWS)) > 0.93
    assert float(abs(np.log(fit.rates().mean(SAMPLES) / truth(ROWS))).mean()) < 0.012
    np.testing.assert_allclose(fit.term("population").mean(SAMPLES), LEVELS, atol=0.015)
    assert float(fit.term("sex").diff("sex").mean()) == pytest.approx(SEX_GAP, abs=0.015)
    assert float(fit.term("year").diff("year").mean()) == pytest.approx(-YEARLY_FALL, abs=0.003)


def test_the_forecast_holds_the_truth_and_keeps_the_areas_together(fit):
    assert covered(fit.forecast(3).rates(), truth(ROWS)) > 0.9
    log_rates = np.log(fit.forecast(80).rates(sex="male")).mean("age")
    spread = log_rates.std(SAMPLES)
    gaps = (log_rates - log_rates.mean("population")).std(SAMPLES).max("population")
    assert spread.isel(year=-1).min() > 4 * gaps.isel(year=-1)
    assert gaps.isel(year=-1) < 1.3 * gaps.isel(year=50)


def test_a_part_of_the_rates_has_the_same_draws(fit):
    whole = fit.rates().sel(population="B", year=2004)
    xr.testing.assert_allclose(fit.rates(population="B", year=2004).squeeze(), whole, rtol=1e-6)


def test_the_terms_add_up_to_the_log_rates():
    model = bm.Additive(
        "age*sex*year + population*age + income", covariates=ABOUT, overdispersion=False
    )
    fit = model.fit(DATA, "laplace", seed=1, draws=10)
    income = fit.term("income")
    standard = ((ABOUT["income"] - ABOUT["income"].mean()) / income.attrs["step"]).rename_axis(
        "population"
    )
    names = ["age", "sex", "year", "sex:age", "age:year", "sex:year", "age:sex:year", "population"]
    total = sum(map(fit.term, [*names, "population:age"])) + income * standard.to_xarray()
    xr.testing.assert_allclose(total.transpose(*fit.rates().dims), np.log(fit.rates()), atol=1e-4)
    assert float(abs(fit.term("age:year").mean("age")).max()) < 1e-6
    assert "mean over year and over age" in fit.term("age:year").attrs["not_identified"]


def test_covariates_give_rate_ratios_and_predict_an_area_without_data():
    rows = table(range(2001, 2003))
    rows.loc[rows["population"] == "F", "deaths"] = np.nan
    about = ABOUT.assign(poverty=LEVELS * 100)[["poverty", "coast"]]
    fit = bm.Additive("age + sex + year + poverty + coast", covariates=about).fit(
        read(rows), "laplace", **QUICK
    )
    poverty = fit.term("poverty")
    assert float(poverty.mean()) / poverty.attrs["step"] == pytest.approx(0.01, rel=0.1)
    assert fit.term("coast")["category"].values.tolist() == ["yes", "no"]
    assert float(abs(fit.term("coast").mean(SAMPLES)).max()) < 0.015
    np.testing.assert_allclose(
        fit.rates(population="F").mean(SAMPLES).squeeze(),
        truth(rows).sel(population="F"),
        rtol=0.06,
    )
    assert any("no data" in note and "F" in note for note in fit.notes)


@pytest.mark.parametrize(
    "model",
    [
        bm.Additive(),
        bm.APC(),
        bm.TimeSmoothed(bm.Flexible(), cohorts=True),
    ],
    ids=repr,
)
def test_cohort_effects_are_found_and_carried_forward(model):
    fit = model.fit(MEN.sel(year=slice(2012)), "laplace", **QUICK)
    assert fit.adequacy.ok
    ahead = np.log(fit.forecast(3).rates()).mean(SAMPLES).sel(year=2015, age=slice(63, 74))
    wave = cohort_wave(2015 - ahead["age"].values)
    error = ahead - 0.1 * ahead["age"] - wave
    assert float(error.std()) < 0.4 * wave.std()


@pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")
def test_lee_carter_follows_cohorts_only_with_its_cohort_term():
    verdicts, errors = [], []
    for cohorts in (False, True):
        fit = bm.LeeCarter(cohorts=cohorts).fit(MEN.sel(year=slice(2012)), "laplace", **QUICK)
        ahead = np.log(fit.forecast(3).rates()).mean(SAMPLES).sel(year=2015)
        verdicts.append(fit.adequacy.ok)
        errors.append((ahead - 0.1 * ahead["age"] - cohort_wave(2015 - ahead["age"])).std())
    assert verdicts == [False, True] and errors[1] < errors[0] / 2


def test_the_cohorts_line_goes_to_the_years_and_ages_and_young_cohorts_shrink():
    fit = bm.APC().fit(MEN, "laplace", **QUICK)
    cohort, rates = fit.term("cohort"), fit.rates()
    assert "Read only departures from a line" in cohort.attrs["not_identified"]
    born = rates["year"] - rates["age"]
    total = fit.term("age") + fit.term("year") + cohort.sel(cohort=born).drop_vars("cohort")
    xr.testing.assert_allclose(total.transpose(*rates.dims), np.log(rates), atol=1e-4)
    assert float(cohort.sel(cohort=slice(1932, 1950)).std(SAMPLES).max()) < 0.01
    later = fit.forecast(150).trace["posterior"]["cohort_effect"].isel(cohort=-1)
    assert abs(float(later.mean())) < 0.15 * float(later.std())


def test_with_vague_priors_m7_is_the_maximum_of_the_likelihood():
    rows = MEN.to_frame()
    age, years = rows["age"].to_numpy() - 67, pd.get_dummies(rows["year"]).to_numpy(float)
    cohorts = pd.get_dummies(rows["year"] - rows["age"]).to_numpy(float)
    design = np.linalg.svd(
        np.hstack([*(years * age[:, None] ** k for k in range(3)), cohorts]), False
    )[0][:, :-3]

    def gradient(x):
        return design.T @ (rows["deaths"] - rows["exposure"] * np.exp(design @ x))

    best = optimize.root(gradient, design.T @ np.log(rows["deaths"] / rows["exposure"])).x
    fit = bm.M7(priors=dict.fromkeys(bm.M7().priors, 1.0)).fit(MEN, "laplace", **QUICK)
    np.testing.assert_allclose(
        np.log(fit.rates()).mean(SAMPLES).values.ravel(), design @ best, atol=0.003
    )


def test_loo_prefers_the_model_with_cohorts():
    rows = table(range(2001, 2016), range(60, 75), 1e4, ["C"], cohorts=True)
    men = read(rows.query("sex == 'male'"))
    fits = {name: bm.MODELS[name]().fit(men, "laplace", seed=1) for name in ("cbd", "apc")}
    assert list(bm.compare(fits).index) == ["apc", "cbd"]


def test_a_back_test_of_closed_ages_scores_the_years_lived_within_them():
    scores = bm.M7().backtest(MEN, 2013, method="laplace", **QUICK)
    rows = MEN.sel(year=2015).to_frame()
    rates = (rows["deaths"] / rows["exposure"]).to_numpy()
    lived = (np.exp(rates - rates.cumsum()) * -np.expm1(-rates) / rates).sum()
    assert float(scores["observed"].sel(year=2015)) == pytest.approx(lived, abs=0.003)
    assert float(abs(scores["error"]).max()) < 0.15
    own, plain = scores["log_rate_error"].sel(forecaster=["m7", "lee-carter"]).mean("year")
    assert own < plain


def test_a_shock_is_followed_and_not_carried_forward():
    rows = ROWS.query("population == 'A'").copy()
    rows.loc[rows["year"] == 2012, "deaths"] = (1.5 * rows["deaths"]).round()
    fit = bm.Additive("age + sex + year").fit(read(rows.query("year < 2013")), "laplace", **QUICK)
    assert any(note.startswith("Shock years") and "2012" in note for note in fit.notes)
    known = truth(rows).squeeze(drop=True)
    assert float((fit.rates() / known).sel(year=2012).mean()) == pytest.approx(1.5, abs=0.05)
    assert float((fit.forecast(1).rates() / known).mean()) == pytest.approx(1, abs=0.05)


def test_the_age_term_can_be_a_law_or_a_standard():
    few = read(table([2001], size=300, areas=["A", "B"]))
    law = bm.Additive("age*sex + population", age=bm.Gompertz()).fit(few, "laplace", **QUICK)
    assert float(abs(law.term("age").diff("age").diff("age")).max()) < 2e-3
    bent = table([2001], size=1e7, areas=["A"]).query("sex == 'male'")
    bent["deaths"] *= np.where(bent["age"] == 65, 2, 1)
    standard = bm.Additive("age + sex", age=read(bent)).fit(few, "laplace", **QUICK)
    curve = standard.term("age").mean(SAMPLES)
    assert float(curve.sel(age=65) - curve.sel(age=[64, 66]).mean()) == pytest.approx(
        np.log(2), abs=0.03
    )


class FromYear(bm.terms.Basis):
    def columns(self, levels):
        return (levels.labels >= 2007)[:, None]


@pytest.mark.filterwarnings("ignore:The deaths of 2007")
def test_a_term_of_ones_own_is_fitted_forecast_and_saved(tmp_path):
    rows = ROWS.query("population == 'A'").copy()
    rows.loc[rows["year"] >= 2007, "exposure"] *= np.exp(0.2)
    terms = {
        "ban": bm.terms.Effect("ban", [FromYear("year")], 1.0),
        "year": bm.terms.Effect("drift", [bm.terms.Polynomial("year")], 0.1),
    }
    bm.Additive("age + sex + year + ban", terms=terms).fit(read(rows), "laplace", **QUICK).save(
        tmp_path / "fit.nc"
    )
    fit = bm.load(tmp_path / "fit.nc")
    assert fit.summary().loc["ban_effect", "mean"] == pytest.approx(-0.2, abs=0.04)
    ratio = fit.forecast(1).rates().values / fit.rates(year=2013).values
    assert ratio.mean() == pytest.approx(np.exp(-YEARLY_FALL), abs=0.01)


@pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")
def test_a_factor_that_cannot_be_imported_reaches_the_chains():
    class InANotebook(FromYear):
        pass

    ban = bm.terms.Effect("ban", [InANotebook("year")], 1.0)
    fit = bm.Additive("age + ban", terms={"ban": ban}).fit(MEN, seed=1, draws=30, chains=2)
    assert fit.summary().loc["ban_effect", "upper95"] < 0


def test_the_recommended_forecast_takes_many_populations():
    found = bm.forecast(DATA.sel(age=slice(60, 62)), 2, method="laplace", **QUICK)
    assert isinstance(found.model, bm.Additive)
    assert covered(found.rates(), truth(ROWS)) > 0.9


@pytest.mark.parametrize("flags", [[], ["--no-cohort-effects"]])
def test_the_forecast_has_cohorts_unless_they_are_turned_off(flags, tmp_path):
    MEN.to_frame().to_csv(tmp_path / "men.csv", index=False)
    given = [tmp_path / "men.csv", "--method", "laplace", "--draws", 50, "--horizon", 1, *flags]
    with pytest.raises(SystemExit):
        main(["forecast", *map(str, given), "--out", str(tmp_path / "out")])
    assert bm.load(tmp_path / "out" / "fit.nc").model.cohorts == (not flags)


def test_terms_and_surfaces_are_plotted(fit):
    assert [ax.get_title("left") for ax in fit.plot_terms(["cohort", "population"])] == [
        "cohort",
        "population",
    ]
    falls = fit.plot_lexis("improvement", sex="male").collections[0].get_array()
    assert falls.shape == (10, 9) and falls.mean() == pytest.approx(100 * YEARLY_FALL, abs=0.4)
    rates = fit.forecast(3).plot_lexis(population="A", sex="male").collections[0].get_array()
    np.testing.assert_allclose(rates.T, truth(ROWS).sel(population="A", sex="male"), rtol=0.06)


def test_neighbours_match_labels_whose_accents_are_separate_characters():
    data = read(ROWS.query("year == 2001").replace({"population": {"A": "\u00c5"}}))
    model = bm.Additive(neighbours=PAIRS.replace("A", "A\u030a"))
    notes = model.fit(data, "prior", draws=10).notes
    assert "These have no neighbour: 'G'." in notes


def test_the_command_reads_neighbours_with_codes_and_an_island(tmp_path):
    codes = {name: f"0{at}" for at, name in enumerate(AREAS)}
    DATA.sel(year=2001).to_frame().replace({"population": codes}).to_csv(
        tmp_path / "d.csv", index=False
    )
    pairs = pd.concat([PAIRS, pd.DataFrame([("G", None), ("A", "far away")])]).replace(codes)
    pairs.to_csv(tmp_path / "n.csv", sep=";", index=False, header=["area", "neighbour"])
    flags = [
        "--formula",
        "age + sex + population",
        "--neighbours",
        tmp_path / "n.csv",
        "--set",
        "age=gompertz",
    ]
    with pytest.raises(SystemExit) as stop:
        main(
            [
                str(x)
                for x in (
                    "fit",
                    "additive",
                    tmp_path / "d.csv",
                    *flags,
                    "--method",
                    "laplace",
                    "--out",
                    tmp_path / "out",
                )
            ]
        )
    assert not stop.value.code
    fit = bm.load(tmp_path / "out" / "fit.nc")
    assert "population_neighbours_sd" in fit.summary().index
    assert any("lack these neighbours" in note and "far away" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: bm.Additive("age + yaer"), "Unknown name 'yaer'.*Did you mean 'year'"),
        (lambda: bm.Additive("deaths ~ age"), "several parts"),
        (lambda: bm.Additive("age +* sex"), "cannot be read"),
        (lambda: bm.Additive("age + log(year)"), "plain names"),
        (lambda: bm.Additive("year:cohort"), "fix the age"),
        (lambda: bm.Additive("population:income", covariates=ABOUT), "only one value"),
        (lambda: bm.Additive("age", neighbours=PAIRS), "neighbours= needs a term for population"),
        (lambda: bm.Additive("age", covariates=ABOUT), "covariates= needs a term"),
        (lambda: bm.Additive(covariates=ABOUT.rename(columns={"income": "age"})), "Rename"),
        (lambda: bm.Additive(neighbours="nowhere.csv"), "no file"),
        (lambda: bm.Additive(neighbours=PAIRS[[0]]), "first two columns"),
        (
            lambda: bm.Additive(neighbours=PAIRS.replace("D", "d")).fit(DATA),
            "name 'd', .* name 'D', 'G'",
        ),
        (lambda: bm.Additive("age*sex").fit(MEN), "'sex' needs more than one sex"),
        (lambda: bm.Additive("age + cohort").fit(MEN.sel(year=2001)), "more than one year"),
        (lambda: bm.Additive(priors={"cohort": 1}).fit(MEN), "Unknown prior 'cohort'.*cohort_sd"),
        (lambda: bm.Additive(order=["A", "B"]).fit(DATA), "order must name each"),
        (lambda: bm.M7(priors={"age": 1}), "Unknown prior"),
        (lambda: bm.APC().fit(MEN.sel(year=2001)), "at least 3 ages and 3 years"),
        (
            lambda: bm.Additive("age").fit(MEN, "laplace", draws=10).forecast(1),
            "no term for the year",
        ),
        (lambda: bm.TimeSmoothed(bm.Gompertz(), cohorts=True), "go with a flexible law"),
    ],
)
def test_what_cannot_be_fitted_is_refused(make, words):
    with pytest.raises(bm.DataError, match=words):
        make()


def test_too_large_a_table_is_refused_at_once(monkeypatch):
    monkeypatch.setattr("bayesmort.models.additive.base._MOST_VALUES", 1e5)
    with pytest.raises(bm.DataError, match="Take at most draws="):
        bm.Additive().fit(DATA)
    monkeypatch.setattr(prepared, "MOST_CELLS", 1000)
    with pytest.raises(bm.DataError, match="1,400 cells, and the limit is 1,000"):
        bm.Additive().fit(DATA)
