"""The sentences that go with a fit of the Linear Difference model."""

import numpy as np
import pandas as pd

from bayesmort.data.selection import runs
from bayesmort.models.linear_difference.surface import Surface
from bayesmort.util.summaries import decimals_apart


def beyond_data(surface: Surface, years: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Whether each year's median draw of an age lies outside that year's data, or the last's."""
    ages = np.median(np.nan_to_num(ages, nan=-1.0), axis=0)
    row = np.minimum(np.searchsorted(surface.years, years), len(surface.years) - 1)
    first, last = (limit[row] for limit in surface.age_limits())
    return ~((first <= ages) & (ages <= last))


def extrapolation_notes(
    surface: Surface, years: np.ndarray, s: np.ndarray, mode: np.ndarray
) -> list[str]:
    notes = []
    if (outside := beyond_data(surface, years, s)).any():
        notes.append(
            f"S is extrapolated for {runs(years[outside])}: the ages fitted do not reach the age "
            "at which the hazard is 0.5. S, and with it the split between shift and compression, "
            "then rests on the standard's course beyond them."
        )
    if (outside := beyond_data(surface, years, mode)).any():
        notes.append(
            f"{missed_mode(surface)} in {runs(years[outside])}, so it is extrapolated there."
        )
    return notes


def missed_mode(surface: Surface) -> str:
    first, last = surface.age_limits()
    return f"The ages fitted, {first.min():.0f}-{last.max() - 1:.0f}, miss the mode of the deaths"


def decomposition_sentence(whole_span: pd.DataFrame) -> str:
    period, row = whole_span.index[0], whole_span.iloc[0]

    def term(name: str) -> str:
        lower, upper = row[f"{name}_lower95"], row[f"{name}_upper95"]
        form = f"+.{decimals_apart(lower, upper)}f"
        interval = "" if np.isnan(lower) else f" ({lower:{form}} to {upper:{form}})"
        return f"{row[name]:{form}}{interval}"

    return (
        f"Over {period} the modal age changes by {term('total')} years: {term('shift')} from "
        f"shifting, {term('compression')} from compression, and a remainder of {term('remainder')}."
    )


def compact(table: pd.DataFrame) -> pd.DataFrame:
    """Means and their intervals as one column of text each, to fit a terminal."""
    columns = {}
    for name in (name for name in table if f"{name}_lower95" in table):
        rows = table[[name, f"{name}_lower95", f"{name}_upper95"]].to_numpy()
        digits = max(decimals_apart(row[1], row[2], 3 if name == "g" else 2) for row in rows)
        columns[name] = [
            f"{mean:.{digits}f}"
            + ("" if np.isnan(lower) else f" ({lower:.{digits}f}, {upper:.{digits}f})")
            for mean, lower, upper in rows
        ]
    return pd.DataFrame(columns, table.index)
