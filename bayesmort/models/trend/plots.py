"""The paths of a law's parameters."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmort.data.rates.fans import finish_over_time
from bayesmort.errors import DataError
from bayesmort.util.style import DATA_POINTS, Axes, axes_or_new, band, series
from bayesmort.util.summaries import describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = 3
# A positive parameter that spans more than this factor gets a logarithmic axis.
_LOG_SPAN = 20.0


def grid_of_axes(count: int, figure: Figure | None = None) -> np.ndarray:
    columns = min(count, _COLUMNS)
    rows = math.ceil(count / columns)
    if figure is None:
        axes = np.ravel(axes_or_new(None, columns, rows))
    else:
        figure.set_figheight(max(2.4 * rows, figure.get_figheight()))
        axes = np.ravel(figure.subplots(rows, columns))
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def plot_parameters(
    posterior: xr.Dataset, names: Sequence[str], yearly: xr.Dataset, ax: Axes = None
) -> np.ndarray:
    """`yearly` has each year's own estimates, if they were made."""
    time = posterior[names[0]].dims[-1]
    axes = grid_of_axes(len(names)) if ax is None else np.ravel(ax)
    if len(axes) < len(names):
        raise DataError(f"ax must hold {len(names)} axes, one for each parameter.")
    years = posterior[time].values
    for panel, name in zip(axes, names, strict=False):
        path = describe(posterior[name].values)
        if name in yearly:
            panel.plot(yearly[time], yearly[name], **DATA_POINTS, label="Each year alone")
        panel.plot(years, path["mean"], **series(0), label="Smoothed")
        band(panel, years, path["lower95"], path["upper95"], label="95% band")
        if f"{name}_trend" in posterior:
            trend = describe(posterior[f"{name}_trend"].values)["mean"]
            panel.plot(years, trend, **series(1), label="Without shocks")
        shown = np.concatenate([yearly.get(name, []), path["mean"]])
        if shown.min() > 0 and shown.max() > _LOG_SPAN * shown.min():
            panel.set_yscale("log")
        unit = " (years)" if str(name).startswith(("xi", "omega", "sigma")) else ""
        finish_over_time(panel, str(time), f"{name}{unit}", legend=panel is axes[0])
    return axes[: len(names)]
