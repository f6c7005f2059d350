"""Observed deaths and death rates by age, with the 95% intervals of their counts."""

from collections.abc import Sequence

import numpy as np

from bayesmort.data.rates.observed import REPLICATES, Columns, has_counts, redrawn_table
from bayesmort.data.schedule import Schedule
from bayesmort.util import style
from bayesmort.util.style import Axes, log_scale


def plot_observed(named: Sequence[tuple[Schedule, Columns, str]], title: str, ax: Axes) -> Axes:
    """More schedules than there are colours are plain lines, from dark to light."""
    from matplotlib import colormaps

    axes, count = style.axes_or_new(ax, columns=2), len(named)
    is_few = count <= len(style.COLOURS)
    for index, (one, table, name) in enumerate(named):
        shape = (REPLICATES if is_few else 1,)
        with np.errstate(all="ignore"):
            age, width, drawn = redrawn_table(one, table, shape, 0)
        at = np.searchsorted(one.age, age)
        shown = np.isfinite(width) & (one.observed & ~np.isnan(one.deaths))[at]
        look = {"color": colormaps["viridis"](0.9 * index / count), "linewidth": 0.7}
        if is_few:
            look = {"color": style.COLOURS[index], "marker": style.MARKERS[index], "linestyle": ""}
        label = style.plain_text(name) if is_few or index in (0, count - 1) else None
        for panel, column, span in zip(axes, ("dx", "mx"), (width, 1.0), strict=True):
            values = table[column][at] / span
            used = shown & ((values > 0) | (column == "dx"))
            middle = (age + width / 2)[used]
            panel.plot(middle, values[used], markersize=2.5, label=label, **look)
            if is_few and has_counts(one):
                limits = np.quantile(drawn[column] / span, [0.025, 0.975], axis=0)[:, used]
                panel.vlines(middle, *limits, color=look["color"], linewidth=0.8, alpha=0.5)
    axes[0].set_ylim(bottom=0)
    log_scale(axes[1])
    style.finish(axes[0], "Age (years)", "Deaths a year of age, per 100,000", title)
    style.finish(axes[1], "Age (years)", "Death rate (per person-year)", legend=count > 1)
    return axes
