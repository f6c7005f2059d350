"""Numbers as people and spreadsheets spell them."""

import re
from collections import Counter
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesmort.data.options import Log, Options, counted
from bayesmort.errors import DataError

# Ends a workbook's numeric cell, whose point says nothing of how its text cells are spelled.
STORED_NUMBER = "e0"
_DASHES = ("-", "–", "—", "--")
MISSING = (
    *("", ".", "..", "...", "…", ":", "?", "*", "x", "[x]", "[z]", "[c]", "\\n", "<na>"),
    *("na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "#div/0!", "missing", "unreliable"),
    *("suppressed", "not applicable", "not available", *_DASHES),
)
_EITHER = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_SPACING = "[ \u00a0\u202f\u2009'’]"


def _spelling(decimal: str) -> str:
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    grouped = rf"[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}}({point}\d*)?"
    return rf"^[+-]?({grouped}|(\d+({point}\d*)?|{point}\d+)(e[+-]?\d+)?)[%‰]?$"


def looks_numeric(cell: str) -> bool:
    """Whether one cell is a number in any spelling."""
    return bool(re.fullmatch(r"""[=("'+\-−]*[.,]?\d[\d.,'’\s]*(e[+-]?\d+)?[%‰")]*""", cell, re.I))


def parse_numbers(
    columns: list[pd.Series], roles: list[str], separator: str | None, options: Options, log: Log
) -> list[np.ndarray]:
    """Floats for the value columns of one table, which share one decimal mark."""
    seen: Counter[str] = Counter()
    texts = {
        at: _clean(column, options.zero, seen)
        for at, column in enumerate(columns)
        if column.dtype.kind not in "iuf"
    }
    for mark, number in seen.items():
        hint = f" If it means zero, give zero={mark!r} (--zero)." if mark in _DASHES else ""
        if hint or mark in ("suppressed", "x", "*", "?"):
            log.notes.append(f"{mark!r} is read as missing in {counted(number, 'cell')}.{hint}")
    decimal = options.decimal or _decimal_mark(texts, roles, separator, log)
    return [
        _convert(texts[at], decimal, column)
        if at in texts
        else column.to_numpy(float, na_value=np.nan)
        for at, column in enumerate(columns)
    ]


def _clean(column: pd.Series, zero: str | None, seen: Counter[str]) -> pa.Array:
    """Lower-case text without padding or spaced thousands; null where missing."""
    if column.dtype == object:
        column = column.map(_stored, na_action="ignore")
    text = pa.array(column.astype("string[pyarrow]"))
    text = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    if _any(text, r"[^\d.]"):
        text = pc.utf8_lower(pc.utf8_trim(pc.utf8_trim_whitespace(text), "'=\""))
        text = pc.replace_substring(text, "−", "-")
        for _ in range(2):  # neighbouring matches overlap
            text = pc.replace_substring_regex(text, rf"(\d){_SPACING}(\d{{3}})", r"\1\2")
        text = pc.replace_substring_regex(text, rf"{_SPACING}([%‰])$", r"\1")
    if zero is not None:
        text = pc.if_else(pc.equal(text, zero.lower()), "0", text)
    missing = pc.is_in(text, pa.array(MISSING, text.type))
    seen.update({c["values"]: c["counts"] for c in text.filter(missing).value_counts().to_pylist()})
    return pc.if_else(missing, None, text)


def _stored(value: object) -> str:
    if isinstance(value, float | Decimal):
        return np.format_float_positional(float(value)) + STORED_NUMBER
    return str(value)


def _matches(text: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(text, pattern)


def _any(text: pa.Array, pattern: str) -> bool:
    return bool(pc.any(_matches(text, pattern)).as_py())


def _decimal_mark(
    texts: dict[int, pa.Array], roles: list[str], separator: str | None, log: Log
) -> str:
    proof: dict[str, str] = {}
    doubtful: dict[int, pa.Array] = {}
    for at, text in texts.items():
        if "." in proof and not _any(text, ","):
            continue
        marked = text.filter(_matches(text, "[.,]"))
        marked = marked.filter(pc.invert(pc.ends_with(marked, STORED_NUMBER)))
        either = _matches(marked, _EITHER)
        if pc.any(either).as_py():
            doubtful[at] = marked.filter(either)
        clear = marked.filter(pc.invert(either))
        for mark in ".,":
            if len(fitting := clear.filter(_matches(clear, _spelling(mark)))):
                proof.setdefault(mark, fitting[0].as_py())
    if len(proof) == 2:
        raise DataError(
            f"The numbers mix decimal points ({proof['.']}) and decimal commas ({proof[',']}). "
            "Spell them all one way."
        )
    if proof or not doubtful:
        return next(iter(proof), ".")

    # Every number with a mark looks like 1,234, which may be above a thousand or below two.
    example = next(iter(doubtful.values()))[0].as_py()
    mark, other = (",", ".") if "," in example else (".", ",")
    if _groups_thousands(texts, doubtful, roles):
        decimal = other
    elif separator == "," or (mark == "." and separator != ";"):
        decimal = "."
    else:
        raise DataError(
            f"{example} could have a decimal mark or a thousands separator, and no other number "
            "settles it. Name the decimal mark: decimal='.' or decimal=',' (--decimal)."
        )
    log.notes.append(
        f"In numbers such as {example}, {mark!r} is read as "
        f"{'the decimal mark' if decimal == mark else 'a thousands separator'}. "
        "If that is wrong, give decimal= (--decimal)."
    )
    return decimal


def _groups_thousands(
    texts: dict[int, pa.Array], doubtful: dict[int, pa.Array], roles: list[str]
) -> bool:
    """Whether the table makes sense only if its marks separate thousands."""
    if any(roles[at] in ("mx", "qx", "log_mx", "ax", "ex") for at in doubtful):
        return False
    if any(_any(texts[at], r"^\d{5}") for at in doubtful):
        return False
    # Small whole numbers beside marked ones, and never one or two digits after the mark.
    mixed = any(_any(texts[at], r"^[1-9]\d{0,2}$") for at in doubtful)
    if mixed and sum(map(len, doubtful.values())) >= 3:
        return True
    by_role = {roles[at]: text for at, text in texts.items()}
    if "deaths" in by_role and "exposure" in by_role:
        deaths, exposure = (
            pd.to_numeric(by_role[role].to_pandas().str.replace(",", "."), errors="coerce")
            for role in ("deaths", "exposure")
        )
        return bool((deaths > exposure).mean() > 0.2)
    return False


def _convert(text: pa.Array, decimal: str, column: pd.Series) -> np.ndarray:
    if decimal == "." and not _any(text, r"[^\d.]"):
        with suppress(pa.ArrowInvalid):  # a failure is explained below
            return text.cast(pa.float64()).to_numpy(zero_copy_only=False)
    stored = _matches(text, rf"^-?\d+\.\d*{STORED_NUMBER}$")
    wrong = pc.invert(pc.or_(stored, _matches(text, _spelling(decimal))))
    if pc.any(wrong).as_py():
        at = pc.index(wrong, True).as_py()
        raise DataError(
            f"Row {column.index[at]}: {str(column.iloc[at])[:40]!r} in column {column.name!r} is "
            "not a number. Correct it, or leave the cell empty if the value is missing."
        )
    plain = pc.replace_substring(text, "," if decimal == "." else ".", "")
    plain = pc.if_else(stored, text, pc.replace_substring(plain, ",", "."))
    values = pc.utf8_rtrim(plain, "%‰").cast(pa.float64()).to_numpy(zero_copy_only=False)
    for sign, base in (("%", 100), ("‰", 1000)):
        scaled = pc.ends_with(plain, sign).fill_null(False).to_numpy(zero_copy_only=False)
        values = np.where(scaled, values / base, values)
    return values
