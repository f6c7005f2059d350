"""A fit prepares its data once, and its results and its forecast use that same object."""

import pytest
from contract.kinds import KINDS

import bayesmort as bm
from bayesmort.data.surface import Surface

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.errors.ConvergenceWarning")
QUICK = {"seed": 1, "draws": 20, "chains": 2, "cores": 1}


def calls_of(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)

    def counted(*arguments):
        calls.append(arguments)
        return original(*arguments)

    monkeypatch.setattr(owner, name, counted)
    return calls


def use(fit):
    fit.residuals()
    fit.measures()
    if hasattr(fit, "forecast"):
        fit.forecast(2).measures()


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("yearly law", "mle"),
        ("yearly flexible", "laplace"),
        ("random walk", "laplace"),
        ("flexible walk", "nuts"),
        ("pooled", "nuts"),
        ("latent", "laplace"),
        ("linear difference", "mle"),
    ],
)
def test_a_fit_and_its_forecast_prepare_the_data_once(name, method, monkeypatch):
    kind = KINDS[name]
    calls = calls_of(monkeypatch, type(kind.model), "_prepare")
    use(kind.model.fit(kind.data, method, **QUICK))
    assert len(calls) == 1


def test_a_loaded_fit_prepares_the_data_once(monkeypatch, tmp_path):
    kind = KINDS["flexible walk"]
    kind.model.fit(kind.data, "laplace", **QUICK).save(tmp_path / "fit.nc")
    calls = calls_of(monkeypatch, type(kind.model), "_prepare")
    surfaces = calls_of(monkeypatch, Surface, "of")
    use(bm.load(tmp_path / "fit.nc"))
    assert len(calls) == 1
    # The other one is the forecast's own search for recent shocks.
    assert len(surfaces) == 2
