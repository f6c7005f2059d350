"""Years of life under a panel's rates, whose last axis is age."""

import numpy as np

from bayesmort.demography.life_table import life_table_from_rates
from bayesmort.models.latent.panel import Panel


def life_table(rates: np.ndarray, panel: Panel) -> dict[str, np.ndarray]:
    """Without an open last class, Tx and ex count the years lived to the end of the data's ages."""
    table = life_table_from_rates(rates, panel.age, panel.width, panel.sex)
    if np.isfinite(panel.width[-1]):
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
