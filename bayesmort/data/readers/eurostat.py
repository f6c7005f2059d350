"""Eurostat's bulk TSV (dimensions in one column, a column a year) and its SDMX-CSV."""

import re

from bayesmort.data.parsing.headings import parse_heading
from bayesmort.data.readers.table import Table

_DATASETS = {
    "magec": "deaths",
    "mager": "deaths",
    "pjan": "january_population",
    "d2jan": "january_population",
    "mlexpec": "ex",
}
# Not inside a word, such as Amager. Some codes go on, as demo_pjangroup and demo_r_pjangrp3 do.
_CODE = re.compile(rf"(?:(?<![a-z])|(?<=demo))({'|'.join(_DATASETS)})(?:(?<=jan)|(?![a-z]))")
_FLAGS = r"\s*(?:[a-z]+|[a-z]*\s*@[A-Z])$"


def recognise(table: Table) -> bool:
    """The dataset's code, in the file or in its name, says what the numbers are."""
    dataset = table.path.name
    packed = [at for at, h in enumerate(table.headings) if "\\time" in h.text.lower()]
    if packed:
        _unpack_dimensions(table, packed[0])
    elif (value := table.named("OBS_VALUE")) is not None and table.named("geo") is not None:
        table.assign("value", value)
        table.assign("year", table.named("TIME_PERIOD"))
        if (at := table.named("STRUCTURE_ID", "DATAFLOW")) is not None:
            dataset = str(table.body[at].iloc[0])
        if (at := table.named("OBS_FLAG")) is not None:
            _note_flags(table, set(table.body[at].dropna().astype(str).unique()))
    else:
        return False
    table.layout = "Eurostat"
    table.lists_aggregates = True
    roles = {"age": "age", "sex": "sex", "population": "geo", "indicator": "indic_de"}
    for role, name in roles.items():
        if (at := table.named(name)) is not None:
            table.assign(role, at)
            # With labels switched on, a cell reads 'Y_LT1:Less than 1 year'.
            table.body[at] = table.body[at].astype("string").str.replace(":.*", "", regex=True)
    match = _CODE.search(dataset.lower())
    code = match[1] if match else ""
    table.quantity = _DATASETS.get(code)
    unit = table.named("unit")
    if unit is not None and str(table.body[unit].iloc[0]).startswith("YR"):
        table.quantity = "ex"
    if code == "mager":
        table.warnings.append(
            "demo_mager counts deaths by age reached in the year, which is on average half a year "
            "above the completed age that they are taken for here. So the rates come out too low, "
            "most of all for infants. Use demo_magec."
        )
    table.notes.append("Source: Eurostat.")
    return True


def _unpack_dimensions(table: Table, at: int) -> None:
    names = re.sub(r"\\.*", "", table.headings[at].text).split(",")
    table.body = table.body[table.body[at] != ""]
    if len(names) == 1:  # saved again with the dimensions in columns of their own
        table.headings[at] = parse_heading(names[0])
    else:
        parts = table.body[at].str.split(",", expand=True).reindex(columns=range(len(names)))
        for position, name in enumerate(names):
            table.add(parse_heading(name), parts[position])
    flags: set[str] = set()
    for column in table.having("value"):
        values = table.body[column].astype("string")
        flagged = values[values.str.contains(_FLAGS, na=False)]
        flags |= set(flagged.str.replace(r"^.*[^a-zA-Z@]", "", regex=True).unique())
        table.body[column] = values.str.replace(r"([\d:])" + _FLAGS, r"\1", regex=True)
    _note_flags(table, flags)


def _note_flags(table: Table, flags: set[str]) -> None:
    if flags := flags - {""}:
        table.notes.append(
            f"Values that Eurostat flags ({', '.join(sorted(flags))}) are used as they stand."
        )
