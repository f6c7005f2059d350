"""Zanotto's thesis: Tables 3.2 and 3.3 from Table 3.1, and the women's in Appendix B."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import skewnorm

import bayesmort as bm

LAW = bm.Mixture(infant=False)
NAMES = [f"{p}_{part}" for part in ("premature", "adult") for p in ("xi", "omega", "lambda")]
COLUMNS = [*NAMES, "alpha", "25-40", "40-65", "65+", "e0", "e0*"]
# The thesis takes this off for the deaths before age 25.
LOST_IN_YOUTH = 0.11847
MEN = [
    [43.93, 13.07, 0.66, 93.13, 16.53, -4.8, 0.09, 0.02, 0.14, 0.83, 77.2, 79.0],
    [47.73, 13.09, 0.36, 93.74, 15.55, -6.3, 0.06, 0.01, 0.10, 0.88, 79.4, 80.2],
    [54.39, 13.57, 0.03, 94.27, 14.84, -6.8, 0.05, 0.01, 0.08, 0.91, 80.9, 81.2],
    [59.14, 14.18, 0.02, 94.75, 13.59, -9.1, 0.06, 0.00, 0.06, 0.94, 82.5, 82.5],
]
WOMEN = [
    [59.36, 14.73, 0.05, 96.01, 12.14, -10.08, 0.12, 0.01, 0.08, 0.91, 83.1, 84.5],
    [59.77, 15.06, 0.46, 96.75, 12.09, -10.08, 0.11, 0.00, 0.06, 0.94, 84.6, 85.2],
    [66.89, 14.34, 0.01, 96.98, 11.68, -10.08, 0.11, 0.00, 0.05, 0.95, 85.3, 85.7],
    [66.87, 13.92, 0.06, 97.29, 11.50, -10.08, 0.10, 0.00, 0.05, 0.95, 86.0, 86.0],
]
LEVELS = ["primary", "middle", "high", "degree"]
PARAMETERS = pd.DataFrame(MEN, LEVELS, COLUMNS).iloc[:, :7]


@pytest.mark.parametrize("rows", [MEN, WOMEN], ids=["men", "women"])
def test_the_published_tables_follow_from_the_published_parameters(rows):
    published = pd.DataFrame(rows, LEVELS, COLUMNS)
    groups = bm.evaluate(LAW, published.iloc[:, :7])
    shares = groups.death_shares([25, 40, 65]).squeeze()
    np.testing.assert_allclose(shares, published[["25-40", "40-65", "65+"]], atol=0.01)
    years = groups.years_lost("degree").squeeze() - LOST_IN_YOUTH
    np.testing.assert_allclose(years["life_expectancy"], published["e0"], atol=0.25)
    np.testing.assert_allclose(years["with_reference"], published["e0*"], atol=0.25)


def test_differences_are_those_of_scipys_means():
    p = PARAMETERS
    means = [skewnorm.mean(p[NAMES[i + 2]], p[NAMES[i]], p[NAMES[i + 1]]) for i in (0, 3)]
    e0 = p["alpha"] * means[0] + (1 - p["alpha"]) * means[1]
    gaps = bm.evaluate(LAW, p).differences("degree")["e0"].squeeze()
    assert gaps["group"].values.tolist() == LEVELS
    np.testing.assert_allclose(gaps, e0 - e0["degree"], atol=0.002)


@pytest.mark.parametrize("parameters", [PARAMETERS, PARAMETERS.iloc[0]], ids=["groups", "one"])
def test_given_parameters_read_like_a_fit(parameters, tmp_path):
    given = bm.evaluate(LAW, parameters, first_age=25)
    given.save(tmp_path / "given.nc")
    loaded = bm.load(tmp_path / "given.nc")
    assert loaded.life_table().identical(given.life_table()) and "e25" in loaded.measures()
    assert "not estimated" in str(loaded) and loaded.plot()[0].lines


def test_an_unknown_reference_lists_the_groups():
    groups = bm.evaluate(LAW, PARAMETERS)
    for compare in (groups.differences, groups.years_lost):
        with pytest.raises(bm.DataError, match=r"reference group 'phd'.*primary, middle"):
            compare("phd")
    gompertz = bm.evaluate(bm.Gompertz(), pd.DataFrame({"a": [1e-5, 2e-5], "b": 0.1}))
    with pytest.raises(bm.DataError, match="no premature component"):
        gompertz.years_lost("0")


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        (PARAMETERS.assign(alpha=1.2), "alpha must be a number from 0 to 1"),
        (PARAMETERS.assign(omega_adult=np.nan), "omega_adult must be"),
        (PARAMETERS.assign(omega_adult=0.0), "no life table"),
        (PARAMETERS.assign(alpha="high"), "one number"),
        (PARAMETERS.drop(columns="alpha"), "takes the parameters"),
        (PARAMETERS.set_axis(["a"] * 4), "name of its own"),
        ([1, 2], "must be a dict"),
    ],
)
def test_impossible_parameters_are_refused(parameters, message):
    with pytest.raises(bm.DataError, match=message):
        bm.evaluate(LAW, parameters)
