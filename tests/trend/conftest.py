import warnings

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

AGES = np.arange(50, 100)


@pytest.fixture(scope="session")
def gompertz_data():
    """Simulated deaths with the hazard level * exp(0.1 (age - 70)), from a level for each year."""

    def simulate(levels, time="year", last_age=lambda year: 99, seed=0):
        rng, frames = np.random.default_rng(seed), []
        for year, level in levels.items():
            ages = AGES[last_age(year) >= AGES]
            hazard = level * np.exp(0.1 * (ages - 70)) * np.expm1(0.1) / 0.1
            exposure = 20_000 * np.exp(-np.cumsum(hazard)) + 10
            # A year's rate is a little below its integrated hazard, as its old end thins out.
            deaths = rng.poisson(exposure * hazard * (1 - 0.1 * hazard / 12))
            columns = {"age": ages, "deaths": deaths, "exposure": exposure, time: year}
            frames.append(pd.DataFrame(columns))
        return bm.MortalityData.from_frame(pd.concat(frames), last_age="closed")

    return simulate


@pytest.fixture(scope="session")
def quick_fit():
    def fit(model, data, draws=100, chains=2, **options):
        with warnings.catch_warnings(action="ignore", category=bm.ConvergenceWarning):
            return model.fit(data, draws=draws, chains=chains, **{"seed": 1, "cores": 1} | options)

    return fit


@pytest.fixture(scope="session")
def danes():
    return bm.example("denmark").sel(sex="male", year=slice(2001, 2012))


@pytest.fixture(scope="session")
def danish_walk(danes, quick_fit):
    return quick_fit(bm.TimeSmoothed(bm.Mixture()), danes)
