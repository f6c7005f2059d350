"""Parameter paths and fan charts."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.errors import DataError
from bayesmort.plots.style import BAND_OPACITY, COLOURS, DATA_POINTS, axes_or_new, finish, series
from bayesmort.results.summaries import describe

_COLUMNS = 3
_FAN = (0.95, 0.8, 0.5)
_TIME_LABELS = {"year": "Year", "cohort": "Year of birth"}
# A positive parameter that spans more than this factor gets a logarithmic axis.
_LOG_SPAN = 20.0


def grid_of_axes(count: int, figure: Any = None) -> np.ndarray:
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


def plot_parameters(posterior: xr.Dataset, yearly: xr.Dataset, ax: Any = None) -> np.ndarray:
    (time,) = yearly.dims
    axes = grid_of_axes(len(yearly)) if ax is None else np.ravel(ax)
    if len(axes) < len(yearly):
        raise DataError(f"ax must hold {len(yearly)} axes, one for each parameter.")
    years = posterior[time].values
    for panel, (name, own) in zip(axes, yearly.items(), strict=False):
        path = describe(posterior[name].values)
        panel.plot(own[time], own, **DATA_POINTS, label="Each year alone")
        panel.plot(years, path["mean"], **series(0), label="Smoothed")
        _band(panel, years, path["lower95"], path["upper95"], COLOURS[0], BAND_OPACITY, "95% band")
        if f"{name}_trend" in posterior:
            trend = describe(posterior[f"{name}_trend"].values)["mean"]
            panel.plot(years, trend, **series(1), label="Without shocks")
        shown = np.concatenate([own, path["mean"]])
        if shown.min() > 0 and shown.max() > _LOG_SPAN * shown.min():
            panel.set_yscale("log")
        unit = " (years)" if str(name).startswith(("xi", "omega", "sigma")) else ""
        _finish(panel, str(time), f"{name}{unit}", legend=panel is axes[0])
    return axes[: len(yearly)]


def plot_fan(fans: Mapping[str, xr.DataArray], observed: xr.DataArray | None, ax: Any) -> Any:
    """The median and the central 50%, 80% and 95% of each stretch of draws."""
    ax = axes_or_new(ax)
    for index, (label, draws) in enumerate(fans.items()):
        time, values = str(draws.dims[-1]), draws.values.reshape(-1, draws.shape[-1])
        known = ~np.isnan(values).all(axis=0)
        years, values = draws[time].values[known], values[:, known]
        if not len(years):
            continue
        for share in _FAN if len(values) > 1 else ():
            low, high = np.nanquantile(values, [0.5 - share / 2, 0.5 + share / 2], axis=0)
            _band(ax, years, low, high, COLOURS[index], 0.18, None)
        marker = "o" if len(years) == 1 else ""
        ax.plot(years, np.nanmedian(values, axis=0), **series(index), marker=marker, label=label)
    if observed is not None:
        ax.plot(observed[time], observed, **DATA_POINTS, label="Data")
    _finish(ax, time, _measure_label(str(draws.name)), legend=bool(ax.lines))
    return ax


def _band(
    ax: Any, years: Any, low: Any, high: Any, colour: str, opacity: float, label: str | None
) -> None:
    if np.isfinite(low).any():
        ax.fill_between(years, low, high, color=colour, alpha=opacity, linewidth=0, label=label)


def _finish(ax: Any, time: str, label: str, legend: bool) -> None:
    ax.xaxis.get_major_locator().set_params(integer=True, nbins=6)
    finish(ax, _TIME_LABELS[time], label, legend=legend)


def _measure_label(name: str) -> str:
    if name[0] == "e" and name[1:].isdigit():
        return f"Life expectancy at {'birth' if name == 'e0' else name[1:]} (years)"
    if name.startswith("share_"):
        return f"Share of {name.removeprefix('share_')} deaths"
    named = {"modal_age": "Modal age at death", "lifespan_sd": "Standard deviation of age at death"}
    return f"{named[name]} (years)" if name in named else name
