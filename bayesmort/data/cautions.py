"""Life expectancies that no human population has, and the caution that stands beside them."""

import re
import warnings

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.selection import listing

CAUTION, NOT_HUMAN = "caution", "not a human life expectancy"
# Ages, and life expectancies far above the record: Japanese women have 88, 30, 13, 6 and 3 years.
_LONGEST = ((0, 60, 80, 90, 100), (100, 42, 23, 15, 10))
# Ages, and life expectancies below those of the worst famines and wars.
_SHORTEST = ((0, 60, 80, 100), (3, 2, 0.5, 0))
# So many draws of each chain show whether a result is far out.
DRAWS_LOOKED_AT = 5
_PLACES_NAMED = 4
_AT_AN_AGE = re.compile(r"e(\d+)(_q\d+|_observed|_fitted)?")


def longest_life(age: np.ndarray | float) -> np.ndarray:
    return np.asarray(np.interp(age, *_LONGEST))


def is_not_human(years: np.ndarray, age: np.ndarray | float, is_whole: bool = True) -> np.ndarray:
    """`is_whole` is False for the years lived within some ages, which may be few."""
    return (years > longest_life(age)) | (is_whole & (years < np.interp(age, *_SHORTEST)))


def rows_not_human(table: pd.DataFrame, is_whole: bool = True) -> np.ndarray:
    """Which rows have such a life expectancy, in a column like e0, or as ex beside an age."""
    found = np.zeros(len(table), bool)
    for name, column in table.items():
        if match := _AT_AN_AGE.fullmatch(str(name)):
            found |= is_not_human(column.to_numpy(float), int(match[1]), is_whole)
        elif name == "ex" and "age" in table:
            found |= is_not_human(column.to_numpy(float), table["age"].to_numpy(), is_whole)
    return found


def not_human(draws: xr.Dataset, is_whole: bool = True) -> str:
    """As "not a human life expectancy: e40 in North", by the draws' mean; empty if all are."""
    places: dict[str, float] = {}
    for name, values in draws.items():
        match = _AT_AN_AGE.fullmatch(str(name))
        if not (match or (name == "ex" and "age" in values.dims)):
            continue
        typical = _typical(values if match else values.transpose(..., "age"))
        typical = typical.expand_dims(age=[int(match[1])], axis=-1) if match else typical
        ages = typical["age"].values
        labels = [typical[dim].values for dim in typical.dims[:-1]]
        for *at, column in np.argwhere(is_not_human(typical.values, ages, is_whole)):
            place = " ".join(str(own[index]) for own, index in zip(labels, at, strict=True))
            places[place] = min(places.get(place, np.inf), ages[column])
    names = [f"e{age:.0f}" + f" in {place}" * bool(place) for place, age in places.items()]
    return f"{NOT_HUMAN}: {listing(names, _PLACES_NAMED)}" if names else ""


def _typical(values: xr.DataArray) -> xr.DataArray:
    if "draw" not in values.dims:
        return values
    few = values.thin(draw=max(values.sizes["draw"] // DRAWS_LOOKED_AT, 1))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # All may be NaN.
        return few.mean(["chain", "draw"])


def with_caution(draws: xr.Dataset, looked_at: xr.Dataset | None = None) -> xr.Dataset:
    """With `attrs["caution"]` on it and on its life expectancies, if any is not human.

    `looked_at` stands in for draws that are computed only when they are read.
    """
    before = draws.attrs.get(CAUTION, "")
    if NOT_HUMAN in before:
        return draws
    if not (found := not_human(draws if looked_at is None else looked_at, is_whole=not before)):
        return draws
    caution = {CAUTION: joined(before, found)}
    names = [n for n in draws if n == "ex" or _AT_AN_AGE.fullmatch(str(n))]
    return draws.assign({n: draws[n].assign_attrs(caution) for n in names}).assign_attrs(caution)


def joined(*cautions: str) -> str:
    return "; ".join(filter(None, cautions))
