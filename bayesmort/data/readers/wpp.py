"""The CSV files of the UN's World Population Prospects."""

import re

from bayesmort.data.readers.table import Table


def recognise(table: Table) -> bool:
    """Life tables need only their labels; deaths and populations are also in thousands."""
    code, place = table.named("LocID"), table.named("Location")
    if code is None or place is None or table.named("AgeGrp", "AgeGrpStart") is None:
        return False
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
            heading.scale = 1000.0
            table.notes.append("The UN's counts, published in thousands, are multiplied by 1,000.")
            if heading.role == "mid_year" and "jan" in table.path.name.lower():
                heading.role = "january_population"
    table.notes.append("Source: United Nations, World Population Prospects.")
    return True
