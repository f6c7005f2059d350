"""Figures of many populations at once: their life expectancies, and the covariates' effects."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.models.latent.standings import BELOW, DIFFERENCE, SURE
from bayesmort.util import style
from bayesmort.util.style import Axes
from bayesmort.util.summaries import describe

_MOST_NAMED = 60
_MOST_WITH_BANDS = 4


def caterpillar_height(populations: int) -> float:
    """In inches, with room for every name that is shown."""
    return max(4, 1.2 + 0.17 * populations) if populations <= _MOST_NAMED else 6


def plot_caterpillar(table: pd.DataFrame, age: int, title: str, caution: str, ax: Axes) -> Axes:
    """One year of `fit.populations()`, from the lowest life expectancy to the highest."""
    name, is_named = f"e{age}", len(table) <= _MOST_NAMED
    table = table.sort_values(name, ascending=False).reset_index(drop=True)
    if ax is None:
        ax = style.axes_or_new(None)
        ax.figure.set_figheight(caterpillar_height(len(table)))
    side = np.select([table[BELOW] < 1 - SURE, table[BELOW] > SURE], [0, 2], 1)
    looks = zip(
        ("Above the whole", "Not clearly different", "Below the whole"),
        (style.COLOURS[0], style.GREY, style.COLOURS[1]),
        "^ov",
        strict=True,
    )
    for number, (label, colour, marker) in enumerate(looks):
        if len(part := table[side == number]):
            limits = part[f"{name}_lower95"], part[f"{name}_upper95"]
            ax.hlines(part.index + 1, *limits, color=colour, linewidth=1 if is_named else 0.5)
            look = {"color": colour, "markersize": 4 if is_named else 2}
            label = label if table[BELOW].notna().any() else "Estimate"
            ax.plot(part[name], part.index + 1, marker, label=label, **look)
    whole = (table[name] - table[DIFFERENCE]).mean()
    ax.axvline(whole, color=style.INK, linewidth=1, label="All populations together")
    names = table["population"].map(style.plain_text)
    if is_named:
        ax.set_yticks(table.index + 1, names, fontsize="small")
    else:
        for row, shift, side_of_point in ((0, 3, "bottom"), (len(table) - 1, -3, "top")):
            look = {"ha": "center", "va": side_of_point, "size": "x-small"}
            place = table[name][row], row + 1
            ax.annotate(names[row], place, (0, shift), textcoords="offset points", **look)
    margin = len(table) * (0.02 if is_named else 0.05)
    ax.set_ylim(len(table) + 1 + margin, -margin)
    what = f"Life expectancy at {f'age {age}' if age else 'birth'} (years)"
    style.finish(ax, f"{what}: {caution}" if caution else what, "" if is_named else "Rank", title)
    ax.legend(loc="lower right" if is_named else "upper left", fontsize="small", edgecolor="none")
    return ax


def plot_effects(effects: xr.Dataset, middles: np.ndarray, title: str, ax: Axes) -> Axes:
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, ScalarFormatter

    ax, count = style.axes_or_new(ax), effects.sizes["term"]
    ratios = describe(effects["rate_ratio_by_age"].values)
    for index, (term, step) in enumerate(effects["step"].to_series().items()):
        label = style.plain_text(term if np.isnan(step) else f"{term}: {step:.3g} more")
        line = style.LINES[(index + index // len(style.LINES)) % len(style.LINES)]
        look = style.series(index) | {"linestyle": line}
        ax.plot(
            middles, ratios["mean"][index], marker="o" * (len(middles) == 1), label=label, **look
        )
        if count <= _MOST_WITH_BANDS or np.isfinite(step):
            band = {"color": look["color"], "alpha": style.BAND_OPACITY, "linewidth": 0}
            ax.fill_between(middles, ratios["lower95"][index], ratios["upper95"][index], **band)
    ax.axhline(1, color=style.INK, linewidth=0.8)
    ax.set_yscale("log")
    is_narrow = np.divide(*ax.get_ylim()[::-1]) < 4
    ax.yaxis.set_major_locator(MaxNLocator(7) if is_narrow else LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter(ScalarFormatter())
    ax.yaxis.set_minor_locator(NullLocator())
    style.finish(ax, "Age (years)", "Rate ratio", title)
    if count <= len(style.LINES) * 4:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="x-small", frameon=False)
    return ax
