"""WHO life tables: indicators stacked in rows, such as 'nMx - age-specific death rate ...'."""

from bayesmort.data.readers.table import Table


def recognise(table: Table) -> bool:
    """Both the cross table (years above sexes) and the long export (Dim1, Dim2)."""
    at = table.named("Indicator")
    if at is None or not table.body[at].astype("string").str.match(r"n[Mq]x - ").any():
        return False
    table.layout = "WHO life tables"
    long_export = {"sex": "Dim1", "age": "Dim2", "year": "Period", "value": "FactValueNumeric"}
    for role, name in long_export.items():
        table.assign(role, table.named(name))
    table.notes.append("Source: World Health Organization, Global Health Observatory.")
    return True
