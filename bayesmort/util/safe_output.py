"""Writing files so that a failure loses nothing and users' text stays text."""

import hashlib
import json
import os
import re
import secrets
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesmort.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

FIT_FILES = ("fit.nc", "summary.csv", "measures.csv", "life_table.csv", "report.html")

type Writer = Callable[[Path], object]

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)", re.IGNORECASE)
_LONGEST_NAME = 60  # bytes; leaves room for several labels in one file name


@contextmanager
def atomic_path(target: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `target`, which replaces it only if the block succeeds."""
    final = Path(target)
    temporary = final.with_name(f".partial-{secrets.token_hex(6)}{final.suffix}")
    try:
        yield temporary
        # Without this a power cut could leave the new name on an empty file.
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(final)
    finally:
        with suppress(OSError):
            temporary.unlink()


def as_text(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return "'" + value
    return value


def write_csv(
    frame: "pd.DataFrame", path: str | os.PathLike[str], index: bool = False, **options: Any
) -> None:
    """Write a UTF-8 CSV atomically, with no formula in any cell. `options` go to `to_csv`."""
    safe = frame.rename(index=as_text, columns=as_text) if index else frame.rename(columns=as_text)
    safe.index = safe.index.set_names([as_text(name) for name in safe.index.names])
    safe.columns = safe.columns.set_names([as_text(name) for name in safe.columns.names])
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind == "O":
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(as_text))
    with atomic_path(path) as temporary:
        safe.to_csv(temporary, index=index, **options)


def safe_name(label: object) -> str:
    """A file name for a label on any system. Labels that had to change get distinct names."""
    text = str(label)
    name = re.sub(r"[^\w-]+", "_", text).strip("_-")
    name = name.encode()[:_LONGEST_NAME].decode(errors="ignore")
    if name == text and name and not _WINDOWS_DEVICE.fullmatch(name):
        return name
    digest = hashlib.sha256(text.encode(errors="replace")).hexdigest()[:8]
    return f"{name or 'unnamed'}-{digest}"


def check_writable(folder: str | os.PathLike[str]) -> None:
    """Raise DataError unless files can be written in `folder`. Nothing is left on disk."""
    path = Path(folder).absolute()
    try:
        existing = next(p for p in (path, *path.parents) if p.exists() or p.is_symlink())
        with tempfile.TemporaryFile(dir=existing, buffering=0) as probe:
            probe.write(b"0")
    except OSError as error:
        raise DataError(
            f"Cannot write to {folder}: {error.strerror}. Choose another folder."
        ) from error


def prepare_folder(folder: Path, overwrite: bool, names: Iterable[str] = FIT_FILES) -> Path:
    """Refuses a folder that cannot be written or holds earlier results. Creates nothing."""
    if folder.exists() and not folder.is_dir():
        raise DataError(f"{folder} is a file. The results need a folder (--out).")
    check_writable(folder)
    if not overwrite and (taken := [name for name in names if (folder / name).exists()]):
        raise DataError(
            f"{folder} already holds {', '.join(taken)}. Choose another folder, or pass "
            "overwrite=True (--overwrite)."
        )
    return folder


def write_all(folder: Path, writers: Mapping[str, Writer]) -> list[Path]:
    """Every file is complete under a temporary name before any takes its own."""
    created = not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            for name, write in writers.items():
                write(stack.enter_context(atomic_path(folder / name)))
    except OSError as error:
        raise DataError(f"Cannot write to {folder}: {error.strerror or error}.") from error
    finally:
        if created:
            with suppress(OSError):
                folder.rmdir()  # Succeeds only if nothing was written.
    return [folder / name for name in writers]


def new_file(path: str | os.PathLike[str], overwrite: bool) -> Path:
    if Path(path).exists() and not overwrite:
        raise DataError(f"{path} exists already. Choose another name, or pass overwrite=True.")
    return Path(path)


def write_file(path: Path, content: bytes | Writer) -> None:
    try:
        with atomic_path(path) as temporary:
            if isinstance(content, bytes):
                temporary.write_bytes(content)
            else:
                content(temporary)
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror or error}.") from error


def strict_json(value: object, indent: int | None = None) -> str:
    """JSON has no NaN and no infinity. They become null and a number too large for any float."""
    loose = json.dumps(value, indent=indent)
    words = {"NaN": "null", "Infinity": "1e999"}
    return re.sub(r'"(?:[^"\\]|\\.)*"|NaN|Infinity', lambda m: words.get(m[0], m[0]), loose)
