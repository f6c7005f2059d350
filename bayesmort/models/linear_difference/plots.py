"""Figures of the Linear Difference model."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import MortalityData
from bayesmort.data.groups import closed_rates, describe_data
from bayesmort.demography import age_shift
from bayesmort.util import style
from bayesmort.util.style import Axes
from bayesmort.util.summaries import describe

_TERMS = {"shift": "", "compression": "///", "remainder": "..."}
_MOST_PERIOD_LABELS = 14


def plot_paths(s: xr.DataArray, g: xr.DataArray, extrapolated: np.ndarray, ax: Axes = None) -> Axes:
    axes = style.axes_or_new(ax, columns=2)
    years, means = _path(axes[0], s)
    if extrapolated.any():
        crosses = {"color": style.COLOURS[1], "markersize": 4, "label": "Beyond the ages fitted"}
        axes[0].plot(years[extrapolated], means[extrapolated], "x", **crosses)
    _path(axes[1], g)
    style.finish(axes[0], _time(s), "S: age at a hazard of 0.5 (years)", legend=True)
    style.finish(axes[1], _time(g), "g: log stretch of the age axis")
    return axes


def plot_modal_age(modelled: xr.DataArray, data: MortalityData, ax: Axes = None) -> Axes:
    ax, title = style.axes_or_new(ax), describe_data(data)
    observed = _observed_modal_ages(data)
    if observed.notnull().any():
        ax.plot(observed[data.time_name], observed, **style.DATA_POINTS, label="Data, smoothed")
    else:
        title += ": the data alone give no modal age"
    _path(ax, modelled)
    style.finish(ax, _time(modelled), "Modal age at death (years)", title, legend=True)
    return ax


def plot_decomposition(table: pd.DataFrame, ax: Axes = None) -> Axes:
    ax, places, width = style.axes_or_new(ax), np.arange(len(table)), 0.21
    bars = {}
    for index, (name, hatch) in enumerate((_TERMS | {"total": ""}).items()):
        colour = style.GREY if name == "total" else style.COLOURS[index]
        at = places + (index - 1.5) * width
        look = {"color": colour, "hatch": hatch, "edgecolor": "white", "linewidth": 0}
        bars[name] = ax.bar(at, table[name], width, **look, label=name.capitalize())
        ax.vlines(at, table[f"{name}_lower95"], table[f"{name}_upper95"], style.INK, linewidth=0.8)
    if table["total_lower95"].notna().any():
        ax.plot([], "|", color=style.INK, markersize=10, label="95% interval")
    ax.axhline(0, color=style.INK, linewidth=0.8)
    every = -(-len(table) // _MOST_PERIOD_LABELS)
    ax.set_xticks(places[::every], table.index[::every], rotation=45 if len(table) > 6 else 0)
    style.finish(ax, "Period", "Change in the modal age (years)")
    above = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": len(bars) + 1}
    ax.legend(**above, handlelength=1.2, columnspacing=0.8, frameon=False, fontsize="small")
    return ax


def _path(ax: Axes, draws: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    years, path = draws[draws.dims[-1]].values, describe(draws.values)
    ax.plot(years, path["mean"], **style.series(0), marker="." * (len(years) < 3), label="Model")
    style.band(ax, years, path["lower95"], path["upper95"], label="95% band")
    _whole_years(ax)
    return years, path["mean"]


def _time(draws: xr.DataArray) -> str:
    return str(draws.dims[-1]).capitalize()


def _whole_years(ax: Axes) -> None:
    ax.xaxis.get_major_locator().set_params(integer=True, steps=[1, 2, 5, 10])


def _observed_modal_ages(data: MortalityData) -> xr.DataArray:
    """By Greville's smoothing and Kannisto's parabola, which need enough single years of age."""
    rates = closed_rates(data)
    ages = rates["age"].values
    modes = np.full(rates.shape[:-1], np.nan)
    if (np.diff(ages) == 1).all() and (ages > 0).sum() >= len(age_shift.GREVILLE_WEIGHTS):
        modes = age_shift.mode_of_rates(age_shift.smooth_rates(rates.values, ages), ages)
    return rates.isel(age=0, drop=True).copy(data=modes)
