"""Writing files so that a failure loses nothing and users' text stays text."""

import hashlib
import json
import os
import re
import secrets
import shutil
import unicodedata
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from bayesmort.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

type Writer = Callable[[Path], object]
# A table is written as CSV.
type Content = bytes | Writer | pd.DataFrame

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)", re.IGNORECASE)
_LONGEST_NAME = 60  # bytes; leaves room for several labels in one file name


def write_files(
    files: Mapping[Path, Content],
    *,
    remove: Iterable[Path] = (),
    overwrite: bool = True,
    excel: bool = False,
) -> None:
    """Writes these files and removes those. After an error or Ctrl-C, all are as they were.

    Without `overwrite`, a name that is taken raises FileExistsError. With `excel`, a CSV file
    starts with the byte-order mark by which Excel knows UTF-8.
    """
    with ExitStack() as scratch, ExitStack() as undo:
        staged = {path: scratch.enter_context(_beside(path)) for path in files}
        for path, content in files.items():
            with _naming(path):
                _stage(content, staged[path], excel)
        for path in remove:
            if path.exists():
                with _naming(path):
                    kept = path.replace(scratch.enter_context(_beside(path)))
                undo.callback(kept.replace, path)
        # The largest file goes last, since only the others can need a copy to go back to.
        order = sorted(files, key=lambda path: staged[path].stat().st_size)
        for path in order:
            with _naming(path):
                if not (overwrite and path.exists()):
                    if not overwrite:
                        path.touch(exist_ok=False)  # Of two writers that race, one fails here.
                    undo.callback(path.unlink, missing_ok=True)
                    staged[path].replace(path)
                elif path == order[-1]:
                    staged[path].replace(path)
                else:
                    kept = scratch.enter_context(_beside(path))
                    shutil.copy2(path, kept)
                    staged[path].replace(path)
                    undo.callback(kept.replace, path)
        undo.pop_all()


def write_file(path: Path, content: Content) -> None:
    write_files({path: content})


@contextmanager
def _beside(path: Path) -> Iterator[Path]:
    """A temporary name in the same folder, so that renaming is atomic."""
    temporary = path.with_name(f".partial-{secrets.token_hex(6)}{path.suffix}")
    try:
        yield temporary
    finally:
        with suppress(OSError):
            temporary.unlink()


def _stage(content: Content, path: Path, excel: bool) -> None:
    if isinstance(content, bytes):
        path.write_bytes(content)
    elif callable(content):
        content(path)
    else:
        _without_formulas(content).to_csv(
            path, index=False, encoding="utf-8-sig" if excel else "utf-8"
        )
    # Without this a power cut could leave the new name on an empty file.
    with path.open("rb+") as written:
        os.fsync(written.fileno())


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except FileExistsError:
        raise
    except OSError as error:
        is_held = isinstance(error, PermissionError) and path.is_file()
        advice = " If another program has it open, close it and try again." * is_held
        raise DataError(f"Cannot write {path}: {_reason(error)}.{advice}") from error


def _reason(error: OSError) -> str:
    return (error.strerror or str(error)).rstrip(".")


def as_text(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return "'" + value
    return value


def _without_formulas(frame: "pd.DataFrame") -> "pd.DataFrame":
    safe = frame.rename(columns=as_text)
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind == "O":
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(as_text))
    return safe


def safe_name(label: object, twins: Container[object] = ()) -> str:
    """A file name for a label on any system. Labels that had to change get distinct names.

    So do the `twins`, as `case_twins` finds them.
    """
    text = str(label)
    name = re.sub(r"[^\w-]+", "_", text).strip("_-")
    name = name.encode()[:_LONGEST_NAME].decode(errors="ignore")
    if name == text and name and not _WINDOWS_DEVICE.fullmatch(name) and label not in twins:
        return name
    digest = hashlib.sha256(text.encode(errors="replace")).hexdigest()[:8]
    return f"{name or 'unnamed'}-{digest}"


def case_twins(labels: Iterable[object]) -> set[object]:
    """The labels that Windows or macOS would take for another of them, as 'North' and 'north'."""
    keys = {label: unicodedata.normalize("NFD", str(label).upper().casefold()) for label in labels}
    counts = Counter(keys.values())
    return {label for label, key in keys.items() if counts[key] > 1}


def check_writable(folder: Path) -> None:
    """Raise DataError unless files can be written in `folder`. Nothing is left on disk."""
    path = folder.absolute()
    try:
        existing = next((p for p in (path, *path.parents) if p.exists() or p.is_symlink()), path)
        if existing == path and path.is_file():
            raise DataError(f"{folder} is a file. The results need a folder (--out).")
        # Not by `tempfile`, which on Windows takes a refusal for a clash of names and tries on.
        with _beside(existing / "probe") as probe, probe.open("xb", buffering=0) as file:
            file.write(b"0")
    except OSError as error:
        raise unwritable(folder, error) from error


def unwritable(folder: Path, error: OSError) -> DataError:
    return DataError(f"Cannot write to {folder}: {_reason(error)}. Choose another folder.")


def check_replaceable(paths: Iterable[Path]) -> None:
    """Windows refuses to rename a file that another program holds open, even to its own name."""
    for path in paths:
        with _naming(path):
            path.replace(path)


def new_file(path: str | os.PathLike[str], overwrite: bool) -> Path:
    if Path(path).exists() and not overwrite:
        raise DataError(f"{path} exists already. Choose another name, or pass overwrite=True.")
    return Path(path)


def strict_json(value: object, indent: int | None = None) -> str:
    """JSON has no NaN and no infinity. They become null and a number too large for any float."""
    loose = json.dumps(value, indent=indent)
    words = {"NaN": "null", "Infinity": "1e999"}
    return re.sub(r'"(?:[^"\\]|\\.)*"|NaN|Infinity', lambda m: words.get(m[0], m[0]), loose)
