"""Years of life under a panel's rates, whose last axis is age."""

from collections.abc import Sequence

import numpy as np

from bayesmort.data.rates.ungrouping import Ungrouping
from bayesmort.demography.life_table import abridge, life_table_from_rates
from bayesmort.demography.lifespans import AgesAtDeath
from bayesmort.demography.measures import measures_of
from bayesmort.models.latent.panel import Panel
from bayesmort.util.threads import filled_by_blocks

_CELLS_AT_ONCE = 50_000


def life_table(rates: np.ndarray, panel: Panel) -> dict[str, np.ndarray]:
    """Without an open last class, Tx and ex count the years lived to the end of the data's ages."""
    return _table(rates, panel.age, panel.width, panel.sex)


def regrouped_life_table(
    smooth: np.ndarray, true: np.ndarray, single: Ungrouping, starts: Sequence[int]
) -> dict[str, np.ndarray]:
    """For the groups that start at these ages, the last of which runs to the end of the table."""
    later = single.ages >= starts[0]
    rates, ages = single.rates(smooth, true)[..., later], single.ages[later]
    return abridge(_table(rates, ages, single.width[later], single.sex), ages, starts)


def lifespans(smooth: np.ndarray, true: np.ndarray, single: Ungrouping) -> AgesAtDeath:
    """Without an open last class, the rest of life is unknown."""
    table = life_table_from_rates(true, single.age, single.group_width, single.sex)
    return AgesAtDeath.of_table(table, single.age, single.group_width, single.modal_age(smooth))


def measures(
    smooth: np.ndarray,
    true: np.ndarray,
    single: Ungrouping,
    ages: Sequence[int],
    from_age: int | None = None,
) -> dict[str, np.ndarray]:
    """Of rates with draws along the first axis, a few at a time: single ages take much memory."""
    size = max(_CELLS_AT_ONCE // true[0].size, 1)

    def of_block(first: int) -> dict[str, np.ndarray]:
        rows = slice(first, first + size)
        with np.errstate(invalid="ignore", divide="ignore"):  # Cells may be NaN or zero.
            return measures_of(lifespans(smooth[rows], true[rows], single), ages, from_age)

    found = filled_by_blocks(of_block, len(true), size)
    if np.isfinite(single.group_width[-1]):
        years = _table(true, single.age, single.group_width, single.sex)["ex"]
        found |= {f"e{age}": years[..., np.searchsorted(single.age, age)] for age in ages}
    return found


def of_the_whole(rates: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """The rates of all populations together, from those over (draw, population, year, age)."""
    weight = np.where(exposure.any(0), exposure, 1.0)
    return (rates * weight).sum(1, keepdims=True) / weight.sum(0)


def _table(
    rates: np.ndarray, age: np.ndarray, width: np.ndarray, sex: str
) -> dict[str, np.ndarray]:
    table = life_table_from_rates(rates, age, width, sex)
    if np.isfinite(width[-1]):
        table["Tx"] = np.cumsum(table["Lx"][..., ::-1], axis=-1)[..., ::-1]
        table["ex"] = table["Tx"] / table["lx"]
    return table


def life_expectancy(rates: np.ndarray, panel: Panel) -> np.ndarray:
    return life_table(rates, panel)["ex"][..., 0]


def gap_by_age(rates: np.ndarray, best: np.ndarray, panel: Panel) -> np.ndarray:
    """Each age's part in the life expectancy of `best` minus that of `rates`.

    This is Arriaga's split averaged over its two directions; the parts add up exactly.
    """
    own, other = life_table(rates, panel), life_table(best, panel)
    survivors = (own["lx"] + other["lx"]) / (2 * own["lx"][..., :1])
    from_this_age = survivors * (other["ex"] - own["ex"])
    return -np.diff(from_this_age, append=0, axis=-1)


def ranks(values: np.ndarray, axis: int) -> np.ndarray:
    """1 for the smallest; equal values share their mean rank, and an unknown one spoils all."""
    from scipy.stats import rankdata

    return rankdata(values, axis=axis)
