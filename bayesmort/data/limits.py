"""Limits on input, each far above the whole Human Mortality Database."""

from bayesmort.errors import DataError

UNPACKED_BYTES = 1_000_000_000  # all that one call reads
WORKBOOK_BYTES = 200_000_000  # a workbook's XML takes a hundred times longer a byte than CSV
FILES = 50_000
ROWS = 10_000_000
COLUMNS = 2_000
CELLS = 100_000_000
AGE = 150


def check(amount: float, limit: int, what: str) -> None:
    """Refuse an amount beyond its limit."""
    if amount > limit:
        raise DataError(
            f"The input is beyond the limit of {limit:,} {what}. Split it, or keep only the "
            "populations and years that you need."
        )


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table that is too large, before it is built."""
    check(rows, ROWS, "rows")
    check(columns, COLUMNS, "columns")
    check(rows * columns, CELLS, "cells")
