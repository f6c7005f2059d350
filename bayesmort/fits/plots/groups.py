"""The fitted curves of several groups side by side."""

from typing import Any

import numpy as np
import xarray as xr

from bayesmort.core.curve import Curve
from bayesmort.data.groups import GROUP
from bayesmort.fits.curve_tables import OPEN_AGE, life_table
from bayesmort.util.style import (
    BAND_OPACITY,
    LINES,
    Axes,
    axes_or_new,
    finish,
    log_scale,
    plain_text,
    series,
)
from bayesmort.util.summaries import describe, per_chain

_DRAWS_A_CHAIN = 100
_MOST_IN_LEGEND = 12


def plot_groups(law: Curve, draws: xr.Dataset, first_age: int, ax: Axes = None) -> Axes:
    """Deaths on the first axes and death rates on the second."""
    axes = axes_or_new(ax, columns=2)
    draws = per_chain(draws, _DRAWS_A_CHAIN)
    labels, ages = draws[GROUP].values.tolist(), np.arange(first_age, OPEN_AGE + 1)
    for index, label in enumerate(labels):
        table = life_table(law, draws.sel({GROUP: label}, drop=True), ages).isel(age=slice(-1))
        # Past the last colour, the pairs of colour and line style shift so as not to repeat.
        style = series(index) | {"linestyle": LINES[(index + index // len(LINES)) % len(LINES)]}
        for panel, column in zip(axes, ("dx", "mx"), strict=True):
            draw_band(panel, table[column], plain_text(label), style)
    axes[0].set_ylim(bottom=0)
    log_scale(axes[1])
    axes[1].set_ylim(max(axes[1].get_ylim()[0], 1e-5), 3)
    named = len(labels) <= _MOST_IN_LEGEND
    finish(axes[0], "Age (years)", "Deaths a year of age, per 100,000", legend=named)
    finish(axes[1], "Age (years)", "Death rate (per person-year)")
    return axes


def draw_band(ax: Axes, draws: xr.DataArray, label: str, style: dict[str, Any]) -> None:
    """The median and the 95% band of draws over (chain, draw, age), at the middle of each age."""
    middle, values = draws["age"].values + 0.5, describe(draws.values)
    ax.plot(middle, np.median(draws.values, axis=(0, 1)), **style, label=label)
    band = {"color": style["color"], "alpha": BAND_OPACITY, "linewidth": 0}
    ax.fill_between(middle, values["lower95"], values["upper95"], **band)
