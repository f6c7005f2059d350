import numpy as np
import pandas as pd
import pytest

import bayesmort as bm


@pytest.fixture(scope="session")
def mixture_parameters():
    return {
        "eta": 0.02,
        "alpha": 0.08,
        "xi_premature": 20.0,
        "omega_premature": 22.0,
        "lambda_premature": 3.0,
        "xi_adult": 90.0,
        "omega_adult": 18.0,
        "lambda_adult": -3.5,
    }


@pytest.fixture(scope="session")
def true_mixture(mixture_parameters):
    return bm.evaluate(bm.Mixture(), mixture_parameters)


@pytest.fixture(scope="session")
def simulate_groups():
    """Simulated Poisson deaths at ages 50-94 under Gompertz hazards, written out by hand."""

    def simulate(levels, sizes, seed=1):
        rng, age = np.random.default_rng(seed), np.arange(50, 95)
        frames = []
        for (name, level), size in zip(levels.items(), sizes, strict=True):
            exposure = np.full(len(age), float(size))
            deaths = rng.poisson(exposure * level * np.exp(0.1 * (age + 0.5 - 80)))
            columns = {"population": name, "age": age, "deaths": deaths, "exposure": exposure}
            frames.append(pd.DataFrame(columns))
        return bm.MortalityData.from_frame(pd.concat(frames), last_age="closed")

    return simulate
