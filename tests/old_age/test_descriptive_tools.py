import numpy as np
import pytest
import xarray as xr
from old_age.known_surface import YEARS, Truth
from scipy.special import expit

import bayesmort as bm
from bayesmort.analysis import old_age

AGES = np.arange(50, 110)


def by_age(values, ages=AGES):
    return xr.DataArray(values, {"age": ages})


@pytest.fixture(params=["data", "fit"])
def source(request, exact_fit):
    return exact_fit if request.param == "fit" else exact_fit.data


def test_grevilles_weights_are_the_smoothest_that_keep_a_cubic():
    weights = old_age.greville(by_age(10.0 + (AGES == 80))).sel(age=slice(76, 84)) - 10
    differences = np.diff(np.pad(np.eye(9), [(3, 3), (0, 0)]), 3, axis=0)
    powers = np.vander(np.arange(-4, 5), 4, increasing=True)
    spread = np.linalg.solve(differences.T @ differences, powers)
    np.testing.assert_allclose(weights, spread @ np.linalg.inv(powers.T @ spread)[0], atol=1e-12)


def test_greville_keeps_a_line_to_its_ends_and_infants_as_they_are():
    line = 0.01 + 0.002 * np.arange(30.0)
    line[0], line[-3:] = 0.2, np.nan
    np.testing.assert_allclose(old_age.greville(by_age(line, np.arange(30))), line)


def test_improvement_rate_is_the_fall_of_the_log_hazard(source):
    hazard = [Truth().hazard(np.arange(60, 90) + 0.5, year) for year in (1994, 1996)]
    rho = old_age.improvement_rate(source).sel(year=1995, age=slice(60, 89)).squeeze()
    np.testing.assert_allclose(rho, np.log(hazard[0] / hazard[1]) / 2, atol=2e-4)


def test_the_force_of_age_increase_is_linear_in_age(source):
    truth = Truth()
    found = old_age.age_increase(source, hazards=[0.01, 0.05, 0.2, 5]).sel(year=1995).squeeze()
    np.testing.assert_allclose(truth.hazard(found["age"][:3], 1995), [0.01, 0.05, 0.2], rtol=3e-3)
    line = (truth.s(1996) - truth.s(1994)) / 2 + truth.stretch * (found["age"] - truth.s(1995))
    np.testing.assert_allclose(found["tau"], line, atol=0.004)
    assert found["tau"].isnull().values.tolist() == [False, False, False, True]


def test_modal_age(source):
    true = [Truth().mode(year) for year in YEARS]
    np.testing.assert_allclose(old_age.modal_age(source).squeeze(), true, atol=0.05)


@pytest.mark.parametrize("ages", [slice(0, 35), slice(30, 70), slice(92, None)])
def test_noise_is_not_taken_for_the_mode(ages):
    data = bm.example("denmark").sel(sex="female", year=2010, age=ages)
    with pytest.raises(bm.DataError, match="miss the mode"):
        old_age.modal_age(data, smooth=False)


def test_logistic_extension_continues_a_logistic_curve():
    extended = old_age.extend_logistic(by_age(expit(0.12 * (AGES - 103))), to=125)
    np.testing.assert_allclose(extended, expit(0.12 * (np.arange(50, 126) - 103)))


def test_logistic_extension_takes_the_place_of_the_open_class(source):
    tail = old_age.extend_logistic(source).sel(year=2000, age=slice(110, None)).squeeze()
    np.testing.assert_allclose(tail, Truth().hazard(np.arange(110, 131) + 0.5, 2000), rtol=0.01)


def test_other_axes_are_kept():
    modes = old_age.modal_age(bm.example("denmark"))
    assert modes.dims == ("sex", "year")
    assert (modes.sel(sex="female").mean() - modes.sel(sex="male").mean()) > 3


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda data: old_age.improvement_rate(data.sel(year=1990)), "two years"),
        (lambda data: old_age.greville(data.sel(age=slice(60, 65))), "nine"),
        (lambda data: old_age.greville(Truth().data(starts=range(50, 101, 5))), "single years"),
        (lambda data: old_age.modal_age([0.1, 0.2]), "Expected MortalityData"),
        (lambda data: old_age.age_increase(data, hazards=[-2.3]), "positive"),
        (lambda data: old_age.extend_logistic(data, to=100), "at least 110"),
        (lambda data: old_age.extend_logistic(data.sel(age=slice(50, 80))), "from age 80"),
    ],
)
def test_bad_input(exact_fit, attempt, message):
    with pytest.raises(bm.DataError, match=message):
        attempt(exact_fit.data)
