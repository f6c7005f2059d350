"""One look for all figures: Okabe and Ito's colours, each with a line style for grey print."""

from typing import Any

import numpy as np

from bayesmort.errors import DataError
from bayesmort.util.fonts import drawable, update_fonts

# Matplotlib's axes, or an array of them. It is imported only when a figure is drawn.
type Axes = Any

INK, GREY = "#1a1a1a", "#6e6e6e"
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
LINES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)))
MARKERS = ("o", "s", "^", "D", "v", "P")
BAND_OPACITY = 0.25
DATA_POINTS = {"linestyle": "", "marker": "o", "markersize": 3, "color": GREY, "fillstyle": "none"}


def series(index: int) -> dict[str, Any]:
    """The colour and line style of the index-th line in a figure."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": LINES[index % len(LINES)]}


def band(ax: Axes, x: Any, low: Any, high: Any, colour: Any = COLOURS[0], **look: Any) -> None:
    """Nothing is drawn for a point estimate, which has no limits."""
    if np.isfinite(low).any():
        ax.fill_between(
            x, low, high, **{"color": colour, "alpha": BAND_OPACITY, "linewidth": 0} | look
        )


def axes_or_new(ax: Axes, columns: int = 1, rows: int = 1) -> Axes:
    """The caller's axes, or those of a new figure.

    One axes given for a pair gets the second panel, which has the death rates. The first is then
    drawn on a figure that is never shown.
    """
    if ax is not None and np.ndim(ax) == 0 and rows * columns == 2:
        from matplotlib.figure import Figure

        return np.array([Figure().subplots(), ax])
    if ax is not None and np.size(ax) < rows * columns:
        raise DataError(f"This plot has {rows * columns} panels. Give ax= that many axes, or none.")
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    size = (7.0 if columns == 1 else min(5.0 * columns, 12.0), 4.0 if rows == 1 else 2.8 * rows)
    return plt.subplots(rows, columns, figsize=size, layout="constrained")[1]


def finish(ax: Axes, x_label: str, y_label: str, title: str = "", legend: bool = False) -> None:
    ax.set_xlabel(x_label)
    ax.set_ylabel(y_label)
    if title:
        ax.set_title(plain_text(title), loc="left", fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.2, linewidth=0.6)
    if legend:
        ax.legend(framealpha=0.8, edgecolor="none", fontsize="small")
    update_fonts(ax)


def log_scale(ax: Axes) -> None:
    """Of the y axis, with plain decimals. Matplotlib's powers of ten are slow to typeset."""
    from matplotlib.ticker import FuncFormatter

    ax.set_yscale("log")
    ax.yaxis.set_major_formatter(
        FuncFormatter(lambda y, _: np.format_float_positional(y, 3, fractional=False, trim="-"))
    )


def plain_text(label: object) -> str:
    """A user's label as Matplotlib will show it: no mathematics, and not hidden from legends."""
    text = drawable(str(label)).replace("$", r"\$")
    return f"\u200b{text}" if text.startswith("_") else text
