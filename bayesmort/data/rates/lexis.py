"""Death rates, and their yearly fall, as surfaces over the years and the ages."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data.rates.block import Block, Columns
from bayesmort.data.rates.rates import Rates
from bayesmort.errors import DataError, unknown_choice
from bayesmort.util.style import INK, Axes, axes_or_new, finish

RATES, IMPROVEMENT, RESIDUALS = KINDS = "rates", "improvement", "residuals"
_DRAWS_PLOTTED = 200
# The colours of improvement end at this quantile of its size.
_SHOWN = 0.97


def plot_lexis(
    stretches: Mapping[str, Rates], kind: str, labels: Mapping[str, Any], ax: Axes
) -> Axes:
    """Of the stretches of years, one after the other."""
    from matplotlib.colors import LogNorm

    if kind not in (RATES, IMPROVEMENT):
        raise unknown_choice("kind of Lexis plot", kind, (RATES, IMPROVEMENT))
    chosen = [rates.by_own_axes().sel(**labels) for rates in stretches.values()]
    schedules = [one for rates in chosen for one in rates.schedules]
    time = chosen[0].time_name
    lengths = pd.Series({one.year: one.period_length for one in schedules}).sort_index()
    require_years(len(lengths), time)
    surface = pd.concat(map(_mean_log_rates, chosen)).sort_index(axis=1)
    middles = lengths.index.to_numpy() + (lengths.to_numpy() - 1) / 2
    ages = np.append(surface.columns, surface.columns[-1] + 1)
    ax = axes_or_new(ax)
    if kind == RATES:
        between = (middles[1:] + middles[:-1]) / 2
        edges = np.array([2 * middles[0] - between[0], *between, 2 * middles[-1] - between[-1]])
        mesh = ax.pcolormesh(edges, ages, np.exp(surface.T), norm=LogNorm(), rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label="Death rate", format="%g")
    else:
        falls = -100 * np.expm1(np.diff(surface, axis=0).T / np.diff(middles))
        largest = np.nanquantile(np.abs(falls), _SHOWN)
        scale = {"cmap": "RdBu", "vmin": -largest, "vmax": largest}
        mesh = ax.pcolormesh(middles, ages, falls, **scale, rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, extend="both", label="Yearly fall of the rate (%)")
    if len(chosen) > 1:
        ax.axvline(chosen[-1].schedules[0].middle - 0.5, color=INK, linewidth=0.8, linestyle="--")
    groups = {(one.population, one.sex): one for one in schedules}
    title = schedules[0].title.removesuffix(schedules[0]._when).strip(", ")
    title = title if len(groups) == 1 else f"Geometric mean of {len(groups)} groups"
    finish(ax, time.capitalize(), "Age (years)", title)
    ax.xaxis.get_major_locator().set_params(integer=True, steps=[1, 2, 5, 10])
    ax.grid(False)
    return ax


def require_years(count: int, time: str) -> None:
    if count < 2:
        raise DataError(f"A Lexis plot needs several {time}s.")


def _mean_log_rates(rates: Rates) -> pd.DataFrame:
    """Over (year, single age): the mean over the groups of each cell's mean rate, as a log."""
    few = rates.thinned(_DRAWS_PLOTTED).affordable()
    # An open class is drawn as wide as the group before it.
    ends = [one.age[-1] + min(one.width[-2:]) for one in few.schedules]
    ages = np.arange(few.ages[0], np.nan_to_num(max(ends), posinf=few.ages[-1] + 1), dtype=int)

    def read(block: Block) -> Columns:
        like = block.like
        group = np.searchsorted(like.age, ages, side="right") - 1
        is_inside = (group >= 0) & (ages < like.age[-1] + like.width[-1])
        return {
            "mx": np.where(is_inside, few.source(block).grouped.mx[:, group], np.nan).astype("f4")
        }

    means = few.values(read)["mx"].mean(axis=(0, 1))
    logs = np.log(np.where(means > 0, means, np.nan))
    return pd.DataFrame(logs, [one.year for one in few.schedules], ages).groupby(level=0).mean()
