"""Causes of death: their shares by age, and their deaths beside the premature component."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.fits.plots.schedule import draw_band
from bayesmort.util.style import COLOURS, GREY, INK, Axes, axes_or_new, finish, plain_text, series
from bayesmort.util.summaries import SAMPLE_DIMS


def plot_cause(by_age: xr.Dataset, observed: pd.DataFrame, name: str, ax: Axes = None) -> Axes:
    """The shares on the first axes and the life table's deaths on the second."""
    shares, deaths = axes = axes_or_new(ax, columns=2)
    closed = by_age.isel(age=slice(-1))
    ends = np.minimum(observed["age"] + observed["width"], by_age["age"].values[-1])
    shares.hlines(100 * observed["share"], observed["age"], ends, color=GREY, label="Age groups")
    draw_band(shares, 100 * closed["share"], "Smoothed", series(0))
    draw_band(deaths, closed["dx"], plain_text(name), series(0))
    if "dx_premature" in closed:
        draw_band(deaths, closed["dx_premature"], "Premature component", series(1))
        mean = closed.mean(SAMPLE_DIMS)
        common = np.minimum(mean["dx"], mean["dx_premature"])
        hatched = {"facecolor": "none", "edgecolor": GREY, "hatch": "///", "linewidth": 0}
        deaths.fill_between(closed["age"] + 0.5, common, **hatched, label="In common")
    for panel in axes:
        panel.set_ylim(bottom=0)
    finish(shares, "Age (years)", "Share of all deaths (%)", name, legend=True)
    finish(deaths, "Age (years)", "Deaths a year of age, per 100,000", legend=True)
    return axes


def plot_causes(by_age: xr.Dataset, ax: Axes = None) -> Axes:
    """The means, stacked. The causes that cost most years have a colour each."""
    shares, deaths = axes = axes_or_new(ax, columns=2)
    mean = by_age.isel(age=slice(-1)).mean(SAMPLE_DIMS)
    middle, total = mean["age"].values + 0.5, mean["dx"].sum("cause")
    years_left = (total[::-1].cumsum().cumsum() / total[::-1].cumsum())[::-1]
    order = np.argsort(-(mean["dx"] * years_left).sum("age").values)
    shown, rest = np.split(order, [len(COLOURS)])
    labels = [plain_text(name) for name in mean["cause"].values[shown]] + ["All others"] * bool(
        len(rest)
    )
    for panel, values in ((shares, 100 * mean["share"].values), (deaths, mean["dx"].values)):
        layers = [*values[shown], values[rest].sum(axis=0)][: len(labels)]
        look = {"colors": [*COLOURS, "#cccccc"], "edgecolor": "white", "linewidth": 0.4}
        panel.stackplot(middle, *layers, labels=labels, **look)
        panel.margins(x=0)
    if "dx_premature" in mean:
        deaths.plot(middle, mean["dx_premature"], "--", color=INK, label="Premature component")
    shares.set_ylim(0, 100)
    finish(shares, "Age (years)", "Share of all deaths (%)")
    finish(deaths, "Age (years)", "Deaths a year of age, per 100,000", legend=True)
    return axes
