"""One schedule with single ages, in the other forms that data take."""

import numpy as np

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
