"""Results that would pass every check of the sampling, and still be wrong."""

import json
import time
from typing import ClassVar

import h5py
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, stats

import bayesmort as bm
from bayesmort.cli.app import main
from bayesmort.fits.report.comparison_page import comparison_page
from bayesmort.fits.report.fit_page import fit_page
from bayesmort.inference.diagnostics import check_draws
from bayesmort.util.checks import available_cores

DANES = bm.example("denmark")
OLD_MEN = DANES.sel(sex="male", year=2010, age=slice(60, None))


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code or 0


def test_a_law_is_right_although_most_outlive_the_grid():
    def alive(age):
        return np.exp(-6.6e-4 / 0.003 * (np.exp(0.003 * age) - np.exp(0.06)))

    fit = bm.evaluate(bm.Gompertz(), {"a": 6.6e-4, "b": 0.003}, first_age=20)
    assert fit.life_table()["qx"].sel(age=20).item() == pytest.approx(1 - alive(21), rel=1e-9)
    assert fit.measures()["e20"].item() == pytest.approx(integrate.quad(alive, 20, 5000)[0])


class Exponential(bm.DensityLaw):
    parameters: ClassVar = {"rate": bm.Parameter(bm.Prior("LogNormal", -5, 1))}

    def density(self, age, p, xp):
        return xp.exp(-p["rate"] * age)


def test_a_density_that_goes_on_is_evaluated_rightly_and_fails_a_fit(faults):
    fit = bm.evaluate(Exponential(), {"rate": 0.002})
    assert fit.life_table()["qx"].sel(age=0).item() == pytest.approx(-np.expm1(-0.002))
    with pytest.warns(bm.ConvergenceWarning, match="cuts off its tail"):
        Exponential().fit(bm.read(faults / "flat_q_young_men.csv"), "mle")


def test_young_men_give_parameters_but_no_life_expectancy(faults):
    fit = bm.Gompertz().fit(bm.read(faults / "flat_q_young_men.csv"), "mle")
    assert fit.summary()["mean"].tolist() == pytest.approx([6.6e-4, 0.003], rel=0.08)
    assert fit.measures()["e20"].isnull().all() and fit.life_table()["ex"].isnull().all()
    assert "not given" in fit.measures()["e20"].attrs["caution"]


def test_every_output_has_the_caution_beside_life_expectancy(tmp_path, capsys):
    usa = ["example:usa", "--sex", "male", "--years", "1980", "--method", "mle"]
    assert run("fit", "gompertz", *usa, "--ages", "20-30", "--out", tmp_path / "young") == 0
    row = pd.read_csv(tmp_path / "young/measures.csv").iloc[0]
    assert np.isnan(row["e20"]) and "not given" in row["caution"]

    capsys.readouterr()
    assert run("fit", "gompertz", *usa, "--ages", "40-60", "--out", tmp_path) == 0
    caution = "extrapolated from age 61"
    lines = capsys.readouterr().out.splitlines()
    assert next(line for line in lines if line.startswith("e40")).endswith(caution)
    for name in ("measures.csv", "life_table.csv"):
        assert set(pd.read_csv(tmp_path / name)["caution"]) == {caution}
    fit = bm.load(tmp_path / "fit.nc")
    assert f"at age 40 ({caution}) is" in fit_page(fit._presentation()).decode()
    table = bm.fit_batch(bm.Gompertz(), fit.data, tmp_path / "batch", method="mle", cores=1)
    assert table.set_index("name")["caution"][["e40", "b"]].tolist() == [caution, ""]
    assert set(bm.compare({"one": fit, "other": fit})["caution"]) == {caution}


def test_complete_data_need_no_caution(danish_fit):
    assert "caution" not in str(danish_fit("siler")) and not danish_fit("siler").measures().attrs


@pytest.mark.parametrize("column", ["at_risk", "initial_exposure"])
def test_persons_at_risk_are_binomial_and_have_only_their_own_deaths(faults, column):
    frame = pd.read_csv(faults / "insurer_claims.csv").rename(columns={"Exposure": column})
    fit = bm.Gompertz().fit(bm.read(frame), seed=1)
    assert fit.model.likelihood == "binomial"
    assert fit.residuals()["observed"].values.tolist() == frame["Claims"].tolist()


@pytest.mark.parametrize("model", [bm.TimeSmoothed(bm.Gompertz()), bm.LinearDifference()])
def test_one_seed_gives_the_two_sexes_independent_draws(model):
    years, ends = DANES.sel(year=slice(2003, 2010), age=slice(60, None)), []
    for sex in ("female", "male"):
        fit = model.fit(years.sel(sex=sex), seed=1, draws=500)
        results = (fit, fit.forecast(20), fit.forecast(20, seed=2))
        ends.append([one.measures("e60")["e60"].isel(year=-1).values.ravel() for one in results])
    for women, men in zip(*ends, strict=True):
        assert abs(np.corrcoef(women, men)[0, 1]) < 0.08


def test_a_batch_fits_each_law_on_its_own_ages(tmp_path):
    data = ["example:denmark", "--sex", "male", "--years", "2010", "--method", "mle"]
    data += ["--cores", 1]
    assert run("batch", *data, "--model", "siler", "--model", "gompertz", "--out", tmp_path) == 0
    names = pd.read_csv(tmp_path / "results.csv").groupby("model")["name"].agg(set)
    assert "e0" in names["siler"] and "e40" in names["gompertz"] - names["siler"]


def test_the_plotted_rate_stays_in_its_band_and_on_the_chart():
    """So vague a prior has a mean far outside its central 95%."""
    law = bm.Gompertz(priors={"b": bm.Prior("LogNormal", -2.6, 0.5)})
    panel = law.fit(OLD_MEN, "prior", seed=1).plot()[1]
    line = next(line for line in panel.lines if line.get_label() == "Fit")
    band = panel.collections[0].get_paths()[0]
    inner = line.get_xydata()[1:-1]
    assert band.contains_points(inner).all() and inner[:, 1].max() < panel.get_ylim()[1]


def test_a_plot_takes_one_axes(danish_fit):
    ax = plt.subplots()[1]
    danish_fit("siler").plot(ax=ax)
    assert ax.get_yscale() == "log" and "Fit" in [line.get_label() for line in ax.lines]


def law_with(factor):
    class Edited(bm.HazardLaw):
        parameters: ClassVar = {"level": bm.Parameter(bm.Prior("LogNormal", -3, 1))}

        def hazard(self, age, p, xp):
            return p["level"] * xp.exp(factor * (age - 80))

    return Edited()


def model_with(factor):
    class EditedModel(bm.Model):
        def build(self, data):
            with pm.Model() as model:
                ages = data.to_frame()["age"].to_numpy()
                bm.observe(pm.LogNormal("level", -3, 1) * np.exp(factor * (ages - 80)), data)
            return model

    return EditedModel()


def test_a_law_that_was_edited_does_not_open_its_old_fit(tmp_path):
    law = law_with(0.1)
    law.fit(OLD_MEN, "mle").save(tmp_path / "fit.nc")
    edited = law_with(0.101)
    with pytest.raises(bm.DataError, match="formula of the law 'Edited' has changed"):
        bm.load(tmp_path / "fit.nc")
    restored = law_with(0.1)
    assert type(bm.load(tmp_path / "fit.nc").model) is type(restored) is not type(edited)


@pytest.mark.parametrize("make", [law_with, model_with])
def test_a_batch_does_not_resume_with_an_edited_model(tmp_path, make):
    options = {"method": "prior", "draws": 10, "cores": 1}
    table = bm.fit_batch(make(0.1), OLD_MEN, tmp_path, **options)
    assert bm.fit_batch(make(0.1), OLD_MEN, tmp_path, **options).equals(table)
    with pytest.raises(bm.DataError, match=r"differs from this one in its (own )?models"):
        bm.fit_batch(make(0.101), OLD_MEN, tmp_path, **options)


def test_a_fit_without_a_law_lends_no_priors(faults):
    fit = bm.load(faults.parent / "format-1/linear-difference.nc")
    with pytest.raises(bm.DataError, match="priors_from"):
        bm.priors_from(fit)


def test_a_comparison_says_which_check_failed(danish_fit):
    fits = {name: danish_fit(name) for name in ("siler", "heligman-pollard")}
    table = bm.compare(fits)
    table.loc["siler", "ok"] = False
    page = comparison_page(table, fits)
    assert "Doubt the rank of siler: the sampling passed its checks, but LOO" in page


def test_sampling_stops_at_its_budget_and_says_why(faults):
    with pytest.warns(bm.DataWarning):
        data = bm.read(faults / "extreme_rates.csv", per=1)
    bm.Siler().fit(data, "mle")  # Compiles, which the budget does not count.
    start = time.monotonic()
    with pytest.raises(bm.DataError, match=r"stopped at its budget of 0\.05 seconds"):
        bm.Siler().fit(data, seed=1, draws=100_000, budget=0.05)
    with pytest.raises(bm.DataError, match="stopped at its budget"):
        bm.Flexible().fit(OLD_MEN, seed=1, draws=100_000, budget=0.05)
    assert time.monotonic() - start < 120


@pytest.mark.parametrize(
    "options", [["--draws", 10**9], ["--method", "mle", "--bootstrap", 10**9]], ids=str
)
def test_absurd_sizes_are_refused_at_once(options, tmp_path, capsys):
    one = ["example:denmark", "--sex", "male", "--years", "2010", "--out", tmp_path]
    assert run("fit", "siler", *one, *options) == 2
    assert "beyond the limit of 100,000" in capsys.readouterr().err
    with pytest.raises(bm.DataError, match="400,000 draws in all"):
        bm.Siler().fit(OLD_MEN, draws=100_000, chains=8)


class Kinked(bm.HazardLaw):
    parameters: ClassVar = {
        "c": bm.Parameter(bm.Prior("LogNormal", -4, 1)),
        "a": bm.Parameter(bm.Prior("LogNormal", -3, 1)),
        "x0": bm.Parameter(bm.Prior("Normal", 70, 5), link="age"),
    }

    def hazard(self, age, p, xp):
        return p["c"] + p["a"] * xp.where(age > p["x0"], xp.sqrt(age - p["x0"]), 0)


def test_the_unused_branch_of_where_may_be_undefined():
    true = {"c": 0.01, "a": 0.02, "x0": 71.3}
    rates = bm.evaluate(Kinked(), true, first_age=60).life_table()["mx"].values.ravel()[:30]
    frame = pd.DataFrame({"age": range(60, 90), "deaths": 1e5 * rates, "exposure": 1e5})
    fit = Kinked().fit(bm.read(frame), "mle")
    assert fit.summary()["mean"].to_dict() == pytest.approx(true, rel=0.01)


def test_the_search_goes_beyond_human_ranges(faults):
    data = bm.read(faults / "animal_deaths.csv")
    fit = bm.Siler().fit(data, "mle", seed=1)
    assert fit.summary().loc["b3", "mean"] > 0.5 and not fit.summary().loc["b3", "flag"]
    # When in their first year the young die is not in the data, and is worth 0.1 years.
    assert fit.measures()["e0"].item() == pytest.approx(7.06, abs=0.12)


def test_priors_take_arguments_in_order_or_their_moments():
    assert bm.Prior("LogNormal", -2.25, 0.18) == bm.Prior("LogNormal", mu=-2.25, sigma=0.18)
    forms = {
        "Gamma": lambda alpha, beta: stats.gamma(alpha, scale=1 / beta),
        "InverseGamma": lambda alpha, beta: stats.invgamma(alpha, scale=beta),
        "Beta": lambda alpha, beta: stats.beta(alpha, beta),
    }
    for name, form in forms.items():
        law = form(**bm.Prior(name, mu=0.2, sigma=0.05).arguments)
        assert (law.mean(), law.std()) == pytest.approx((0.2, 0.05))
    with pytest.raises(bm.DataError, match="each only once"):
        bm.Prior("Normal", 0, 1, mu=0)


def test_thin_tails_and_slow_energy_fail_the_checks():
    rng = np.random.default_rng(1)
    draws, energy = rng.normal(size=(2, 4, 1000))
    assert check_draws({"x": draws}, 0, energy).ok
    assert "E-BFMI" in str(check_draws({"x": draws}, 0, energy.cumsum(axis=1)))
    for chain in draws:  # The highest draws come in a row.
        order = np.argsort(chain)
        chain[:] = np.insert(rng.permutation(chain[order[:-26]]), 480, chain[order[-26:]])
    checks = check_draws({"x": draws}, 0, energy)
    assert checks.ess > 400 > checks.ess_tail and "in the tails" in str(checks)


def test_saved_json_is_strict(tmp_path):
    def refuse(word):
        raise ValueError(word)

    bm.fit_batch(bm.Gompertz(), OLD_MEN, tmp_path, method="mle", cores=1, save_fits=True)
    (path,) = (tmp_path / "fits").iterdir()
    with h5py.File(path) as file:
        texts = [file.attrs["bayesmort_fit"], (tmp_path / "journal.jsonl").read_text()]
    assert [json.loads(text, parse_constant=refuse) for text in texts][1]["checks"]["ess"] is None
    assert np.isnan(bm.load(path).diagnostics.ess)


def test_the_cores_are_those_that_a_quota_allows(monkeypatch):
    from joblib.externals.loky.backend import context

    monkeypatch.setattr(context, "_cpu_count_cgroup", lambda _: 1)
    assert available_cores() == 1
