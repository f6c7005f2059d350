"""From a marked table to tidy rows: labels, and one column for each quantity."""

from collections import defaultdict

import numpy as np
import pandas as pd

from bayesmort.data import limits
from bayesmort.data.cells import KEY
from bayesmort.data.options import EXTRAS, QUANTITIES, Log, Options, counted
from bayesmort.data.parsing.headings import parse_heading, quantity_mentioned
from bayesmort.data.parsing.labels import parse_sex, parse_year, sex_mentioned
from bayesmort.data.parsing.numbers import parse_numbers
from bayesmort.data.readers.table import Table
from bayesmort.data.selection import listing
from bayesmort.data.tidying.classes import cell_name
from bayesmort.data.tidying.columns import VALUES
from bayesmort.data.tidying.rows import distinct, keep_data_rows, read_labels
from bayesmort.errors import DataError

_CELL = [*KEY, "span", "border", "age", "width"]


def stack(table: Table, expected: str | None, options: Options, log: Log) -> pd.DataFrame:
    """Tidy rows. `expected` is the quantity that the caller says the table holds."""
    keep_data_rows(table, log)
    _read_sheet_name_and_title(table)
    positions = table.having(*VALUES)
    headings = [table.headings[at] for at in positions]
    columns = [table.body[at].rename(h.text) for at, h in zip(positions, headings, strict=True)]
    numbers = parse_numbers(columns, [str(h.role) for h in headings], table.separator, options, log)
    if table.having("value") and not table.having("indicator"):
        unnamed = [n for n, h in zip(numbers, headings, strict=True) if h.role == "value"]
        quantity = _quantity(table, np.column_stack(unnamed), expected, options, log)
        for at in table.having("value"):
            table.headings[at].role = quantity
    _describe(table, log)

    labels = read_labels(table, options, log)
    groups: dict[tuple, dict[str, np.ndarray]] = defaultdict(dict)
    for heading, values in zip(headings, numbers, strict=True):
        scale = 1.0 if options.per and heading.scale < 1 else heading.scale
        groups[heading.sex, heading.year][str(heading.role)] = values * scale
    limits.check(len(groups) * len(labels), limits.ROWS, "rows")
    if table.having("indicator") and table.having("value"):
        labels["indicator"] = _indicators(table, log)
    _refuse_duplicates(table, labels)
    parts = []
    for (sex, year), values_of in groups.items():
        stated = ({"sex": sex} if sex else {}) | (
            dict(zip(("year", "span", "border"), year, strict=True)) if year else {}
        )
        parts.append(labels.assign(**stated, **values_of))
    rows = pd.concat(parts, ignore_index=True)
    if "indicator" in rows:
        rows = _spread_indicators(rows)
    if "mid_year" in rows:
        log.notes.append("The population is taken as mid-year, and so as person-years of exposure.")
        rows = rows.rename(columns={"mid_year": "exposure"})
    quantities = [name for name in rows if name in VALUES]
    if table.has_triangles:
        rows = _sum_triangles(rows, quantities)
    if table.lists_aggregates:
        rows = rows.dropna(subset=quantities, how="all")
    elif any(year for _, year in groups):
        filled = rows[quantities].notna().any(axis=1)
        rows = rows[filled.groupby([rows[name] for name in KEY]).transform("any")]
    if rows[quantities].isna().all(axis=None):
        raise DataError("Every value is missing. If they are formulas, save the workbook again.")
    return rows.assign(aggregates=table.lists_aggregates)


def _read_sheet_name_and_title(table: Table) -> None:
    for word in [table.sheet, *table.sheet.split()]:
        table.sex = table.sex or (parse_sex(word) if len(word) > 1 or word in ("M", "F") else None)
        table.year = table.year or parse_year(word)
    states_sex = table.having("sex") or any(heading.sex for heading in table.headings)
    if not (states_sex or table.sex) and (sex := sex_mentioned(table.title)):
        table.sex = sex
        table.notes.append(f"The sex, {sex}, is taken from the title.")


def _quantity(
    table: Table, values: np.ndarray, expected: str | None, options: Options, log: Log
) -> str:
    """What the numbers are, where no heading says so."""
    if expected == "exposure" and table.layout == "Eurostat":
        expected = "january_population"  # Eurostat publishes no other
    if stated := table.quantity or expected:
        return stated
    if options.quantity:
        return options.quantity
    known = values[~np.isnan(values)]
    last_age = table.body[table.having("age")[0]].astype(str).str.extract(r"(\d+)")[0].astype(float)
    oldest = values[(last_age == last_age.max()).to_numpy()]
    hints = (table.title, table.sheet, table.path.name)
    named = next(filter(None, map(quantity_mentioned, hints)), None)
    if len(known) and (known < 0).mean() > 0.9 and known.min() > -20:
        quantity, reason = "log_mx", "natural logarithms of death rates, as they are negative"
    elif len(known) and known.max() == 1 and (oldest == 1).all() and np.median(known) % 1:
        quantity, reason = "qx", "probabilities of dying, as they end in exactly 1"
    elif named and not (named == "deaths" and known.max(initial=0) < 2):
        quantity, reason = named, f"{named}, as the title or the name says"
    else:
        could_be = (
            "rates (mx) or probabilities (qx)"
            if np.median(known if len(known) else 0) % 1
            else "deaths, a life table's column or a population (in which case deaths are missing)"
        )
        raise DataError(
            f"The table does not say what its numbers are: they could be {could_be}. Say which "
            f"with quantity= (--quantity), one of {listing(QUANTITIES)}, and with per= (--per) if "
            "they are per 1,000 or the like."
        )
    log.notes.append(f"The numbers are read as {reason}. If not, give quantity= (--quantity).")
    return quantity


def _describe(table: Table, log: Log) -> None:
    roles: dict[str, dict[str, None]] = defaultdict(dict)
    for heading in table.headings:
        roles[heading.role or ""][repr(heading.text[:40])] = None
    unused = [name for name in roles.pop("", {}) if name != "''"]
    used = "; ".join(f"{role} from {listing(names, 4)}" for role, names in roles.items())
    log.understood.append(
        f"Layout: {table.layout}. Columns: {used.replace('mid_year', 'exposure')}."
    )
    log.notes += table.notes
    if unused:
        log.left_out.append(f"Columns not used: {listing(unused, 20)}.")
    if table.above:
        log.left_out.append(f"{counted(len(table.above), 'row')} above the headings.")


def _indicators(table: Table, log: Log) -> np.ndarray:
    codes, labels = distinct(table.body[table.having("indicator")[0]])
    roles = []
    for label in labels:
        heading = parse_heading(label)
        symbols = {"Lx": "Lx", "nLx": "Lx", "Dx": "deaths", "Ex": "exposure"}
        role = symbols.get(heading.symbol, heading.role)
        usable = role in (*QUANTITIES, *EXTRAS, "mid_year") and heading.scale == 1
        roles.append(str(role) if usable else f"?{label}")
    unused = listing(
        repr(label) for label, role in zip(labels, roles, strict=True) if role[0] == "?"
    )
    if all(role[0] == "?" for role in roles):
        raise DataError(f"No mortality data were found: none of {unused} is deaths, mx, qx or lx.")
    if unused:
        log.left_out.append(f"Indicators not used: {unused}.")
    return np.array(roles, object)[codes]


def _spread_indicators(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows[~rows["indicator"].str.startswith("?")]
    values = {
        name: rows["value"].where(rows["indicator"] == name) for name in rows["indicator"].unique()
    }
    wide = rows[[*_CELL, "row"]].assign(**values)
    return wide.groupby(_CELL, dropna=False, sort=False, as_index=False).first()


def _sum_triangles(rows: pd.DataFrame, quantities: list[str]) -> pd.DataFrame:
    if not set(quantities) <= {"deaths", "exposure"}:
        raise DataError("Rates by Lexis triangle cannot be added up. Use the 1x1 file.")
    squares = rows.assign(gaps=rows[quantities].isna().any(axis=1)).groupby(_CELL, dropna=False)
    summed = squares[quantities].sum().mask(squares["gaps"].any(), axis=0)
    return summed.assign(row=squares["row"].first()).reset_index()


def _refuse_duplicates(table: Table, labels: pd.DataFrame) -> None:
    keys = labels.drop(columns="row")
    if table.has_triangles:
        keys["cohort"] = distinct(table.body[table.named("cohort")])[0]
    repeated = keys.duplicated().to_numpy()
    if not repeated.any():
        return
    second = int(np.argmax(repeated))
    first = int(np.argmax(keys.iloc[: second + 1].duplicated(keep=False).to_numpy()))
    cells = table.body.iloc[[first, second]].astype(str)
    telling = [
        heading.text
        for at, heading in enumerate(table.headings)
        if heading.role is None and heading.text and cells[at].nunique() > 1
    ]
    remedy = "Remove one, or add them up if they are parts of one count."
    if telling:
        remedy = (
            f"They differ in {listing(map(repr, telling), 5)}: keep one value with "
            f"where={{{telling[0]!r}: VALUE}} (--where), or give the column a role, as in "
            f"columns={{'population': {telling[0]!r}}} (--column)."
        )
    raise DataError(
        f"Rows {labels['row'][first]} and {labels['row'][second]} are duplicates: both are "
        f"{cell_name(labels.iloc[second])}. {remedy}"
    )
