"""The UK Office for National Statistics' life tables: a sheet a period, the sexes side by side."""

import re

from bayesmort.data.parsing.labels import parse_year
from bayesmort.data.readers.table import Table


def recognise(table: Table) -> bool:
    """Take the country and the period from the title."""
    title = re.match(r"(?:National|Interim|Single.year) Life Tables?, ([^,\n]+)", table.title, re.I)
    if not title:
        return False
    table.layout = "ONS life tables"
    table.population = title[1].strip()
    period = re.search(r"for the years? (\d{4}(?: ?(?:-|to) ?\d+)?)", table.title)
    table.year = parse_year(table.sheet) or (parse_year(period[1]) if period else None)
    table.notes.append("Source: Office for National Statistics, Open Government Licence.")
    return True
