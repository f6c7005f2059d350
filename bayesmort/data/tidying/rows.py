"""Telling data rows from totals and text, and reading their labels."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data import limits
from bayesmort.data.cells import NO_YEAR
from bayesmort.data.files.text import GUESSED_ENCODING
from bayesmort.data.options import Log, Options, counted
from bayesmort.data.parsing import ages
from bayesmort.data.parsing.headings import Heading
from bayesmort.data.parsing.labels import (
    Year,
    fold,
    is_total,
    is_unknown,
    label_text,
    parse_sex,
    parse_year,
    sex_mentioned,
)
from bayesmort.data.parsing.numbers import MISSING, looks_numeric
from bayesmort.data.readers.table import NoTableError, Table, check_alignment
from bayesmort.data.selection import listing
from bayesmort.data.tidying.columns import VALUES
from bayesmort.errors import DataError

UNNAMED = "unnamed"
# What another code page looks like in Windows-1252: runs of accents, or symbols inside words.
_GARBLED = re.compile(
    r"[^\x00-\x7f]{4}|\ufffd|[ƒ‚„†‡ˆ‰‹›˜™¡-©«-¹»-¿][^\W\d]|[A-Za-z][À-ÞŠŒŽŸ][a-z]"
)


def distinct(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """A code for each row and the text of each code, so that a label is parsed only once."""
    try:
        codes, values = pd.factorize(column, use_na_sentinel=False)
    except TypeError:  # cells that hold lists
        codes, values = pd.factorize(column.astype(str))
    return codes, [label_text(value) for value in values.tolist()]


def where_label(column: pd.Series, test: Callable[[str], bool]) -> np.ndarray:
    codes, labels = distinct(column)
    return np.array([test(label) for label in labels], bool)[codes]


def keep_data_rows(table: Table, log: Log) -> None:
    """Drop totals, unknown ages, empty rows and text. Any other row without an age is refused."""
    body, age = table.body, table.having("age")[0]
    keys = table.having("age", "year", "cohort")
    totals = np.any([where_label(body[at], is_total) for at in keys], axis=0)
    unknown = np.any([where_label(body[at], is_unknown) for at in table.having("age", "sex")], 0)
    has_age = where_label(body[age], lambda s: bool(ages.parse_age(s) or ages.restore_date(s)))
    others = body[~(has_age | totals | unknown)]
    texts = others.astype("string").fillna("")
    texts = texts[texts.ne("").any(axis=1)]
    values = table.having(*VALUES)
    text_rows = 0
    for line, *cells in texts.itertuples():
        if not cells[age] and (any(map(is_total, cells)) or _sums_the_rest(table, cells, has_age)):
            log.left_out.append("Rows of totals.")
        elif any(
            fold(cells[at]) == fold(table.headings[age].text) != "" for at in range(len(cells))
        ):
            _check_repeated_headings(table, line, cells)
        elif _holds_numbers([cells[at] for at in values], cells[age]):
            raise _bad_age(line, cells[age])
        else:
            text_rows += 1
    if text_rows:
        log.left_out.append(f"{counted(text_rows, 'row')} of text, such as notes or a footer.")
    if totals.any():
        log.left_out.append("Rows of totals.")
    if (unknown := unknown & ~totals).any():
        log.notes.append(_unknown_note(table, body[unknown]))
    _read_section_titles(table, body[~has_age])
    table.body = table.body[has_age & ~totals & ~unknown]
    if not len(table.body):
        raise NoTableError(
            f"No mortality data were found: no row has an age in column "
            f"{table.headings[age].text!r}. Check that the file was saved whole."
        )
    check_alignment(table, table.body)


def _read_section_titles(table: Table, rows: pd.DataFrame) -> None:
    """Tables stacked under rows that say only 'Males' and 'Females'."""
    if table.having("sex") or any(h.sex for h in table.headings) or not table.body.index.is_unique:
        return
    texts = rows.astype("string").fillna("")
    lone = texts[texts.ne("").sum(axis=1) == 1]
    titles = {line: parse_sex("".join(cells)) for line, *cells in lone.itertuples()}
    if set(titles.values()) & {"female", "male"}:
        sexes = pd.Series(titles, dtype="string").reindex(table.body.index).ffill()
        table.add(Heading("section titles", "sex"), sexes.fillna(sex_mentioned(table.title) or ""))


def _holds_numbers(values: list[str], label: str) -> bool:
    filled = [cell for cell in values if fold(cell) not in MISSING]
    numeric = sum(map(looks_numeric, filled))
    return numeric > 0 and (numeric == len(filled) or label[:1].isdigit())


def _sums_the_rest(table: Table, cells: list[str], has_age: np.ndarray) -> bool:
    at = table.having(*VALUES)[0]
    if not looks_numeric(cells[at]):
        return False
    rest = pd.to_numeric(table.body[at][has_age], errors="coerce").sum()
    return bool(abs(pd.to_numeric(cells[at], errors="coerce") - rest) < 0.51)


def _check_repeated_headings(table: Table, line: int, cells: list[str]) -> None:
    used = [at for at, heading in enumerate(table.headings) if heading.role and heading.text]
    differs = any(fold(cells[at]) != fold(table.headings[at].text) for at in used)
    if differs and any(
        fold(cells[at]) == fold(table.headings[o].text) for at in used for o in used if at != o
    ):
        raise DataError(f"Row {line} starts a table with other columns. Save each by itself.")


def _unknown_note(table: Table, rows: pd.DataFrame) -> str:
    deaths = [pd.to_numeric(rows[at], errors="coerce") for at in table.having("deaths")]
    known = len(deaths) == 1 and deaths[0].notna().all()
    held = f", with {counted(deaths[0].sum(), 'death')}" if known else ""
    return f"Left out for unknown age or sex: {counted(len(rows), 'row')}{held}."


def _bad_age(line: int, label: str) -> DataError:
    if ages.looks_like_date(label):
        return DataError(
            f"Row {line}: the age {label!r} is a date; a spreadsheet has probably changed a group "
            "such as 1-4. Format the column as text and type the group again."
        )
    return DataError(
        f"Row {line}: the age {label[:40]!r} is not understood. Write whole years from 0 to the "
        f"limit of {limits.AGE}, such as 0, <1, 1-4 or 85+."
    )


def read_labels(table: Table, options: Options, log: Log) -> pd.DataFrame:
    """population, sex, year, span, border, age, width and row for each row of the table."""
    body = table.body
    codes, labels = distinct(body[table.having("age")[0]])
    classes, notes = ages.parse_ages(labels)
    log.notes += notes
    for code, label in enumerate(labels):
        found = classes[label]
        end = found.start + (found.width if np.isfinite(found.width) else 0)
        if found != ages.OPEN_REST and end > limits.AGE + (end > found.start):
            raise _bad_age(body.index[np.argmax(codes == code)], label)
    frame = pd.DataFrame(
        np.array([classes[s] for s in labels], float)[codes], columns=["age", "width"]
    )
    frame["row"] = body.index
    if columns := table.having("width"):
        stated = pd.to_numeric(body[columns[0]].astype("string"), errors="coerce")
        widths = stated.to_numpy(float, na_value=np.nan)
        frame["width"] = frame["width"].fillna(pd.Series(np.where(widths == -1, np.inf, widths)))
        wrong = (frame["width"] <= 0) | (frame["width"] % 1 > 0)
        wrong |= (frame["width"] < np.inf) & (frame["age"] + frame["width"] > limits.AGE + 1)
        if wrong.any():
            raise DataError(
                f"Row {frame['row'][wrong.idxmax()]}: the width must be a whole number of years "
                f"that ends by age {limits.AGE}, or inf for an open class."
            )

    names, codes = _parsed(table, "population", log, lambda label: label or None)
    garbled = [name for name in names if _GARBLED.search(name)]
    if garbled and GUESSED_ENCODING in log.notes:
        raise DataError(
            f"The name {garbled[0]!r} is in a code page that the file does not state. Name it with "
            "encoding= (--encoding), such as cp1250, cp1251, cp850, mac_roman, gbk or cp932."
        )
    frame["population"] = pd.Index(names or [table.population or UNNAMED]).take(codes)
    sex_codes = {
        fold(label_text(k)): parse_sex(str(v)) for k, v in (options.sex_codes or {}).items()
    }
    sexes, codes = _parsed(table, "sex", log, lambda s: sex_codes.get(fold(s)) or parse_sex(s))
    frame["sex"] = pd.Index(sexes or [table.sex or ""]).take(codes)
    years, codes = _parsed(table, "cohort" if table.having("cohort") else "year", log, _any_year)
    frame[["year", "span", "border"]] = np.array(years or [table.year or Year(NO_YEAR)])[codes]
    return frame


def _any_year(label: str) -> Year | None:
    """In a column of years, 0, 1, 2 are times too, as in simulations."""
    return Year(int(label)) if label.isdecimal() and len(label) < 4 else parse_year(label)


def _parsed(
    table: Table, role: str, log: Log, parse: Callable[[str], Any]
) -> tuple[list[Any], np.ndarray]:
    """The distinct parsed labels of a column and each row's code; none for an empty column."""
    absent: tuple[list[Any], np.ndarray] = [], np.zeros(len(table.body), int)
    if not table.having(role):
        return absent
    column = table.body[table.having(role)[0]]
    codes, labels = distinct(column)
    blank = np.array([not label for label in labels])[codes]
    if blank.all():
        return absent
    if blank.mean() > 0.5 and not blank[0]:  # merged cells, or a pivot table
        log.notes.append(f"Empty {role} cells take the label above them.")
        codes = codes[np.maximum.accumulate(np.where(blank, 0, np.arange(len(codes))))]
    used, codes = np.unique(codes, return_inverse=True)
    parsed = [parse(labels[code]) for code in used]
    if None in parsed:
        line = column.index[np.argmax(codes == parsed.index(None))]
        if not labels[used[parsed.index(None)]]:
            raise DataError(f"Row {line} has no {role}. Fill it in, or remove the row.")
        wrong = listing(
            (repr(labels[c][:40]) for c, p in zip(used, parsed, strict=True) if p is None), 5
        )
        remedy = {
            "sex": "Say what each code means: sex_codes={1: 'male', 2: 'female'} "
            "(--sex-code 1=male --sex-code 2=female).",
        }.get(role, "Write a year such as 2019, or a period such as 2015-2019.")
        raise DataError(f"Row {line}: the {role} {wrong} is not understood. {remedy}")
    return parsed, codes
