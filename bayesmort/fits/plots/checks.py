"""Figures that compare fits."""

import pandas as pd

from bayesmort.util.style import (
    COLOURS,
    GREY,
    MARKERS,
    Axes,
    axes_or_new,
    finish,
    plain_text,
    series,
)


def plot_elpd_differences(differences: pd.DataFrame, best: str, ax: Axes = None) -> Axes:
    """Each model's elpd minus the best one's, summed along the units that were left out."""
    ax, unit = axes_or_new(ax), str(differences.index.name)
    numbered = differences.index.dtype.kind in "iuf"
    places = differences.index if numbered else [plain_text(label) for label in differences.index]
    ax.axhline(0, color=GREY, linewidth=1, label=plain_text(f"{best} (best)"))
    for index, (name, column) in enumerate(differences.items()):
        ax.plot(places, column.cumsum(), **series(index), label=plain_text(name))
    ax.tick_params(axis="x", labelrotation=0 if numbered else 90)
    x_label = "Age (years)" if unit == "age" else unit.capitalize()
    finish(ax, x_label, f"elpd minus the best's, summed up to this {unit}", legend=True)
    return ax


def plot_intervals(table: pd.DataFrame, ax: Axes = None) -> Axes:
    """A panel for each parameter of a table indexed by (parameter, method)."""
    names = list(table.index.unique("parameter"))
    columns = min(len(names), 4)
    fresh = ax is None
    axes = axes_or_new(ax, columns, rows=-(-len(names) // columns))
    panels = list(axes.flat) if hasattr(axes, "flat") else [axes]
    for position, (panel, name) in enumerate(zip(panels, names, strict=False)):
        rows = table.loc[name]
        for index, (_, row) in enumerate(rows.iterrows()):
            colour = COLOURS[index % len(COLOURS)]
            panel.plot([row["lower95"], row["upper95"]], [index, index], color=colour)
            panel.plot(row["estimate"], index, MARKERS[index % len(MARKERS)], color=colour)
        labels = [plain_text(label) if position % columns == 0 else "" for label in rows.index]
        panel.set_yticks(range(len(rows)), labels)
        panel.set_ylim(len(rows) - 0.5, -0.5)
        panel.locator_params(axis="x", nbins=3)
        finish(panel, "Estimate and 95% interval", "", str(name))
    for panel in panels[len(names) :] if fresh else ():
        panel.set_visible(False)
    return axes
