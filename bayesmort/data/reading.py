"""`read`: from whatever the user has to MortalityData."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import pandas as pd

from bayesmort.data import limits
from bayesmort.data.cells import UNNAMED
from bayesmort.data.files import sheets
from bayesmort.data.files.relabelling import Relabeller
from bayesmort.data.files.sources import Source, Unpacker, find_sources
from bayesmort.data.mortality_data import MortalityData, concat
from bayesmort.data.options import Log, Options
from bayesmort.data.parsing.headings import quantity_mentioned
from bayesmort.data.parsing.labels import name_words, parse_sex
from bayesmort.data.plausibility import doubts_about
from bayesmort.data.readers import apply_layout
from bayesmort.data.readers.finding import find_table, is_age_heading
from bayesmort.data.readers.hmd_folder import choose_files
from bayesmort.data.readers.table import NoTableError, Table
from bayesmort.data.selection import listing
from bayesmort.data.tidying.classes import quantities_in
from bayesmort.data.tidying.columns import refuse_unnamed_exposure, settle_columns
from bayesmort.data.tidying.normalise import DENOMINATORS, MORTALITY, normalise
from bayesmort.data.tidying.stacking import stack
from bayesmort.errors import DataError, warn_of_data

type Input = str | os.PathLike[str] | pd.DataFrame


def read(
    source: Input | None = None,
    *,
    deaths: Input | None = None,
    exposure: Input | None = None,
    january_population: Input | None = None,
    columns: Mapping[str, Any] | None = None,
    quantity: str | None = None,
    per: float | None = None,
    total_deaths: float | None = None,
    last_age: str | None = None,
    sex_codes: Mapping[Any, str] | None = None,
    where: Mapping[str, Any] | None = None,
    population: str | None = None,
    sex: str | None = None,
    year: int | None = None,
    cohort: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    zero: str | None = None,
    suppressed: tuple[int, int] | None = None,
    units: Mapping[str, float] | None = None,
    relabel: Mapping[Any, Any] | None = None,
) -> MortalityData:
    r"""Read a file, a folder or a zip as it was downloaded or saved.

    Most sources need no option. Where one is ambiguous, a DataError names the option to give;
    whatever was assumed is in the result's `notes`. Columns that say the same thing must agree, and
    rates that no human population has give a DataWarning.

    Args:
        source: An HMD folder or zip, a folder of those, a text or CSV file, a workbook (xlsx, xls,
            ods), or a Stata or Parquet file.
        deaths: A file of deaths, in place of `source`.
        exposure, january_population: A second file, to go with deaths or rates.
        columns: Roles for columns with unusual names, as {'age': 'Alder', 'deaths': 'Døde'}.
        quantity: What unlabelled numbers are, or which of several columns to use: deaths, exposure,
            at_risk, january_population, mx, qx, lx, dx or log_mx.
        per: 1000 for rates or probabilities per 1,000.
        total_deaths: The real number of deaths behind each life table or schedule of rates.
        last_age: 'open' or 'closed', for a last age written as a bare number.
        sex_codes: The meaning of codes, as {1: 'male', 2: 'female'}.
        where: Keep the rows with these values, as {'Variant': 'Medium'}.
        population, sex, year: Labels for data that state none.
        cohort: The years are birth cohorts; in an HMD folder, read the cohort files.
        sheet: The one sheet of a workbook to read.
        encoding, decimal: The text's code page, and its decimal mark ('.' or ',').
        zero: A sign that stands for zero, such as '-'.
        suppressed: The fewest and the most deaths in a suppressed cell; by default (1, 9).
        units: Counts that are in thousands or the like, as {'exposure': 1000}.
        relabel: What unknown labels mean, as {'Alle aldre': 'total', 'Spædbørn': '0'}.

    Example:
        >>> from pathlib import Path
        >>> lines = ["age,deaths,population", "60-79,90,4000", "80+,110,1000"]
        >>> _ = Path("deaths.csv").write_text("\n".join(lines))
        >>> bm.read("deaths.csv", sex="male").to_frame()[["age", "deaths", "exposure"]]
           age  deaths  exposure
        0   60    90.0    4000.0
        1   80   110.0    1000.0
    """
    arguments = locals()
    return read_logged(Log(), **arguments)


def read_frame(frame: pd.DataFrame, **options: Any) -> MortalityData:
    """`read` for `MortalityData.from_frame`."""
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"from_frame takes a pandas DataFrame, not {type(frame).__name__}.")
    return read(frame, **options)


def read_logged(
    log: Log,
    source: Input | None = None,
    *,
    deaths: Input | None = None,
    exposure: Input | None = None,
    january_population: Input | None = None,
    **options: Any,
) -> MortalityData:
    """`read`, recording in `log` what was understood and left out, even if it then fails."""
    if (source is None) == (deaths is None):
        raise DataError("Give one source to read: read(path), or read(deaths=..., exposure=...).")
    if exposure is not None and january_population is not None:
        raise DataError("Give either exposure= or january_population=, not both.")
    reader = _Reader(Options(**options), log)
    inputs = [(source, None), (deaths, "deaths")]
    inputs += [(exposure, "exposure"), (january_population, "january_population")]
    inputs = [(given, expected) for given, expected in inputs if given is not None]
    reader.has_partner = len(inputs) > 1
    if len(inputs) == 1 and deaths is None and not isinstance(source, pd.DataFrame):
        data = reader.read_path(inputs[0][0])
    else:
        data = reader.combine([part for given in inputs for part in reader.parts_of_input(*given)])
    if unused := reader.relabeller.unused:
        raise DataError(f"relabel= (--relabel) names {unused[0]!r}, but no label is spelled so.")
    of_rates = doubts_about(data._keys, data._cells, data.time_name, is_subset=log.is_subset)
    doubts = dict.fromkeys([*log.warnings, *of_rates])
    for doubt in doubts:
        warn_of_data(doubt)
    return MortalityData(data._keys, data._cells, data.time_name, [*doubts, *data.notes])


class _Part(NamedTuple):
    rows: pd.DataFrame
    is_cohort: bool


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put the name of a file or a sheet before any error about it."""
    try:
        yield
    except DataError as error:
        raise type(error)(f"{name}: {error}" if name else str(error)) from error.__cause__


@dataclass
class _Reader:
    options: Options
    log: Log
    has_partner: bool = False
    unpacker: Unpacker = field(default_factory=Unpacker)

    @cached_property
    def relabeller(self) -> Relabeller:
        return Relabeller(self.options.relabel)

    def read_path(self, path: Any) -> MortalityData:
        sources, is_collection = find_sources(path)
        groups = choose_files(sources, self.options.cohort, self.log) if is_collection else {}
        if not groups:
            source = only_table(path, sources, self.log)
            parts = self._parts_of_file(source, None)
            with naming(source.path.name):
                return self.combine(parts)
        if len(groups) > 1 and self.options.population:
            raise DataError("population= names one population. Select among these after reading.")
        populations, size = [], 0
        for code, files in groups.items():
            self.has_partner = len(files) > 1
            with naming(code or ""):
                parts = [part for file in files for part in self._parts_of_file(file, None)]
                if code and all(part.rows["population"].nunique() == 1 for part in parts):
                    parts = [p._replace(rows=p.rows.assign(population=code)) for p in parts]
                limits.check(size := size + sum(len(p.rows) for p in parts), limits.ROWS, "rows")
                populations.append(self.combine(parts, code))
        return concat(populations)

    def combine(self, parts: list[_Part], code: str | None = None) -> MortalityData:
        if len({part.is_cohort for part in parts}) > 1:
            raise DataError("One table is by year and another by cohort. Use a matching pair.")
        time_name = "cohort" if parts[0].is_cohort or self.options.cohort else "year"
        log = replace(self.log, notes=[])
        data = normalise([part.rows for part in parts], time_name, self.options, log)
        notes = [*self.log.notes, *(f"{code}: {note}" if code else note for note in log.notes)]
        return MortalityData(data._keys, data._cells, time_name, notes)

    def parts_of_input(self, given: Any, expected: str | None) -> list[_Part]:
        if isinstance(given, pd.DataFrame):
            parts = self._parts_of_sheets([sheets.from_frame(given)], PurePosixPath(), expected)
        else:
            source = only_table(given, find_sources(given)[0], self.log)
            parts = self._parts_of_file(source, expected)
        if expected is None:
            return parts
        wanted = {"deaths", "dx"} if expected == "deaths" else DENOMINATORS
        fitting = [part for part in parts if wanted & set(part.rows)]
        if not fitting:
            raise DataError(
                f"The table given as {expected}= holds {listing(quantities_in(parts[0].rows))}. "
                "Check that the files are not swapped; rates and life tables go first, unnamed."
            )
        if expected == "deaths":
            return fitting
        renamed = {"exposure": expected}
        return [
            part._replace(
                rows=part.rows.drop(columns=list(MORTALITY), errors="ignore").rename(
                    columns=renamed
                )
            )
            for part in fitting
        ]

    def _parts_of_file(self, source: Source, expected: str | None) -> list[_Part]:
        with naming(source.path.name):
            self.log.understood.append(f"File: {source.path.name}")
            is_heading = partial(is_age_heading, options=self.options)
            content = self.unpacker.content(source)
            found = sheets.read_sheets(content, self.options, is_heading, self.log)
            return self._parts_of_sheets(found, source.path, expected)

    def _parts_of_sheets(
        self, found: list[sheets.Sheet], path: PurePosixPath, expected: str | None
    ) -> list[_Part]:
        tables: list[Table] = []
        refusals, found = [], [self.relabeller.sheet(sheet) for sheet in found]
        for sheet in found:
            try:
                with naming(_sheet_name(sheet.name, found)):
                    table = find_table(sheet, path, self.options)
                    table.sheet_names = tuple(one.name for one in found)
                    apply_layout(table)
                    settle_columns(table, self.options, strict=not self.has_partner)
                    age = table.having("age")[0]
                    table.body[age] = self.relabeller.column(table.body[age], numbers=True)
                    tables.append(table)
            except NoTableError as error:
                refusals.append((sheet.cells.size, error))
                self.log.left_out += [f"Sheet {sheet.name!r}: no table by age."] * (len(found) > 1)
        if not tables:
            largest = max(
                refusals, key=lambda r: r[0], default=(0, DataError("No sheet is visible."))
            )
            raise largest[1]
        parts = []
        for table in self._without_stray_sheets(tables):
            with naming(_sheet_name(table.sheet, found)):
                rows = stack(table, expected, self.options, self.log)
                is_settled = self.options.quantity or self.options.total_deaths
                if not (self.has_partner or is_settled or len(tables) > 1):
                    refuse_unnamed_exposure(table, rows)
            is_place = not (table.sex or table.year or quantity_mentioned(table.sheet))
            if (
                len(tables) > 1
                and is_place
                and MORTALITY & set(rows)
                and (rows["population"] == UNNAMED).all()
            ):
                rows = rows.assign(population=table.sheet)
            parts.append(_Part(rows, table.is_cohort or bool(table.having("cohort"))))
        return parts

    def _without_stray_sheets(self, tables: list[Table]) -> list[Table]:
        """Beside sheets that are named by sex, one with another name is no population."""
        if {"female", "male"} - {table.sex for table in tables if parse_sex(table.sheet)}:
            return tables
        kept = []
        for table in tables:
            if table.sex or table.having("sex") or any(h.sex for h in table.headings):
                kept.append(table)
            else:
                self.log.notes.append(
                    f"The sheet {table.sheet!r} is left out: the others are named by sex, and it "
                    f"states none. If it is both sexes, give relabel={{{table.sheet!r}: 'total'}}."
                )
        return kept


def _sheet_name(name: str, found: list[sheets.Sheet]) -> str:
    return f"sheet {name!r}" if len(found) > 1 else ""


def _is_prose(path: PurePosixPath) -> bool:
    words = " ".join(name_words(path.name))
    return bool(re.search(r"\b(read ?me|licen(se|ce|cia|ca|za)s?|meta ?data|pdf$|md$)\b", words))


def only_table(path: Any, sources: list[Source], log: Log) -> Source:
    """The one file at a path, apart from any documentation that came with it."""
    tables = [s for s in sources if not _is_prose(s.path)] or sources
    if len(tables) == 1:
        log.left_out += [f"The file {s.path.name}." for s in sources if s is not tables[0]]
        return tables[0]
    if not tables:
        raise DataError(f"{path} holds no files. Give a folder of HMD files, or one file.")
    raise DataError(
        f"{path} holds several files: {listing((s.path.name for s in tables), 10)}. Name one, or "
        "two as deaths= and exposure= (DATA --exposure FILE)."
    )
