"""Many small populations, their covariates, and what is reported for each."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from simulated_areas import AT_90, AT_BIRTH, NORTH, simulated_areas

import bayesmort as bm
from bayesmort.cli.app import main
from bayesmort.demography.life_table import life_table_from_rates

SAMPLES = ("chain", "draw")
DATA, COVARIATES, RATES = simulated_areas(60)
UNSEEN = pd.DataFrame({"deprivation": 28.0, "region": "north"}, ["new"])


def true_e0(rates):
    one = DATA.schedules()[0]
    return life_table_from_rates(rates, one.age, one.width, "female")["ex"][..., 0]


@pytest.fixture(scope="module")
def fit(make):
    return make.short_fit(bm.Latent(covariates=pd.concat([COVARIATES, UNSEEN])), DATA, 300)


def holds(draws, truth):
    lower, upper = draws.quantile([0.005, 0.995], SAMPLES).values
    return (lower < truth) & (truth < upper)


def test_the_effects_are_recovered_with_their_age_pattern(fit):
    effects, ages = fit.effects(), np.arange(0, 91, 10)
    by_age = np.log(effects["rate_ratio_by_age"])
    truth = np.interp(ages, [0, 90], [AT_BIRTH, AT_90])
    assert holds(by_age.sel(term="deprivation"), truth)[3:].all()
    assert (by_age.sel(term="deprivation").sel(age=[90, 50]).diff("age") > 0).mean() > 0.99
    north, south = (
        np.log(effects["rate_ratio"].sel(term=f"region: {name}")) for name in ("north", "south")
    )
    assert holds(north - south, NORTH) and (north - south).std() < 0.03
    usual = np.exp(np.log(RATES).mean(0))
    lost = true_e0(usual * np.exp(truth / 2)) - true_e0(usual * np.exp(-truth / 2))
    assert holds(effects["years_of_life"].sel(term="deprivation"), lost)
    assert effects["step"].sel(term="deprivation") == pytest.approx(4)


def test_each_area_has_an_interval_a_rank_and_a_place_beside_the_whole(fit):
    table, truth = fit.populations().set_index("population").drop("new"), true_e0(RATES)
    assert list(table.index) == list(COVARIATES.index)
    assert ((table["e0_lower95"] < truth) & (truth < table["e0_upper95"])).mean() > 0.85
    assert table["rank"].corr(pd.Series(-truth, table.index), method="spearman") > 0.9
    exposure = DATA.to_frame()["exposure"].to_numpy().reshape(RATES.shape)
    below = truth < true_e0((RATES * exposure).sum(0) / exposure.sum(0))
    chance = table["probability_below_whole"]
    assert below[chance > 0.99].all() and not below[chance < 0.01].any()
    assert ((chance - 0.5).abs() > 0.49).sum() > 20


def test_a_population_without_data_is_predicted_from_its_covariates(fit):
    log_ratio = 2 * np.interp(np.arange(0, 91, 10), [0, 90], [AT_BIRTH, AT_90]) + NORTH / 2
    e0 = fit.life_expectancy(population=["0060", "new"]).squeeze("year")
    truth = true_e0(np.exp(np.log(RATES).mean(0) + log_ratio))
    assert holds(e0.sel(population="new"), truth)
    assert e0.sel(population="new").std() > 2 * e0.sel(population="0060").std()


def test_single_ages_add_up_to_the_table_by_group(fit):
    grouped = fit.life_table(population="0031")
    single = fit.life_table(population="0031", ages=range(111))
    regrouped = fit.life_table(population="0031", ages=range(0, 91, 10))
    np.testing.assert_allclose(regrouped["mx"], grouped["mx"], rtol=1e-3)
    np.testing.assert_allclose(single["ex"].sel(age=0), grouped["ex"].sel(age=0), atol=0.05)
    modal_age = fit.measures(population="0031")["modal_age"].mean()
    assert abs(modal_age - single["dx"].mean(SAMPLES).squeeze().idxmax("age") - 0.5) < 1.5


def test_it_is_saved_with_its_covariates_and_drawn(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    pd.testing.assert_frame_equal(loaded.populations(), fit.populations())
    for kind in ("caterpillar", "effects"):
        assert np.ravel(loaded.plot(kind))[0].has_data()
    plt.close("all")


def test_the_draws_do_not_depend_on_the_processes(monkeypatch):
    monkeypatch.setattr("bayesmort.inference.processes._WORTH_PROCESSES", 0)
    few = DATA.sel(population=list(DATA.populations[-4:]), age=slice(70, None))
    with pytest.warns(bm.ConvergenceWarning):
        one, two = (bm.Latent().fit(few, seed=1, draws=20, chains=2, cores=n) for n in (1, 2))
    np.testing.assert_array_equal(one.rates(), two.rates())


def test_the_command_keeps_codes_as_they_are_written(tmp_path):
    few = DATA.sel(population=list(DATA.populations[-8:]), age=slice(60, None))
    few.to_frame().to_csv(tmp_path / "areas.csv", index=False)
    COVARIATES[-8:].to_csv(tmp_path / "about.csv", index_label="code", sep=";", decimal=",")
    arguments = ["fit", "latent", tmp_path / "areas.csv", "--covariates", tmp_path / "about.csv"]
    arguments += ["--draws", 30, "--seed", 1, "--out", tmp_path / "out"]
    with pytest.raises(SystemExit, match="3"):  # The run is too short to pass its checks.
        main(list(map(str, arguments)))
    table = pd.read_csv(tmp_path / "out" / "populations.csv", dtype={"population": str})
    assert list(table["population"]) == list(COVARIATES.index[-8:])
    effects = pd.read_csv(tmp_path / "out" / "effects.csv")
    assert effects["step"][0] == pytest.approx(COVARIATES["deprivation"][-8:].std(), rel=1e-4)


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (COVARIATES.reset_index(drop=True), "no row for 60 of the 60.*match no population"),
        (COVARIATES.drop("0007"), "no row for 1 of the 60 populations: '0007'"),
        (COVARIATES.replace({"north": None}), "'region' is missing for '0001'"),
        (COVARIATES.assign(x=[np.nan, *range(59)]), "'x' is missing for '0001'"),
        (COVARIATES.assign(x=["n/a", *map(str, range(59))]), "looks like numbers.*'n/a'"),
        (COVARIATES.assign(x=1), "'x' is the same in all"),
        (COVARIATES.assign(x=[f"town {n}" for n in range(60)]), "category of its own"),
        (pd.concat([COVARIATES, COVARIATES[:1]]), "one row for each label.*'0001'"),
        (COVARIATES.to_numpy(), "takes a DataFrame"),
    ],
)
def test_covariates_that_do_not_fit_the_data_are_refused(covariates, message):
    with pytest.raises(bm.DataError, match=message):
        bm.Latent(covariates=covariates).fit(DATA)
