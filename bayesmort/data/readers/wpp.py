"""The CSV files of the UN's World Population Prospects."""

import re

import pandas as pd

from bayesmort.data.options import counted
from bayesmort.data.parsing.labels import name_words
from bayesmort.data.parsing.units import Unit
from bayesmort.data.readers.table import Table
from bayesmort.data.selection import runs

_LATEST_REVISION = 2024
# The UN's files of mid-year and of January populations differ only in their names.
_JANUARY = re.compile(r"\b(pop|population|st)?(january|jan\b(?! mayen))")


def recognise(table: Table) -> bool:
    """Life tables need only their labels; deaths and populations are also in thousands."""
    code, place = table.named("LocID"), table.named("Location")
    if code is None or place is None or table.named("AgeGrp", "AgeGrpStart") is None:
        if table.named("Variant") is not None and table.having("year"):
            _note_projections(table, table.having("year")[0])  # A workbook, and so a matrix.
        return False
    _note_projections(table, table.named("Time"))
    table.layout = "UN World Population Prospects"
    table.assign("year", table.named("Time"))
    table.assign("population", place)
    if table.named("AgeGrpSpan") is not None:
        table.assign("age", table.named("AgeGrpStart"))
    # Some regions share a name.
    names, codes = (table.body[at].astype("string").fillna("") for at in (place, code))
    shared = codes.groupby(names).transform("nunique") > 1
    table.body[place] = names.mask(shared, names + " (" + codes + ")")
    for heading in table.headings:
        if re.fullmatch(r"(Death|Pop)(Male|Female|Total)", heading.text):
            heading.unit = Unit(1000.0, False, "")
            table.notes.append("The UN publishes its counts in thousands.")
            if heading.role == "mid_year" and _JANUARY.search(
                " ".join(name_words(table.path.name))
            ):
                heading.role = "january_population"
                table.notes.append("The populations are those of 1 January, as the name says.")
    table.notes.append("Source: United Nations, World Population Prospects.")
    return True


def _note_projections(table: Table, at: int | None) -> None:
    """Workbooks call the past 'Estimates'. In CSV files it ends before the year of the revision."""
    if at is None:
        return
    years = pd.to_numeric(table.body[at].astype("string").str[:4], errors="coerce")
    revision = re.search(r"WPP ?(20\d\d)", table.path.name, re.I)
    is_ahead = years >= int(revision[1] if revision else _LATEST_REVISION)
    if table.named("LocID") is None:
        is_ahead = table.body[table.named("Variant")].astype("string").str.lower() != "estimates"
    if ahead := sorted(set(years[is_ahead.fillna(False)].dropna().astype(int))):
        table.notes.append(
            f"The figures for {counted(len(ahead), 'year')} ({runs(ahead)}) are projections, and "
            "not observed. A fit to them only gives back the model that made them."
        )
