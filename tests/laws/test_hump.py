"""The mixture with Pearson's separate components for youth and middle life."""

import numpy as np
import pytest
from schedule_forms import simulated
from scipy.stats import halfnorm, skewnorm

import bayesmort as bm

TRUE = {
    "eta": 0.007, "alpha": 0.06, "xi_premature": 55, "omega_premature": 9, "lambda_premature": 0.5,
    "xi_adult": 94, "omega_adult": 17, "lambda_adult": -3.5,
    "gamma": 0.02, "xi_hump": 17, "omega_hump": 12, "lambda_hump": 6,
}  # fmt: skip
TABLE = bm.evaluate(bm.Mixture(hump=True), TRUE).life_table().squeeze()


def test_its_deaths_are_scipys():
    def part(name):
        shape = (TRUE[f"{kind}_{name}"] for kind in ("lambda", "xi", "omega"))
        return np.diff(skewnorm(*shape).cdf(np.arange(111)))

    later = 0.02 * part("hump") + 0.98 * (0.06 * part("premature") + 0.94 * part("adult"))
    deaths = 0.007 * np.diff(halfnorm.cdf(np.arange(111))) + 0.993 * later
    np.testing.assert_allclose(TABLE["dx"][:110] / 1e5, deaths, rtol=1e-3)


def test_it_recovers_both_components_and_loo_asks_for_them():
    data = simulated(TABLE["mx"].values[:100], 5 * TABLE["Lx"].values[:100])
    fits = {hump: bm.Mixture(hump=hump).fit(data, seed=1) for hump in (True, False)}
    measures = fits[True].measures().median()
    assert fits[True].diagnostics.ok and fits[True].adequacy.ok and not fits[False].adequacy.ok
    assert float(measures["mode_hump"]) == pytest.approx(21, abs=1)
    assert float(measures["mode_premature"]) == pytest.approx(58, abs=3)
    assert float(measures["share_hump"]) == pytest.approx(0.02, rel=0.1)
    assert bm.compare({str(hump): fit for hump, fit in fits.items()}).index[0] == "True"
