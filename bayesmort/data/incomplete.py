"""Years whose death rates fall so suddenly that some deaths are probably not reported."""

import numpy as np
import pandas as pd

from bayesmort.data import cells as layout
from bayesmort.data.selection import listing

# A year is set against each of so many before it, since some may be years of war or pandemic.
_LOOKED_BACK = 10
# Missing reports lower the rates at all ages. The end of a war hardly lowers them from this age.
_OLD = 60
# Numbers of earlier years with old ages, and the share of their lowest rates that no year in the
# Human Mortality Database falls below. A few years may all be those of a crisis.
_LEAST_SHARE = ((1, 2, 3, 4), (0.4, 0.55, 0.75, 0.83))
# A fast yearly fall of the rates, which is allowed for across a gap between the years.
_FAST_FALL = 0.04
# In standard deviations of the counts' noise.
_CHANCE = 3.0
_NAMED = 4


def incomplete_years(
    keys: pd.DataFrame, cells: pd.DataFrame, time_name: str, *, is_subset: bool = False
) -> list[str]:
    """A sentence for the last year and one for all others, if they look incomplete.

    With `is_subset` the populations may be causes, which come and go, so only their sum counts.
    """
    if time_name != "year" or keys["year"].nunique() < 2:
        return []
    years = keys["year"].to_numpy()
    sums = _compared(keys, cells)
    is_low = _is_low(sums) & (not is_subset)
    # Small areas may each have too few deaths to tell, so their sum is looked at too.
    codes, labels = pd.factorize(years)
    whole = np.apply_along_axis(lambda values: np.bincount(codes, values), -1, sums)
    low_years = {*labels[_is_low(whole)].tolist()}
    groups = keys["population"].str.cat(keys["sex"], " ")
    names = {int(year): str(year) for year in low_years}
    for year in {*years[is_low].tolist()} - low_years:
        names[year] = f"{year} ({listing(groups[is_low & (years == year)], _NAMED)})"
    reason = "far below those of all the years just before"
    sentences = []
    if last := names.pop(int(years.max()), None):
        sentences.append(
            f"The last year looks incomplete: in {last} the death rates are {reason}. If its "
            "deaths are not all reported yet, leave it out. A forecast would start from it."
        )
    if names:
        listed = listing((names[year] for year in sorted(names)), _NAMED)
        sentences.append(f"The deaths of {listed} look incomplete: the death rates are {reason}.")
    return sentences


def _compared(keys: pd.DataFrame, cells: pd.DataFrame) -> np.ndarray:
    """Each schedule's deaths, an earlier one's, and the variances of both.

    They are weighted to the same exposures, as by Mantel and Haenszel. The result runs over (those
    four, all ages and old ones, years back, schedule), and is 0 where there is no such year.
    """
    deaths = layout.likely_deaths(cells)
    exposure = cells["exposure"].fillna(deaths / cells["mx"])
    known = (deaths.notna() & (exposure > 0) & np.isfinite(exposure)).to_numpy()
    row = np.repeat(np.arange(len(keys)), keys["size"])
    column = cells.groupby(["age", "width"]).ngroup().to_numpy()
    counts = np.zeros((2, len(keys), column.max() + 1))
    counts[:, row[known], column[known]] = deaths[known], exposure[known]
    ages = np.ones((counts.shape[-1], 2))
    ages[column, 1] = cells["age"] >= _OLD
    group = keys.groupby(["population", "sex"]).ngroup().to_numpy()
    years = keys["year"].to_numpy()
    fall = np.exp(-_FAST_FALL * np.maximum(np.diff(years, prepend=years[0]) - 1, 0))
    sums = np.zeros((4, 2, _LOOKED_BACK, len(keys)))
    for back in range(1, _LOOKED_BACK + 1):
        later = back + np.flatnonzero(group[back:] == group[:-back])
        (own, own_exposure), (other, other_exposure) = counts[:, later], counts[:, later - back]
        weight = other_exposure / np.maximum(own_exposure + other_exposure, 1e-300)
        other_weight = (1 - weight) * fall[later, None]
        own, other = own * weight, other * other_weight
        parts = np.array([own, other, own * weight, other * other_weight]) @ ages
        sums[:, :, back - 1, later] = parts.swapaxes(1, 2)
    return sums


def _is_low(sums: np.ndarray) -> np.ndarray:
    """Whether each lies below all its earlier years, at all ages together and at the old ones."""
    own, other, own_variance, other_variance = sums
    exists = own + other > 0
    share = np.interp(exists[1].sum(axis=0), *_LEAST_SHARE)
    noise = np.sqrt(own_variance + share**2 * other_variance)
    is_below = share * other - own > _CHANCE * noise
    return (is_below | ~exists).all(axis=(0, 1)) & exists.any(axis=(0, 1))
