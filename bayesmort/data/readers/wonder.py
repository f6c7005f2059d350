"""CDC WONDER exports: a Notes column, a code beside each label, and the query in a footer."""

import re

from bayesmort.data.parsing.headings import Heading
from bayesmort.data.parsing.labels import parse_sex, parse_year
from bayesmort.data.readers.table import Table


def recognise(table: Table) -> bool:
    """Use the labels, not the codes: in five-year groups the code of '< 1 year' is 1."""
    names = [heading.text for heading in table.headings]
    ages = [n for n in names if re.fullmatch(r"\w+-Year Age(s| Groups)( Code)?", n, re.I)]
    if not ages:
        return False
    table.layout = "CDC WONDER"
    table.assign("age", table.named(min(ages, key=len)))
    if (at := table.named("Notes")) is not None:
        notes = table.body[at].astype("string").fillna("")
        table.body = table.body[notes != "Total"]
        _read_query(table, notes[notes != ""].tolist())

    # Whatever else the query is grouped by (state, race, cause) names the population.
    groups = [
        at
        for at, heading in enumerate(table.headings)
        if f"{heading.text} Code" in names and heading.role not in ("age", "sex", "year")
    ]
    if groups:
        first, *others = (table.body[at].astype("string") for at in groups)
        labels = first.str.cat(others, sep=", ") if others else first
        heading = Heading(", ".join(names[at] for at in groups))
        table.assign("population", table.add(heading, labels))
    table.notes.append("Source: CDC WONDER, National Center for Health Statistics.")
    return True


def _read_query(table: Table, footer: list[str]) -> None:
    query = dict(line.split(": ", 1) for line in footer if ": " in line)
    table.sex = parse_sex(query.get("Gender", query.get("Sex", "total")))
    table.year = parse_year(query.get("Year/Month", ""))
    table.population = re.sub(r" \(\d+\)", "", query.get("States", "United States"))
    if "False" in (query.get("Show Zero Values"), query.get("Show Suppressed")):
        table.notes.append(
            "The query hid rows with zero or suppressed deaths; any such ages are missing here."
        )
