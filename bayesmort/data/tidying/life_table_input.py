"""Rates and life-table columns as data: rates that give the table back, and deaths to fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmort.data.cells import KEY, schedule_starts
from bayesmort.data.options import Log, Options
from bayesmort.data.schedule import Schedule
from bayesmort.data.tidying.classes import cell_name, quantities_in
from bayesmort.demography.life_table import (
    Floats,
    rates_from_probabilities,
    years_lived_by_the_dying,
)
from bayesmort.demography.old_age import extrapolate_open_rate
from bayesmort.errors import DataError

# A small country's year. The radix would claim the precision of 100,000 deaths.
ASSUMED_DEATHS = 10_000.0
# A table that stops above this age with people still alive is a whole table, cut for print.
_NEARLY_COMPLETE = 85


def from_life_table(rows: pd.DataFrame, options: Options, log: Log) -> pd.DataFrame:
    """Rows with mx, ax and deaths, from any of mx, qx, lx and dx."""
    starts = schedule_starts(rows)
    arrays = {name: rows[name].to_numpy() for name in ["age", "width", *quantities_in(rows)]}
    keys = rows[KEY].iloc[starts]
    tables, notes = [], dict[str, None]()
    for start, end, sex in zip(starts, [*starts[1:], len(rows)], keys["sex"], strict=True):
        given = {name: column[start:end] for name, column in arrays.items()}
        given = {name: column for name, column in given.items() if not np.isnan(column).all()}
        if "lx" in given and (rising := np.diff(given["lx"]) > 0).any():
            row = rows.iloc[start + 1 + int(np.argmax(rising))]
            raise DataError(f"lx rises at {cell_name(row)}, but survivors cannot. Correct it.")
        table = _rates(given, sex, notes)
        table["deaths"] = _deaths(given, table, sex, options.total_deaths, notes)
        tables.append(table)
    log.notes += notes
    result = keys.take(np.repeat(np.arange(len(keys)), [len(table["age"]) for table in tables]))
    columns = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    return result.assign(**columns).reset_index(drop=True)


def _probabilities(given: dict[str, Floats]) -> Floats:
    """q(x) from the most exact columns that imply it."""
    qx = given.get("qx", np.full(len(given["age"]), np.nan))
    lx, dx = given.get("lx"), given.get("dx")
    if "at_risk" in given and "deaths" in given:
        lx, dx = given["at_risk"], given["deaths"]
    elif lx is None and dx is not None and np.isinf(given["width"][-1]):
        lx = np.cumsum(dx[::-1])[::-1]
    if lx is None:
        return qx
    if dx is None:
        dx = lx - np.append(lx[1:], np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.isnan(qx) & (lx > 0), np.minimum(dx / lx, 1.0), qx)


def _rates(given: dict[str, Floats], sex: str, notes: dict[str, None]) -> dict[str, Floats]:
    age, width = given["age"], given["width"]
    blank = np.full(len(age), np.nan)
    mx, ax, qx = given.get("mx", blank), given.get("ax", blank), _probabilities(given)
    span = np.where(np.isinf(width), np.nan, width)
    with np.errstate(divide="ignore", invalid="ignore"):
        # a(x) follows from other columns, except where it drowns in their rounding.
        implied = span - span / qx + 1 / mx
        if "Lx" in given and "lx" in given:
            implied = span - (span - given["Lx"] / given["lx"]) / qx
        usable = (implied > 0) & (implied < span) & ((qx > 0.02) | (span > 1))
        usable &= "qx" in given or "Lx" in given
        ax = np.where(np.isnan(ax) & usable, implied, ax)
        lived = years_lived_by_the_dying(mx, age, width, sex, ax=np.minimum(ax, 1 / mx))
        disagrees = np.abs(span * mx / (1 + (span - lived) * mx) - qx) > 0.01 * qx + 1e-4
    from_qx = ~np.isnan(qx + span) & (np.isnan(mx) | (disagrees & ("qx" in given)))
    if from_qx.any():
        rates, lived = rates_from_probabilities(qx, age, width, sex, ax=ax)
        mx, ax = np.where(from_qx, rates, mx), np.where(from_qx, lived, ax)
    with np.errstate(divide="ignore"):
        ax = np.minimum(ax, 1 / np.abs(mx))  # rounding must not carry q above 1
    mx = _after_extinction(given, mx, qx)
    table = {"age": age, "width": width, "mx": mx, "ax": ax}
    if np.isfinite(width[-1]) and age[-1] >= _NEARLY_COMPLETE and qx[-1] <= 1:
        return _with_open_class(table, given, qx[-1], notes)
    if np.isinf(width[-1]):
        _settle_open_rate(table, given, notes)
    return table


def _after_extinction(given: dict[str, Floats], mx: Floats, qx: Floats) -> Floats:
    """Ages that nobody reaches have no deaths, which is not the same as being unobserved."""
    gone = np.concatenate([[False], np.cumsum(qx[:-1] == 1) > 0])
    if "lx" in given:
        gone |= given["lx"] <= 1e-4 * np.nanmax(given["lx"])
    positive = mx[mx > 0]
    return np.where(gone & np.isnan(mx), positive[-1], mx) if len(positive) else mx


def _settle_open_rate(
    table: dict[str, Floats], given: dict[str, Floats], notes: dict[str, None]
) -> None:
    mx = table["mx"] = table["mx"].copy()
    last = {name: column[-1] for name, column in given.items() if column[-1] > 0}
    years_left = last.get("ex", last.get("Tx", last.get("Lx", np.nan)) / last.get("lx", np.nan))
    years_left = last.get("ax", np.nan) if np.isnan(years_left) and "mx" not in last else years_left
    # The WHO's open class has an e(x) that is not 1/m(x), and e0 is built on the former.
    if years_left > 0 and not abs(mx[-1] * years_left - 1) < 0.01:
        mx[-1] = 1 / years_left
    elif np.isnan(mx[-1]) and {"qx", "lx", "dx", "at_risk"} & set(last):
        mx[-1] = extrapolate_open_rate(mx, table["age"], table["width"])
        notes["The open class has no rate in the source: it is extrapolated from younger ages."] = (
            None
        )


def _with_open_class(
    table: dict[str, Floats], given: dict[str, Floats], last_qx: float, notes: dict[str, None]
) -> dict[str, Floats]:
    """Add the survivors of the last class, with the years that its e(x) leaves them."""
    end = table["age"][-1] + table["width"][-1]
    added = {"age": end, "width": np.inf, "mx": np.nan, "ax": np.nan}
    table = {name: np.append(column, added[name]) for name, column in table.items()}
    with np.errstate(divide="ignore", invalid="ignore"):
        rate = (1 - last_qx) / (given.get("ex", [np.nan])[-1] - last_qx / table["mx"][-2])
    origin = "follows from the last e(x)"
    if not 0 < rate < np.inf:
        rate = extrapolate_open_rate(table["mx"], table["age"], table["width"])
        origin = "is extrapolated from younger ages"
    table["mx"][-1] = rate
    notes[f"The table's last survivors form a class {end:.0f}+, whose rate {origin}."] = None
    return table


def _deaths(
    given: dict[str, Floats],
    table: dict[str, Floats],
    sex: str,
    total: float | None,
    notes: dict[str, None],
) -> Floats:
    mx = table["mx"]
    if "deaths" in given and total is None:
        deaths = given["deaths"]
        if len(deaths) < len(mx):
            survivors = given["at_risk"][-1] - deaths[-1] if "at_risk" in given else 0.0
            deaths = np.append(deaths, survivors)
        return np.where(np.isnan(mx), np.nan, deaths)
    if total is None:
        total = ASSUMED_DEATHS
        sentence = (
            f"The source has no counts, so {total:,.0f} deaths are assumed in each schedule, and "
            "the width of every interval rests on that. Give the real number with total_deaths= "
            "(--total-deaths)."
        )
    else:
        sentence = f"Each schedule's deaths are a life table's, scaled to the given {total:,.0f}."
    notes[sentence] = None
    known = ~np.isnan(mx)
    if not known.any() and "dx" in given:
        return given["dx"] * total / np.nansum(given["dx"])
    evenly = np.where(known, total / max(known.sum(), 1), np.nan)
    schedule = Schedule("", sex, None, table["age"].astype(int), table["width"], evenly)
    if not (mx > 0).any():
        return evenly * 0
    return replace(schedule, mx=mx, ax=table["ax"]).table_deaths()[0]
