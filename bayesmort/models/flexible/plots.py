"""The figure of a departure."""

import numpy as np
import xarray as xr

from bayesmort.util.style import (
    GREY,
    Axes,
    axes_or_new,
    band,
    finish,
    series,
)
from bayesmort.util.summaries import describe


def plot_departure(departure: xr.DataArray, base: str, title: str, ax: Axes) -> Axes:
    """From log ratios over (chain, draw, age)."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    ax, middle, found = axes_or_new(ax), departure["age"] + 0.5, describe(departure.values)
    low, mean, high = (np.exp(found[name]) for name in ("lower95", "mean", "upper95"))
    ax.axhline(1, color=GREY, linewidth=1)
    ax.plot(middle, mean, **series(0), label="Departure")
    band(ax, middle, low, high, label="95% band")
    ax.set_yscale("log")
    fine = np.nanmax(high) / np.nanmin(low) < 6
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 1.2, 1.5, 2, 3, 5, 7, 9) if fine else (1, 2, 5)))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.yaxis.set_minor_formatter(NullFormatter())
    finish(ax, "Age (years)", f"Death rate over that of the {base}", title, legend=True)
    return ax
