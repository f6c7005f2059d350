"""One schedule with single ages, in the other forms that data take."""

import numpy as np
import pandas as pd

import bayesmort as bm


def regrouped(data, starts):
    """In the age groups that begin at these ages."""
    frame, starts = data.to_frame(), np.array(starts)
    frame["age"] = starts[np.searchsorted(starts, frame["age"], side="right") - 1]
    keys = ["population", "sex", data.time_name, "age"]
    sums = frame.groupby(keys)[["width", "deaths", "exposure"]].sum()
    return bm.MortalityData.from_frame(sums.reset_index())


def abridged(data):
    """In the groups 0, 1-4, 5-9, and so on."""
    return regrouped(data, [0, 1, *range(5, 130, 5)])


def without_ages(data, ages):
    return data._without(data.to_frame()["age"].isin(ages).to_numpy())


def simulated(rates, exposure, seed=1, first_age=0, **labels):
    """Poisson deaths at single ages, with a closed last one. Without a seed, their means."""
    mean = rates * exposure
    deaths = mean if seed is None else np.random.default_rng(seed).poisson(mean)
    ages = first_age + np.arange(len(rates))
    frame = pd.DataFrame({"age": ages, "deaths": deaths, "exposure": exposure, **labels})
    return bm.MortalityData.from_frame(frame, last_age="closed")


def thinned(data, share, seed=1):
    """A population of this share of the size, as a frame."""
    frame, rng = data.to_frame(), np.random.default_rng(seed)
    deaths = rng.binomial(frame["deaths"].round().astype(int), share)
    return frame.assign(deaths=deaths, exposure=share * frame["exposure"])


def suppressed(frame):
    """With the counts from 1 to 9 hidden, as in CDC WONDER."""
    hidden = frame["deaths"].astype(object).mask(frame["deaths"].between(1, 9), "Suppressed")
    return bm.MortalityData.from_frame(frame.assign(deaths=hidden))


def as_persons(frame):
    """The closed single ages, with the whole persons at risk that their exposures imply."""
    frame = frame[frame["width"] == 1].assign(deaths=lambda rows: rows["deaths"].round())
    at_risk = np.ceil(np.maximum(frame["exposure"] + frame["deaths"] / 2, frame["deaths"]))
    return frame.drop(columns="exposure").assign(at_risk=at_risk)
