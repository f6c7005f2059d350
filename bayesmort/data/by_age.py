"""A short list of numbers by age, as a user types it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data.parsing.ages import parse_age
from bayesmort.errors import DataError

_OLDEST = 130


def values_by_age(
    given: Any, name: str, most: float = np.inf
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first ages, widths and values of adjoining groups.

    A sequence starts at age 0. A mapping or a Series has first ages or labels such as "5-9" as its
    keys; a last key that is a bare number is as wide as the group before it.
    """
    try:
        series = pd.Series(dict(given) if isinstance(given, Mapping) else given, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be numbers, one for each age or age group.") from error
    if len(series) < 2:
        raise DataError(f"{name} must hold at least two ages or age groups.")
    classes = []
    for label in series.index:
        if (found := parse_age(str(label))) is None or found.start > _OLDEST:
            raise DataError(f"{name}: {label!r} is no age. Write ages as 5, '5-9' or '85+'.")
        classes.append(found)
    order = np.argsort([found.start for found in classes], kind="stable")
    (age, stated), series = np.array(classes, dtype=float)[order].T, series.iloc[order]
    steps = np.diff(age)
    if (wrong := (steps == 0) | (np.abs(stated[:-1] - steps) > 0)).any():
        first, second = series.index[np.argmax(wrong) :][:2]
        raise DataError(f"{name}: the ages {first} and {second} overlap or leave a gap.")
    if (wrong := ~np.isfinite(series) | ~series.between(0, most)).any():
        allowed = "a number, and not negative" if np.isinf(most) else f"between 0 and {most:g}"
        raise DataError(
            f"{name} is {series[wrong].iloc[0]:g} at age {wrong.idxmax()}. It must be {allowed}."
        )
    last = steps[-1] if np.isnan(stated[-1]) else stated[-1]
    return age.astype(int), np.append(steps, last), series.to_numpy()
