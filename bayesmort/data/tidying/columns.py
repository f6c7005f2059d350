"""Settling what each column of a table is."""

import re

import numpy as np
import pandas as pd

from bayesmort.data.options import EXTRAS, LABELS, QUANTITIES, TABLE_COLUMNS, Options
from bayesmort.data.parsing.headings import Heading
from bayesmort.data.parsing.labels import fold, label_text, parse_sex, parse_year, sex_mentioned
from bayesmort.data.parsing.numbers import MISSING, looks_numeric
from bayesmort.data.readers.table import NoTableError, Table
from bayesmort.data.selection import as_list, listing
from bayesmort.errors import DataError

VALUES = (*QUANTITIES, *EXTRAS, "mid_year", "value")
_DENOMINATORS = ("exposure", "mid_year", "at_risk", "january_population")
_LONGEST_LIFE = 130


def settle_columns(table: Table, options: Options, *, strict: bool) -> None:
    """Leave one column for each label, and a role, sex and year on every value column.

    Unless `strict`, a column that the options name may be in the other file of a pair.
    """
    for role, name in options.roles.items():
        table.assign(role, _position(table, name) if strict else table.named(name))
    for name, wanted in (options.where or {}).items():
        if strict or table.named(str(name)) is not None:
            _keep_rows(table, _position(table, str(name)), wanted)
    if not table.having("age"):
        if table.quantity == "ex":
            raise DataError("The file holds only life expectancy: deaths by age are missing.")
        raise NoTableError(
            f"No mortality data were found: there is no age column among {table.column_list()}. "
            "If there is one, name it: columns={'age': NAME} (--column age=NAME)."
        )
    _read_group_headings(table)
    _population_as_label(table)
    _read_lx(table)
    _read_ex(table)
    _read_dx(table)
    _drop_redundant(table)
    if not table.having(*VALUES):
        raise NoTableError(
            f"No mortality data were found: none of {table.column_list()} is known as deaths, mx, "
            "qx, lx or dx. If one is, name it: columns={'deaths': NAME} (--column deaths=NAME)."
        )


def refuse_unnamed_exposure(table: Table, rows: pd.DataFrame) -> None:
    """Deaths are not read alone while an unknown column looks like their denominator."""
    if {name for name in rows if name in VALUES} != {"deaths"} or table.layout != "table":
        return
    deaths = _rough_numbers(table, table.having("deaths")[0])
    for at in [at for at, heading in enumerate(table.headings) if heading.role is None]:
        name, cells = table.headings[at].text, sample(table, at)
        is_numeric = name and cells and all(map(looks_numeric, cells))
        if is_numeric and np.median(_rough_numbers(table, at)) > 3 * np.median(deaths):
            raise DataError(
                f"Column {name!r} may be the deaths' denominator. Name it with "
                f"columns={{'exposure': {name!r}}} (--column exposure=NAME) or as 'at_risk', or "
                "read the deaths alone with quantity='deaths' (--quantity deaths)."
            )


def _position(table: Table, name: str) -> int:
    at = table.named(name)
    if at is None:
        raise NoTableError(f"There is no column {name!r}. Choose from: {table.column_list()}.")
    return at


def _keep_rows(table: Table, at: int, wanted: object) -> None:
    labels = table.body[at].map(label_text)
    chosen = [label_text(value) for value in as_list(wanted)]
    if absent := sorted(set(chosen) - set(labels.unique())):
        raise DataError(
            f"No row has {absent[0]!r} in column {table.headings[at].text!r}. "
            f"Choose from: {listing(filter(None, labels.unique()))}."
        )
    table.body = table.body[labels.isin(chosen).to_numpy()]


def _read_group_headings(table: Table) -> None:
    """Sexes and years in the rows above the headings hold until the next one to their right."""
    for row in table.above[-3:]:
        sexes = [parse_sex(cell) or sex_mentioned(cell) for cell in row]
        years = [parse_year(cell) for cell in row]
        for name, found in (("sex", sexes), ("year", years)):
            pairs = [(cell, label) for cell, label in zip(row, found, strict=True) if cell]
            labelled = sum(label is not None for _, label in pairs)
            is_title = labelled == 1 and (found[0] is not None or len(pairs) > 1)
            if table.having(name) or is_title or len(pairs) - labelled > 2:
                continue
            current = None
            for heading, label in zip(table.headings, found, strict=False):
                current = label or current
                if heading.role in VALUES and getattr(heading, name) is None:
                    setattr(heading, name, current)


def sample(table: Table, at: int) -> list[str]:
    """The first filled cells of a column."""
    cells = map(label_text, table.body[at].head(400).tolist())
    return [cell for cell in cells if fold(cell) not in MISSING and cell != table.headings[at].text]


def _rough_numbers(table: Table, at: int) -> np.ndarray:
    """A column's first numbers, before its decimal mark is known: good only for their size."""
    cells = [re.sub(r"[\s'’]", "", cell) for cell in sample(table, at)]
    # A mark before three digits groups thousands if every mark does, or if another follows it.
    is_grouped = all(re.fullmatch(r"0|[1-9]\d{0,2}([.,]\d{3})*", cell) for cell in cells)
    is_grouped &= table.body[at].dtype.kind != "f" and not all("." in cell for cell in cells)
    cells = [re.sub(r"[.,]" if is_grouped else r"[.,](?=\d{3}[.,])", "", cell) for cell in cells]
    return np.array([float(m[0]) for cell in cells if (m := re.match(r"\d+", cell))] or [0.0])


def _population_as_label(table: Table) -> None:
    """'population' heads names as often as it heads counts."""
    for at in table.having("mid_year"):
        heading, cells = table.headings[at], sample(table, at)
        is_count = sum(map(looks_numeric, cells)) > len(cells) / 2
        is_plain = fold(heading.text) in ("population", "pop")
        is_constant = len(set(cells)) <= len(cells) / 2
        if is_plain and (not is_count or (table.having("exposure") and is_constant)):
            heading.role, heading.rank = "population", -1


def _spelled(table: Table, symbol: str) -> list[int]:
    """The columns whose role comes from a bare symbol such as 'ndx', in any case."""
    pattern = re.compile(f"n?{symbol}n?", re.IGNORECASE)
    return [at for at in table.having(symbol) if pattern.fullmatch(table.headings[at].symbol)]


def _read_lx(table: Table) -> None:
    """Survivors, or person-years? Capitals settle it only where the file uses both cases."""
    candidates = _spelled(table, "lx")
    for at in candidates:
        twins = [o for o in candidates if _group(table.headings[o]) == _group(table.headings[at])]
        lower = [o for o in twins if "l" in table.headings[o].symbol]
        starts_at_radix = np.log10(max(_rough_numbers(table, at).max(), 0.5)) % 1 == 0
        if at != (lower or twins)[0] or not (lower or starts_at_radix or len(twins) > 1):
            table.headings[at].role = "Lx"


def _read_ex(table: Table) -> None:
    """Life expectancy, or exposure?"""
    if table.having("lx", "Tx", *_DENOMINATORS):
        return
    has_rates = table.having("qx", "mx")
    for at in _spelled(table, "ex"):
        heading = table.headings[at]
        if _rough_numbers(table, at).max() > _LONGEST_LIFE:
            if not (has_rates and heading.symbol == "ex" and not table.having("dx", "deaths")):
                heading.role = "exposure"
        elif heading.symbol == "Ex" and not has_rates:
            heading.role = "exposure"
        elif table.having("deaths") or (heading.symbol == "EX" and not has_rates):
            raise DataError(
                f"Column {heading.text!r} could be exposure or life expectancy. Say which: "
                f"columns={{'exposure': {heading.text!r}}} (--column exposure=NAME), or 'ex'."
            )


def _read_dx(table: Table) -> None:
    """A life table's deaths, or real ones?"""
    if table.having("deaths"):
        return
    has_denominator, in_life_table = table.having(*_DENOMINATORS), table.having("lx", "Tx", "qx")
    for at in _spelled(table, "dx"):
        is_capital = "D" in table.headings[at].symbol
        if (has_denominator and is_capital) or (
            (has_denominator or is_capital) and not in_life_table
        ):
            table.headings[at].role = "deaths"


def _group(heading: Heading) -> tuple[object, object]:
    return heading.sex, heading.year


def _drop_redundant(table: Table) -> None:
    headings = table.headings
    if table.having("year") and not any(
        headings[at].symbol == "given" for at in table.having("cohort")
    ):
        _unset(table, table.having("cohort"))
    elif table.having("cohort"):
        _unset(table, table.having("year"))
    for role in LABELS:
        first, *others = sorted(table.having(role), key=lambda at: headings[at].rank) or [0]
        twins = [at for at in others if fold(headings[at].text) == fold(headings[first].text)]
        if role == "age" and twins:
            _check_side_by_side(table, first, twins)
        _unset(table, others)
    if table.having("exposure", "at_risk", "january_population"):
        _unset(table, table.having("mid_year"))
    if table.having("deaths", "log_mx", *TABLE_COLUMNS) and not table.having("indicator"):
        _unset(table, table.having("value"))

    values = table.having(*VALUES)
    for name in ("sex", "year"):
        stated = {getattr(headings[at], name) for at in values} - {None}
        if stated == {"total"} or (len(stated) == 1 and name == "year"):  # 'Total deaths'
            for at in values:
                setattr(headings[at], name, None if table.having(name) else next(iter(stated)))
        elif stated:
            plain = [at for at in values if getattr(headings[at], name) is None]
            use_plain = plain and table.having(name)
            _unset(table, [at for at in values if at not in plain] if use_plain else plain)
    seen: dict[object, Heading] = {}
    for heading in (headings[at] for at in table.having(*VALUES)):
        other = seen.setdefault((heading.role, *_group(heading)), heading)
        if other is not heading:
            raise DataError(
                f"Columns {other.text!r} and {heading.text!r} seem to hold the same thing. Remove "
                f"one, or choose: columns={{{heading.role!r}: NAME}} (--column)."
            )


def _check_side_by_side(table: Table, first: int, twins: list[int]) -> None:
    ages: pd.Series = table.body[first].map(label_text)
    named = [at for at in table.having(*VALUES) if table.headings[at].role != "value"]
    for at in [at for at in twins if at < max(named or table.having(*VALUES), default=0)]:
        others = table.body[at].map(label_text)
        if ((others != "") & (others != ages)).any():
            raise DataError("The tables side by side have different ages. Save each by itself.")


def _unset(table: Table, positions: list[int]) -> None:
    for at in positions:
        table.headings[at].role = None
