"""Totals that stand beside their parts, so that a model of all groups would count deaths twice."""

import numpy as np
import pandas as pd

from bayesmort.data import MortalityData, concat
from bayesmort.data.cells import likely_deaths
from bayesmort.data.selection import some

# Rounding, and deaths of unknown residence, keep a published total this far from its parts' sum.
_TOLERANCE = 0.01
# With fewer cells or parts, a population could equal the sum of the others by chance.
_FEWEST_CELLS, _FEWEST_PARTS = 5, 2


def sexes_counted_twice(data: MortalityData) -> str:
    """The problem and its remedy, or nothing."""
    if not (populations := _with_total(data, parts=1)):
        return ""
    where = f" in {some(populations)}" * (len(data.populations) > 1)
    return (
        f"The sex 'total' would count the same deaths twice{where}. "
        "Choose with data.sel(sex=['female', 'male']) or data.sel(sex='total')."
    )


def populations_counted_twice(data: MortalityData) -> str:
    """The same for a population whose deaths and exposures are the sums of all the others'."""
    if len(data.populations) <= _FEWEST_PARTS or not data.has_exposure:
        return ""
    cells = data.to_frame().assign(deaths=likely_deaths(data._cells))
    cells = cells.set_index(["sex", data.time_name, "age"])
    largest = cells.groupby("population")["exposure"].sum().idxmax()
    is_whole = cells["population"] == largest
    counts = cells[["deaths", "exposure"]]
    parts = counts[~is_whole].groupby(level=[0, 1, 2], dropna=False).sum()
    whole, parts = counts[is_whole].dropna().align(parts, join="inner")
    apart = (whole - parts).abs().sum() / whole.sum()
    if len(whole) < _FEWEST_CELLS or not np.all(apart < _TOLERANCE):
        return ""
    return (
        f"The population {largest!r} is the sum of the others, so the same deaths count twice. "
        "Leave it out with data.sel(population=[...])."
    )


def without_total_sex(data: MortalityData) -> tuple[MortalityData, list[str]]:
    """Wherever both sexes stand beside it; and a note on that."""
    if not (populations := _with_total(data, parts=2)):
        return data, []
    parts = [data.sel(population=populations).sel(sex=["female", "male"])]
    if others := [name for name in data.populations if name not in populations]:
        parts.append(data.sel(population=others))
    return concat(parts), ["The sex 'total' is left out, as it would count the same deaths twice."]


def _with_total(data: MortalityData, parts: int) -> list[str]:
    """The populations that have the sex 'total', and at least so many others."""
    if "total" not in data.sexes or len(data.sexes) <= parts:
        return []
    has = pd.crosstab(data._keys["population"], data._keys["sex"]) > 0
    return has.index[has["total"] & (has.sum(axis=1) > parts)].tolist()
