"""Any supported file as sheets of cells."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesmort.data import limits
from bayesmort.data.files import text
from bayesmort.data.options import Log, Options
from bayesmort.data.parsing.numbers import STORED_NUMBER
from bayesmort.errors import DataError, unknown_choice

_SAVE_AS = "Save it as an xlsx workbook without a password, or as CSV."


@dataclass
class Sheet:
    """Cells indexed by line number: text, or with `has_header` a DataFrame's own columns."""

    cells: pd.DataFrame
    name: str = ""
    separator: str | None = None
    has_header: bool = False


def read_sheets(
    content: bytes, options: Options, is_heading: Callable[[str], bool], log: Log
) -> list[Sheet]:
    """The sheets of a file, whose kind is told by its content and never by its name."""
    if content.startswith(b"PK\x03\x04"):
        return _workbook(content, options.sheet, log)
    if content.startswith(b"PAR1"):
        return [from_frame(_parquet(content))]
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"This is an old or protected Excel file. {_SAVE_AS}")
    decoded = text.decode(content, options.encoding, log)
    separator = text.find_separator(decoded, is_heading)
    return [Sheet(_to_columns(text.split_rows(decoded, separator)), separator=separator)]


def from_frame(frame: pd.DataFrame) -> Sheet:
    """A DataFrame as a sheet, with a meaningful index among its columns."""
    limits.check_shape(*frame.shape)
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    is_matrix = all(str(column).isdigit() for column in frame.columns)
    if named or is_matrix:
        frame = frame.reset_index(level=named or None, allow_duplicates=True)
    names = [" ".join(map(str, c)) if isinstance(c, tuple) else str(c) for c in frame.columns]
    frame = frame.set_axis(names, axis=1).set_axis(pd.RangeIndex(1, len(frame) + 1))
    return Sheet(frame, has_header=True)


def _to_columns(rows: pa.Array) -> pd.DataFrame:
    """Rows of unequal length as columns of trimmed text, with '' for absent cells."""
    sizes = pc.list_value_length(rows).to_numpy().astype("int64")
    limits.check_shape(len(rows), sizes.max(initial=0))
    flat = pc.utf8_trim_whitespace(rows.flatten())
    flat = pa.concat_arrays([flat, pa.array([""], flat.type)])
    starts = np.cumsum(sizes) - sizes
    columns = {
        at: pd.arrays.ArrowStringArray(flat.take(np.where(at < sizes, starts + at, len(flat) - 1)))
        for at in range(sizes.max(initial=0))
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(1, len(rows) + 1))


def _parquet(content: bytes) -> pd.DataFrame:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        about = file.metadata
        limits.check_shape(about.num_rows, about.num_columns)
        size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        limits.check(size, limits.UNPACKED_BYTES, "bytes unpacked")
        # Repeated text stays a dictionary, so a small file cannot swell when it is decoded.
        texts = [f.name for f in file.schema_arrow if "string" in str(f.type)]
        return parquet.ParquetFile(io.BytesIO(content), read_dictionary=texts).read().to_pandas()
    except (pa.ArrowException, OSError, KeyError) as error:
        raise DataError("The Parquet file is damaged or incomplete. Save it again.") from error


def _workbook(content: bytes, wanted: str | None, log: Log) -> list[Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        limits.check(size, limits.WORKBOOK_BYTES, "bytes unpacked from a workbook")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            if wanted is not None and wanted not in book.sheetnames:
                raise unknown_choice("sheet", wanted, book.sheetnames)
            sheets = []
            for page in book.worksheets:
                if page.title == wanted or (wanted is None and page.sheet_state == "visible"):
                    sheets.append(Sheet(_worksheet(page), page.title))
                elif wanted is None:
                    log.left_out.append(f"The hidden sheet {page.title!r}.")
            return sheets
    except DataError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML parser raises
        raise DataError(f"This is damaged, or not an xlsx workbook. {_SAVE_AS}") from error


def _worksheet(page: Any) -> pd.DataFrame:
    page.reset_dimensions()  # the size that a file declares is often wrong
    rows, widest = [], 0
    for row in page.iter_rows(values_only=True):
        cells = [_cell_text(value) for value in row]
        while cells and not cells[-1]:
            cells.pop()
        rows.append(cells)
        widest = max(widest, len(cells))
        limits.check_shape(len(rows), widest)
    return _to_columns(pa.array(rows, pa.list_(pa.large_string())))


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        digits = np.format_float_positional(value, trim="-")
        return digits if value.is_integer() else digits + STORED_NUMBER
    if isinstance(value, datetime.date):
        return f"{value:%Y-%m-%d}"
    return "" if value is None else str(value)
