"""A table found in a sheet: what the readers of layouts work on."""

import re
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import PurePosixPath

import pandas as pd

from bayesmort.data.files.sheets import Sheet
from bayesmort.data.files.text import SPACES
from bayesmort.data.options import Options
from bayesmort.data.parsing.ages import parse_age, restore_date
from bayesmort.data.parsing.headings import Heading, parse_heading
from bayesmort.data.parsing.labels import Year, fold, label_text, parse_year
from bayesmort.data.parsing.numbers import looks_numeric
from bayesmort.data.selection import listing
from bayesmort.errors import DataError

_ROWS_SEARCHED = 120


class NoTableError(DataError):
    """A sheet holds nothing by age; in a workbook, it is passed over."""


@dataclass
class Table:
    """Rows under headings, with what the file says around them. Columns go by position."""

    body: pd.DataFrame
    headings: list[Heading]
    above: list[list[str]]
    path: PurePosixPath
    sheet: str = ""
    separator: str | None = None
    # Set by the layout's reader, for what no column states.
    layout: str = "table"
    quantity: str | None = None
    population: str | None = None
    sex: str | None = None
    year: Year | None = None
    is_cohort: bool = False
    has_triangles: bool = False
    lists_aggregates: bool = False  # coarse age groups stand beside fine ones, by design
    notes: list[str] = field(default_factory=list)

    @property
    def title(self) -> str:
        return "\n".join(" ".join(filter(None, row)) for row in self.above)

    def named(self, *names: str) -> int | None:
        """The position of the first column with one of these headings, in this case if possible."""
        texts = [heading.text for heading in self.headings]
        for name in names:
            if name in texts:
                return texts.index(name)
            if fold(name) in (folded := [fold(text) for text in texts]):
                return folded.index(fold(name))
        return None

    def having(self, *roles: str) -> list[int]:
        """The positions of the columns with these roles."""
        return [at for at, heading in enumerate(self.headings) if heading.role in roles]

    def assign(self, role: str, at: int | None) -> None:
        """Give a role to one column, and take it from the others."""
        if at is not None:
            for other in self.having(role):
                self.headings[other].role = None
            self.headings[at] = Heading(self.headings[at].text, role, symbol="given")

    def add(self, heading: Heading, values: pd.Series) -> int:
        """Append a column and return its position."""
        at = len(self.headings)
        self.body = pd.concat([self.body, values.rename(at)], axis=1)
        self.headings.append(heading)
        return at

    def column_list(self) -> str:
        return listing((repr(h.text[:40]) for h in self.headings if h.text), 20)


def is_age_heading(cell: str, options: Options) -> bool:
    """Whether a cell heads the ages, in any of the known layouts or by the user's word."""
    if "age" in options.roles:
        return fold(cell) == fold(options.roles["age"])
    if not re.search(r"[^\W\d]", cell):
        return False
    special = r"\w+-year age(s| groups)|.*,age,.*\\time.*|dim2"
    return parse_heading(cell).role == "age" or bool(re.fullmatch(special, fold(cell)))


def find_table(sheet: Sheet, path: PurePosixPath, options: Options) -> Table:
    """Find the row of headings below any title rows."""
    cells = sheet.cells
    if sheet.has_header:
        names, above = [label_text(name) for name in cells.columns], []
    else:
        head = cells.head(_ROWS_SEARCHED)
        rows = {
            line: row
            for line, row in zip(head.index, head.to_numpy().tolist(), strict=True)
            if any(row)
        }
        line = _heading_line(rows, options)
        names, above = rows[line], [row for at, row in rows.items() if at < line]
        cells = cells.loc[line + 1 :]
    body = cells.set_axis(range(len(names)), axis=1)
    headings = [parse_heading(label_text(name)) for name in names]
    table = Table(body, headings, above, path, sheet.name, sheet.separator)
    if not len(body):
        raise NoTableError("The table has headings but no rows. Download or save it again.")
    return table


def _heading_line(rows: dict[int, list[str]], options: Options) -> int:
    lines = list(rows)
    for at, line in enumerate(lines):
        row, below = rows[line], [rows[other] for other in lines[at + 1 : at + 9]]
        if sum(map(bool, row)) < 2 and not any(map(parse_year, row[1:])):
            continue
        # A title may hold the word 'age' too, but then the real headings come before any data.
        prose = takewhile(lambda other: not any(map(_is_age, other)), below)
        if any(is_age_heading(cell, options) for other in [*below[:1], *prose] for cell in other):
            continue
        ages = [column for column, cell in enumerate(row) if cell and is_age_heading(cell, options)]
        if any(_is_age(other[c].split(":")[0]) or "\\" in row[c] for c in ages for other in below):
            return line
    # No known heading: the last row of words before the numbers, or a row of years or ages.
    for at, line in enumerate(lines):
        filled = [cell for cell in rows[line] if cell]
        if len(filled) >= 2 and any(map(looks_numeric, filled)):
            years = all(map(parse_year, filled[1:])) and not _is_age(rows[line][0])
            if years or parse_heading(filled[0]).role in ("year", "cohort", "sex", "population"):
                return line
            if at and sum(map(bool, rows[lines[at - 1]])) >= len(filled) - 1:
                return lines[at - 1]
    if len(lines) == 1 and any(is_age_heading(cell, options) for cell in rows[lines[0]]):
        return lines[0]
    raise NoTableError(
        "No mortality data were found: there is no row of headings with numbers below it. "
        "A table needs headings such as age, deaths and exposure."
    )


def _is_age(cell: str) -> bool:
    found = parse_age(cell) or restore_date(cell)
    return found is not None and not 150 < found.start < 10_000


def check_alignment(table: Table, rows: pd.DataFrame) -> None:
    """Refuse data rows whose cells do not line up with the headings."""
    if table.separator is None:
        return
    size = max(at for at, heading in enumerate(table.headings) if heading.text) + 1
    wrong = (rows.iloc[:, size:] != "").any(axis=1)
    if table.separator == SPACES:
        wrong |= rows[size - 1] == ""
    if wrong.any():
        raise DataError(
            f"Row {wrong.idxmax()} does not have one cell for each of the {size} headings. If the "
            "file was cut short, download it again; if a number or a label holds the separator, "
            "put it in quotation marks."
        )
