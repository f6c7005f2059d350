"""Tables for people to read: headings in words, and each interval in its estimate's cell."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmort.demography.measures import measure_named
from bayesmort.util.summaries import number, printable

_HEADINGS = {
    "mean": "Estimate",
    "sd": "Standard deviation",
    "r_hat": "R\N{NON-BREAKING HYPHEN}hat",
    "ess": "Effective draws",
    "p_value": "p-value",
    "elpd": "elpd",
    "elpd_diff": "elpd minus the best",
    "dse": "Its standard error",
    "aic": "AIC",
    "aic_diff": "AIC minus the best",
    "ok": "Checks passed",
    "adequate": "Follows the data",
    "unrepaired": "Unreliable parts",
    "probability_below_whole": "Probability below the whole",
    "of": "Whose",
    "estimate": "Point estimate",
}
_ENDINGS = {
    "_observed": "observed",
    "_fitted": "fitted",
    "_q05": "5% surface",
    "_q10": "10% surface",
}
_LOWER, _UPPER = "lower95", "upper95"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def in_words(name: str) -> str:
    """Of a measure or a statistic."""
    for ending, words in _ENDINGS.items():
        if name.endswith(ending):
            return f"{in_words(name.removesuffix(ending))}, {words}"
    if measure := measure_named(name):
        return capitalised(measure.subject.removeprefix("The "))
    return _HEADINGS.get(name) or capitalised(name.replace("_", " "))


def readable(table: pd.DataFrame, meanings: Mapping[str, str]) -> pd.DataFrame:
    """All cells are text. Parameters keep their names, and get their `meanings` beside them."""
    table = printable(table.reset_index() if any(table.index.names) else table)
    columns: dict[str, list[str]] = {}
    for name in map(str, table):
        if name.endswith((_LOWER, _UPPER)):
            continue
        cells, stem = [_text(value) for value in table[name]], "" if name == "mean" else f"{name}_"
        heading = name if name in meanings else in_words(name)
        if stem + _LOWER in table and (table[stem + _LOWER] != "").any():
            limits = zip(cells, table[stem + _LOWER], table[stem + _UPPER], strict=True)
            cells = [f"{x} ({low} to {high})" if low else x for x, low, high in limits]
            heading += " (95% interval)"
        columns[heading] = [in_words(cell) for cell in cells] if name == "measure" else cells
        if name == "parameter" and all(found := [_meaning(cell, meanings) for cell in cells]):
            columns["Meaning"] = found
    return pd.DataFrame({heading: cells for heading, cells in columns.items() if any(cells)})


def _meaning(label: str, meanings: Mapping[str, str]) -> str:
    """`drift[alpha]` has that of `drift`."""
    return meanings.get(re.sub(r"\[.*", "", label), "")


def _text(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "" if np.isnan(value) else number(value)
    return "" if value is None or value is pd.NA else str(value)
