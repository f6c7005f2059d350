"""Pearson residuals: by age, or as a surface over the years or the groups."""

import numpy as np
import pandas as pd

from bayesmort.data import MortalityData
from bayesmort.data.cells import in_words
from bayesmort.fits.adequacy_axes import span
from bayesmort.util.style import COLOURS, GREY, MARKERS, Axes, axes_or_new, finish, plain_text

# The colours end here, since chance alone hardly ever goes further.
_LARGEST_RESIDUAL = 4
# More names than this would overlap on the axis.
_MOST_NAMES = 45
_AGE = "Age (years)"


def plot_residuals(terms: pd.DataFrame, data: MortalityData, ax: Axes = None) -> Axes:
    """`terms` has the columns of `term_places`, and the `residual`."""
    ax = axes_or_new(ax)
    groups, times = terms["group"].unique(), terms["time"].unique()
    who = f"{len(groups)} groups" if len(groups) > 1 else groups[0]
    if len(data.populations) == len(data.sexes) == 1:
        who = in_words(data.populations[0], data.sexes[0], "")
    if len(times) > 1:
        _over_time(terms, ax)
        finish(ax, data.time_name.capitalize(), _AGE, who + " together" * (len(groups) > 1))
        ax.grid(False)
        return ax
    when = "born " * (data.time_name == "cohort") + span(times[0], terms["length"].iloc[0])
    title = ", ".join(filter(None, (who, when if data.years else "")))
    if len(groups) > len(MARKERS):
        _over_groups(terms, ax)
        finish(ax, "Population", _AGE, title)
        ax.grid(False)
    else:
        _by_age(terms, ax)
        finish(ax, _AGE, "Pearson residual (standard deviations)", title, legend=True)
    return ax


def _by_age(terms: pd.DataFrame, ax: Axes) -> None:
    ax.axhspan(-1.96, 1.96, color=GREY, alpha=0.15, linewidth=0, label="95% by chance alone")
    groups = terms.groupby("group", sort=False)
    for (name, own), marker, colour in zip(groups, MARKERS, COLOURS, strict=False):
        label = plain_text(name) if len(groups) > 1 else "Residual"
        ax.plot(own["age"], own["residual"], marker, markersize=3.5, color=colour, label=label)


def _over_time(terms: pd.DataFrame, ax: Axes) -> None:
    # Years without data stay blank, unless the data come at wider steps throughout.
    step = np.gcd.reduce(np.diff(np.unique(terms["time"])))
    drawn = np.maximum(terms["length"], step)
    # A column that is wider than its period has the period at its middle.
    margin = (drawn - terms["length"]).min() / 2
    terms = _by_single(terms, "time", drawn)
    first, last = terms["time"].agg(["min", "max"])
    edges = np.arange(first, last + 2) - 0.5 - margin
    _surface(terms, terms["time"] - first, edges, ax)
    ax.xaxis.get_major_locator().set_params(integer=True, steps=[1, 2, 5, 10])


def _over_groups(terms: pd.DataFrame, ax: Axes) -> None:
    columns, names = pd.factorize(terms["group"])
    _surface(terms, columns, np.arange(len(names) + 1) - 0.5, ax)
    shown = np.arange(0, len(names), -(-len(names) // _MOST_NAMES))
    ax.set_xticks(shown, [plain_text(n) for n in names[shown]], rotation=90, fontsize="x-small")


def _by_single(terms: pd.DataFrame, axis: str, lengths: pd.Series) -> pd.DataFrame:
    """Each row repeated for every single year that it covers along this axis."""
    rows = terms.loc[terms.index.repeat(lengths)]
    single = rows[axis].to_numpy() + rows.groupby(level=0).cumcount().to_numpy()
    return rows.assign(**{axis: single}).reset_index(drop=True)


def _surface(
    terms: pd.DataFrame, columns: pd.Series | np.ndarray, edges: np.ndarray, ax: Axes
) -> None:
    """Where several groups share a cell, it has their sum in its own standard deviations."""
    closed = terms["width"][np.isfinite(terms["width"])]
    # An open class is drawn as wide as the group before it.
    widths = terms["width"].replace(np.inf, closed.iloc[-1] if len(closed) else 1).astype(int)
    rows = _by_single(terms.assign(column=np.asarray(columns)), "age", widths)
    cells = rows.groupby(["age", "column"])["residual"]
    ages = np.arange(rows["age"].min(), rows["age"].max() + 2)
    values = (cells.sum() / np.sqrt(cells.count())).unstack()
    values = values.reindex(index=ages[:-1], columns=range(len(edges) - 1))
    scale = {"cmap": "RdBu_r", "vmin": -_LARGEST_RESIDUAL, "vmax": _LARGEST_RESIDUAL}
    mesh = ax.pcolormesh(edges, ages, values, **scale, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, extend="both", label="Residual (standard deviations)")
