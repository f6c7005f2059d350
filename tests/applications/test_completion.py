import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.models.law.extrapolation import extrapolation_notes, prior_share, unseen_share

BIRTHS = 40_000
DRAWS = ("chain", "draw")
pytestmark = [
    pytest.mark.xdist_group("completion"),
    pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning"),  # The runs are short.
]


@pytest.fixture(scope="module")
def lifetime_deaths(true_mixture):
    shares = true_mixture.life_table()["dx"].values.ravel()
    return np.random.default_rng(1).multinomial(BIRTHS, shares / shares.sum())


@pytest.fixture(scope="module")
def cut_fits(lifetime_deaths):
    law, short = bm.Mixture(), {"seed": 1, "chains": 2, "draws": 490}
    return {
        cut: law.fit(bm.cohorts.from_births(BIRTHS, lifetime_deaths[:cut]), **short)
        for cut in (50, 80)
    }


def test_a_completed_cohort_keeps_its_past_and_covers_its_future(cut_fits, lifetime_deaths):
    person_years = np.average(np.arange(111) + 0.5, weights=lifetime_deaths)
    spreads = []
    for cut, fit in cut_fits.items():
        table = bm.complete(fit)
        assert table["age"].values.tolist() == list(range(111))
        np.testing.assert_allclose(table["deaths"][0, 0, :cut], lifetime_deaths[:cut])
        np.testing.assert_allclose(table["deaths"].sum("age"), BIRTHS)
        np.testing.assert_allclose(table["dx"], table["deaths"] * 1e5 / BIRTHS, atol=1e-6)
        low, high = table["ex"].sel(age=0).quantile([0.025, 0.975])
        assert low < person_years < high
        spreads.append(high - low)
    assert spreads[0] > 3 * spreads[1]


def test_the_output_says_when_the_prior_decides(cut_fits, danish_fit):
    young, old = ("\n".join(fit.notes) for fit in cut_fits.values())
    assert "From age 50" in young and "mostly from the prior" in young
    assert "From age 80" in old
    assert "extrapolated" not in str(danish_fit("mixture"))


def test_the_priors_share_grows_as_the_data_shrink(cut_fits, danish_fit):
    fits = [*cut_fits.values(), danish_fit("mixture")]
    shares = [prior_share(f.model, f.data.schedules()[0], f._posterior) for f in fits]
    assert shares[0] > 0.5 and shares[2] < 0.25


def test_an_impossible_extrapolation_is_called_that(cut_fits):
    fit = cut_fits[80]
    late = fit._posterior.assign(xi_adult=fit._posterior["xi_adult"] + 25)
    assert "Do not use" in " ".join(extrapolation_notes(fit.model, fit.data, late, "nuts"))
    assert "Do not use" not in " ".join(fit.notes)


def test_the_unseen_share_is_the_survivors():
    cohort = bm.cohorts.from_births(1000, [100, 50, 50])
    assert unseen_share(cohort.schedules()[0]) == pytest.approx(0.8)


def test_em_completes_a_cohort_with_bootstrap_intervals(lifetime_deaths):
    data = bm.cohorts.from_births(BIRTHS, lifetime_deaths[:85])
    table = bm.complete(bm.Mixture().fit(data, "em", bootstrap=40, seed=1))
    expected = table["deaths"].sel(age=slice(85, 89)).sum("age")
    assert expected.sizes["draw"] == 40 and expected.std() > 0
    assert expected.median() == pytest.approx(lifetime_deaths[85:90].sum(), rel=0.1)


def test_groups_are_split_and_keep_their_deaths(danish_men):
    cells = danish_men.to_frame()
    starts = np.array([0, 1, *range(5, 95, 5)])
    cells["age"] = starts[np.searchsorted(starts, cells["age"], side="right") - 1]
    grouped = cells.groupby("age", as_index=False)[["deaths", "exposure"]].sum()
    data = bm.MortalityData.from_frame(grouped, last_age="open", sex="male")
    table = bm.complete(bm.Mixture().fit(data, "mle", seed=1)).squeeze()
    np.testing.assert_allclose(np.add.reduceat(table["deaths"].values, starts), grouped["deaths"])
    np.testing.assert_allclose(table["lx"].sel(age=starts), data.life_table()["lx"])
    single = danish_men.life_table()
    np.testing.assert_allclose(table["lx"][:90], single["lx"][:90], atol=400)


def test_each_year_is_completed_and_a_missing_age_is_bridged():
    data = bm.example("denmark").sel(sex="male", year=[2000, 2010])
    holed = data.sel(age=[age for age in range(100) if age != 70])
    table = bm.complete(bm.Mixture().fit(holed, "mle", seed=1))
    assert table["qx"].dims == (*DRAWS, "year", "age")
    observed, ours = data.life_table(smooth=False)["qx"], table["qx"].mean(DRAWS)
    xr.testing.assert_allclose(
        ours.sel(age=60), observed.sel(age=60).reset_coords(drop=True).assign_coords(age=60)
    )
    np.testing.assert_allclose(ours.sel(age=70), observed.sel(age=70), rtol=0.15)
    assert table["deaths"].sel(age=70).isnull().all()


def test_what_cannot_be_completed_is_refused(true_mixture, danish_men):
    with pytest.raises(bm.DataError, match="no deaths to complete"):
        bm.complete(true_mixture)
    with pytest.raises(bm.DataError, match="fit of a law"):
        bm.complete(danish_men)


def test_usa_2009_closed_at_85_keeps_its_modal_age(real_data):
    men = bm.read(real_data / "hmd" / "USA").sel(sex="male", year=2009)
    full, closed = (
        bm.Mixture().fit(men.close_at(age), seed=1).measures()["modal_age"] for age in (100, 85)
    )
    assert abs(closed.mean() - full.mean()) < 2 and closed.std() > full.std()


def test_an_earlier_fit_steadies_a_small_area(simulate_groups):
    nation = bm.Gompertz().fit(simulate_groups({"nation": 0.06}, [50_000]), "mle", seed=1)
    priors = bm.priors_from(nation, widen=0.05)
    area = simulate_groups({"area": 0.06}, [3])
    alone, helped = (
        bm.Gompertz(priors=given).fit(area, seed=1).summary().loc["b"] for given in (None, priors)
    )
    assert helped["sd"] < alone["sd"] / 2 and helped["lower95"] < 0.1 < helped["upper95"]


@pytest.mark.parametrize("name", ["mixture", "heligman-pollard"])
def test_borrowed_priors_are_centred_on_the_fit_and_wider(name, danish_fit):
    fit = danish_fit(name)
    law = bm.MODELS[name](priors=bm.priors_from(fit))
    for parameter, prior in law.priors.items():
        low, middle, high = prior.quantile([0.025, 0.5, 0.975])
        below, above = np.quantile(fit._posterior[parameter], [0.15, 0.85])
        assert low < below < above < high
        # A rival mode, as Heligman-Pollard's F has here, draws the prior's centre from the bulk.
        assert 0.05 < (fit._posterior[parameter] < middle).mean() < 0.95
    with pytest.raises(bm.DataError, match="widen"):
        bm.priors_from(fit, widen=0)
