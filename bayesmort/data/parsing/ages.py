"""Age labels, from '<1' to 'Y_GE85'."""

import re
from collections.abc import Iterable
from functools import lru_cache
from math import inf, isfinite, nan
from typing import NamedTuple

from bayesmort.data.parsing.labels import fold


class AgeClass(NamedTuple):
    """The width is infinite for an open class and NaN for a bare number, which states none."""

    start: float
    width: float


# Eurostat's Y_OPEN begins wherever the other classes end.
OPEN_REST = AgeClass(inf, inf)
_UNITS = (
    r"(?<![a-z])(years?|yrs?|y|aged?|ages|old|of age|from|ans?|jahren?|jaar|anos?|anni|ar)(?![a-z])"
)
_UPWARDS = r"\+|plus|p|-|\.\.+|(?:and|or|&|\+) ?(?:over|older|above|more|up)|et plus|ou plus|"
_UPWARDS += r"und (?:mehr|alter)|y mas|e mais|of ouder|(?:-|to) ?(?:inf|w|ω)"
_MONTH_NAMES = "jan feb mar apr may jun jul aug sep oct nov dec"
_MONTHS = {name: at for at, name in enumerate(_MONTH_NAMES.split(), 1)}
_MONTHS |= {"ene": 1, "gen": 1, "avr": 4, "abr": 4, "mai": 5, "mei": 5, "maj": 5, "okt": 10}
# The usual groups that a spreadsheet takes for dates.
_DATE_LIKE = {(1, 4), (5, 9), (10, 14)}


@lru_cache(maxsize=4096)
def parse_age(label: str) -> AgeClass | None:
    """The class that one label names; None if it names none. Ranges include both ends."""
    text = fold(label)
    if text in ("y_open", "open-ended age class"):
        return OPEN_REST
    text = " ".join(re.sub(_UNITS, " ", text).replace("_", " ").split())
    text = text.removeprefix("age").strip()
    if match := re.fullmatch(r"\+?(\d+)(?:[.,]0{1,2}|\.0+)?", text):
        is_open = text.startswith("+")
        return AgeClass(int(match[1]), inf if is_open else nan)
    if text in ("infant", "infants", "under one", "less than one"):
        return AgeClass(0, 1)
    if match := re.fullmatch(r"(?:<|lt|under|less than|below|unter|moins d[e']) ?(\d+)", text):
        return AgeClass(0, int(match[1])) if int(match[1]) else None
    if match := re.fullmatch(r"(?:<=|≤|le) ?(\d+)", text):
        return AgeClass(0, int(match[1]) + 1)
    if match := re.fullmatch(rf"(?:>=?|≥|ge|over) ?(\d+)|(\d+) ?(?:{_UPWARDS})", text):
        return AgeClass(int(match[1] or match[2]), inf)
    if match := re.fullmatch(r"\[(\d+)(?:\.0)?[,;] ?(\d+|inf)(?:\.0)?([)\]\[])", text):
        width = float(match[2]) - int(match[1]) + (match[3] == "]")
    elif match := re.fullmatch(r"(\d+) ?(?:to under|bis unter|- ?<) ?(\d+)", text):
        width = int(match[2]) - int(match[1])
    elif match := re.fullmatch(r"(\d+) ?(?:-+|to|through|bis|a) ?(\d+)", text):
        width = int(match[2]) - int(match[1]) + 1
    else:
        return None
    return AgeClass(int(match[1]), width) if width > 0 else None


def _date_parts(label: str) -> list[int]:
    text = fold(label).removesuffix(" 00:00:00").removesuffix(" 0:00")
    if not re.fullmatch(r"\w+[-/. ]+\w+\.?([-/., ]+\d+)?", text):
        return []
    words = re.findall(r"[^\W_]+", text)
    parts = [int(w) if w.isdecimal() else _MONTHS.get(w[:3], 0) for w in words]
    named_month = not all(word.isdecimal() for word in words)
    return parts if all(parts) and (named_month or len(parts) == 3 or "/" in text) else []


def looks_like_date(label: str) -> bool:
    """Whether a label is a date, or a spreadsheet's serial number for one."""
    return bool(_date_parts(label) or re.fullmatch(r"[34]\d{4}", label))


def restore_date(label: str) -> AgeClass | None:
    """The group behind '4-Jan', 'Oct-14' or '2024-05-09', if it can be only one."""
    parts = _date_parts(label)
    if len(parts) == 3:
        year = parts.pop(0 if parts[0] > 31 else 2) % 100
        # '10-14' has no day in it, and becomes the first of October 2014.
        pairs = {tuple(sorted(parts)), (max(parts), year) if min(parts) == 1 else ()}
    else:
        pairs = {tuple(sorted(parts))}
    found = [pair for pair in _DATE_LIKE if pair in pairs]
    return AgeClass(found[0][0], found[0][1] - found[0][0] + 1) if len(found) == 1 else None


def parse_ages(labels: Iterable[str]) -> tuple[dict[str, AgeClass], list[str]]:
    """The classes of a table's distinct labels, read together, and notes on how."""
    classes, notes, restored = {}, [], []
    for label in labels:
        if found := parse_age(label):
            classes[label] = found
        elif found := restore_date(label):
            classes[label] = found
            restored.append(f"{label!r} as {found.start}-{found.start + found.width - 1}")
    if restored:
        notes.append(f"Ages that a spreadsheet turned into dates are read: {', '.join(restored)}.")

    ranges = {k: c for k, c in classes.items() if re.search(r"\d ?(-|to) ?\d", fold(k))}
    ranges = {k: c for k, c in ranges.items() if isfinite(c.width) and c.width > 1}
    starts = {c.start for c in ranges.values()}
    ends = sorted(c.start + c.width - 1 for c in ranges.values())
    if len(ends) >= 3 and all(end in starts for end in ends[:-1]):
        classes |= {label: AgeClass(c.start, c.width - 1) for label, c in ranges.items()}
        notes.append(f"Age labels such as {next(iter(ranges))!r} exclude their upper end.")

    last_ages = {
        c.start + (c.width - 1 if c.width > 1 else 0) for c in classes.values() if c.width != inf
    }
    for label, found in classes.items():
        if re.match(r">(?!=)|over", fold(label)) and found.start in last_ages:
            classes[label] = AgeClass(found.start + 1, inf)
    return classes, notes
