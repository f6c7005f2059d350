"""The life expectancies of many populations, in the order of their size."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data.cells import in_words
from bayesmort.data.rates.by_age import cautions_of
from bayesmort.data.rates.populations import BELOW, DIFFERENCE, SURE, standings, standings_table
from bayesmort.data.rates.rates import Rates
from bayesmort.util import style
from bayesmort.util.style import Axes

_MOST_NAMED = 60
# Each sex has a whole of its own. One line is drawn if the wholes differ by fewer years than this.
_SAME_WHOLE = 0.2


def _height(populations: int) -> float:
    """In inches, with room for every name that is shown."""
    return max(4, 1.2 + 0.17 * populations) if populations <= _MOST_NAMED else 6


def report_caterpillar(rates: Rates) -> dict[str, Callable[[Any], object]]:
    """Of the last year: its caption, and a function that draws it on a new figure."""

    def draw(figure: Any) -> None:
        last = rates.in_year(None)
        figure.set_figheight(_height(len(last.rows)))
        plot_caterpillar(last, figure.subplots())

    return {"Each population's life expectancy, with its 95% interval.": draw}


def plot_caterpillar(rates: Rates, ax: Axes) -> Axes:
    """Of one year, from the lowest life expectancy to the highest."""
    age, last = rates.first_age, rates.schedules[-1]
    name = f"e{age}"
    table = standings_table(rates, standings(rates, name))
    table = table.reindex(columns=list(dict.fromkeys([*table, BELOW, DIFFERENCE])))
    is_named = len(table) <= _MOST_NAMED
    table = table.sort_values(name, ascending=False).reset_index(drop=True)
    if ax is None:
        ax = style.axes_or_new(None)
        ax.figure.set_figheight(_height(len(table)))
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
    if np.isfinite(whole) and (table[name] - table[DIFFERENCE]).std() < _SAME_WHOLE:
        ax.axvline(whole, color=style.INK, linewidth=1, label="All populations together")
    axes = [axis for axis in ("population", "sex") if axis in table] or [name]
    names = pd.Series(map(", ".join, table[axes].to_numpy(str))).map(style.plain_text)
    if is_named:
        ax.set_yticks(table.index + 1, names, fontsize="small")
    else:
        for row, shift, side_of_point in ((0, 3, "bottom"), (len(table) - 1, -3, "top")):
            look = {"ha": "center", "va": side_of_point, "size": "x-small"}
            place = table[name][row], row + 1
            ax.annotate(names[row], place, (0, shift), textcoords="offset points", **look)
    margin = len(table) * (0.02 if is_named else 0.05)
    ax.set_ylim(len(table) + 1 + margin, -margin)
    when = f"born {last._when}" if rates.time_name == "cohort" else last._when
    title = in_words("", "" if "sex" in table else last.sex, when if last.year else "").capitalize()
    caution = cautions_of(rates)
    what = f"Life expectancy at {f'age {age}' if age else 'birth'} (years)"
    style.finish(ax, f"{what}: {caution}" if caution else what, "" if is_named else "Rank", title)
    ax.legend(loc="lower right" if is_named else "upper left", fontsize="small", edgecolor="none")
    return ax
