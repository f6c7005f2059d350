import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort import Latent

PAPER = """AUS AUT BEL CAN CHE DEUTW DNK ESP FIN FRATNP GBRTENW ISL ITA JPN LUX NLD NOR NZL_NM PRT
SWE USA"""


def _frame(deaths, exposure, years=(2000,), ages=(85,), names=None):
    names = names or [f"P{index:02}" for index in range(len(deaths))]
    index = pd.MultiIndex.from_product(
        [names, ["female"], years, ages], names=["population", "sex", "year", "age"]
    )
    columns = {"deaths": np.ravel(deaths), "exposure": np.ravel(exposure)}
    return pd.DataFrame(columns, index).reset_index()


def _data(*arguments, **options):
    frame = _frame(*arguments, **options).assign(width=1)
    return bm.MortalityData.from_frame(frame)


def _short_fit(model, data, draws):
    """Too few draws to pass the checks, and enough to test against."""
    with warnings.catch_warnings(action="ignore", category=bm.ConvergenceWarning):
        return model.fit(data, seed=1, draws=draws, chains=2)


@pytest.fixture(scope="session")
def make():
    return SimpleNamespace(frame=_frame, data=_data, short_fit=_short_fit)


@pytest.fixture(scope="session")
def paper_cell(real_data):
    parts = [bm.read(real_data / "hmd" / code) for code in PAPER.split()]
    return bm.concat([part.sel(sex="female", year=1980, age=85) for part in parts])


@pytest.fixture(scope="session")
def simulated():
    """An unbalanced panel with known rates: one population starts late and one lacks old ages."""
    from scipy.stats import norm

    rng = np.random.default_rng(5)
    years, ages = np.arange(2000, 2006), np.arange(60, 84)
    centre = -5 + 0.1 * (ages - 60) - 0.02 * (years - 2000)[:, None]
    spread = np.broadcast_to(0.25 - 0.005 * (ages - 60), centre.shape)
    effects = norm.ppf((np.array([3, 9, 0, 6, 1, 8, 4, 7, 2, 5]) + 0.5) / 10)
    noise = 0.03 * rng.normal(size=(10, *centre.shape))
    rates = np.exp(centre + spread * effects[:, None, None] + noise)
    exposure = np.geomspace(150, 1e6, 10)[:, None, None] * np.ones(rates.shape)
    exposure[6, :, -4:] = 0
    names = ["$x^{$ <b>", *(f"P{index}" for index in range(1, 10))]
    frame = _frame(rng.poisson(exposure * rates), exposure, years, ages, names).assign(width=1)
    frame = frame[(frame["population"] != "P7") | (frame["year"] > 2002)]
    data = bm.MortalityData.from_frame(frame)
    return SimpleNamespace(data=data, rates=rates, centre=centre, spread=np.hypot(spread, 0.03))


@pytest.fixture(scope="session")
def panel_fit(simulated):
    return _short_fit(Latent(), simulated.data, 200)
