"""One schedule with single ages, in the other forms that data take."""

import numpy as np
import pandas as pd

import bayesmort as bm


def abridged(data):
    """In the groups 0, 1-4, 5-9, and so on."""
    frame = data.to_frame()
    start = frame["age"].where(frame["age"] == 0, np.maximum(frame["age"] // 5 * 5, 1))
    keys = [frame[name] for name in ("population", "sex", data.time_name)]
    sums = frame.groupby([*keys, start])[["width", "deaths", "exposure"]].sum()
    return bm.MortalityData.from_frame(sums.reset_index())


def without_ages(data, ages):
    return data._without(data.to_frame()["age"].isin(ages).to_numpy())


def simulated(rates, exposure, seed=1, first_age=0, **labels):
    """Poisson deaths at single ages, with a closed last one. Without a seed, their means."""
    mean = rates * exposure
    deaths = mean if seed is None else np.random.default_rng(seed).poisson(mean)
    ages = first_age + np.arange(len(rates))
    frame = pd.DataFrame({"age": ages, "deaths": deaths, "exposure": exposure, **labels})
    return bm.MortalityData.from_frame(frame, last_age="closed")
