"""`engine="pymc"` samples `build` itself, and stands in for code that cannot be compiled."""

from typing import ClassVar

import numpy as np
import pytest
from contract.kinds import KINDS
from scipy import stats

import bayesmort as bm


@pytest.mark.parametrize("name", ["law", "pooled"])
def test_both_engines_give_one_posterior(name):
    model, data = KINDS[name].model, KINDS[name].data
    fast, plain = (model.fit(data, seed=1, engine=engine) for engine in ("auto", "pymc"))
    assert fast.diagnostics.ok and plain.diagnostics.ok
    assert "PyMC" in plain.algorithm and "PyMC" not in fast.algorithm
    assert set(plain.trace["posterior"]) == set(fast.trace["posterior"])
    one, other = fast.summary(), plain.summary()
    error = np.hypot(one["sd"] / np.sqrt(one["ess"]), other["sd"] / np.sqrt(other["ess"]))
    assert ((one["mean"] - other["mean"]).abs() < 4 * error).all()
    widths = [table["upper95"] - table["lower95"] for table in (one, other)]
    np.testing.assert_allclose(*widths, rtol=0.2)


class Arctangent(bm.HazardLaw):
    """The vector compiler has no tan."""

    parameters: ClassVar = {"level": bm.Parameter(bm.Prior("Gamma", alpha=2, beta=20))}

    def hazard(self, age, p, xp):
        return xp.tan(xp.arctan(p["level"] + 0 * age))


def test_a_formula_that_only_pymc_compiles_is_fitted_with_a_note():
    data = KINDS["law"].data
    deaths, exposure = data.to_frame()[["deaths", "exposure"]].sum()
    fit, point = (Arctangent().fit(data, method, seed=1) for method in ("nuts", "mle"))
    for one in (fit, point):
        assert any("xp.tan" in note and "compiled by PyMC" in note for note in one.notes)
    exact = stats.gamma(2 + deaths, scale=1 / (20 + exposure))
    assert stats.kstest(fit.trace["posterior"]["level"].values.ravel(), exact.cdf).statistic < 0.04
    assert point.summary().loc["level", "mean"] == pytest.approx(deaths / exposure, rel=1e-4)


def test_an_unknown_engine_and_a_method_without_one_are_refused():
    with pytest.raises(bm.DataError, match="auto, pymc"):
        bm.Makeham().fit(KINDS["law"].data, engine="stan")
    with pytest.raises(bm.DataError, match="has no 'em'"):
        bm.Latent().fit(KINDS["latent"].data, "em", engine="pymc")
