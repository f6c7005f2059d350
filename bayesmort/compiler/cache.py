"""Machine code on disk between runs, in a folder that only this user can write."""

import contextlib
import functools
import hashlib
import os
import platform
import sys
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

from bayesmort.errors import DataError
from bayesmort.util.locks import LockTaken, locked
from bayesmort.util.safe_output import check_writable, write_file

_PACKAGE = Path(__file__).parents[1]
_DIGEST_SIZE = hashlib.sha256().digest_size
# Every upgrade leaves the old version's files behind.
_DAYS_KEPT = 60
# Longer than compiling takes. A process that still holds the lock then is stuck or gone.
_SECONDS_WAITED = 120


def cached(key: str, build: Callable[[], bytes | None]) -> bytes | None:
    """What `build` gives for `key`, from disk if it is there and whole. None is not kept.

    The key has to cover all that `build` depends on, but for what `_environment` covers.
    """
    if (folder := cache_folder()) is None:
        return build()
    path = folder / _file_name(key)
    if content := _load(path):
        return content
    # Of two processes that race, one compiles and the other waits and loads.
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, LockTaken):
            stack.enter_context(locked(path.with_suffix(".lock"), _SECONDS_WAITED))
        if content := _load(path):
            return content
        if content := build():
            with contextlib.suppress(OSError, DataError):  # A full disk costs time, not the fit.
                _prune(folder)
                write_file(path, hashlib.sha256(content).digest() + content)
        return content


def cache_folder() -> Path | None:
    """The folder of compiled models, or None if there is none that only this user can write."""
    from platformdirs import user_cache_path

    folder = Path(os.environ.get("BAYESMORT_CACHE") or user_cache_path("bayesmort")) / "compiled"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
        check_writable(folder)  # On Windows `os.access` calls every folder writable.
    except (OSError, DataError):
        return None
    # The files are run as code, so a folder that others can write to is never read.
    if os.name == "posix" and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return None
    return folder


def _file_name(key: str) -> str:
    return f"{hashlib.sha256((_environment() + key).encode()).hexdigest()[:32]}.bin"


@functools.cache
def source_digest(folder: str = "") -> str:
    """Of a folder of the package, or of the whole of it."""
    files = sorted((_PACKAGE / folder).rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


@functools.cache
def _environment() -> str:
    """The compiler, the libraries and the processor, on which all machine code depends."""
    import llvmlite.binding as llvm

    names = ("llvmlite", "numba", "numpy", "pymc", "pytensor", "scipy")
    processor = [platform.machine(), llvm.get_host_cpu_name(), cpu_features()]
    return "|".join([source_digest("compiler"), sys.version, *map(version, names), *processor])


def cpu_features() -> str:
    """Empty where LLVM cannot tell, as on some ARM systems. The processor's name then decides."""
    import llvmlite.binding as llvm

    try:
        return llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return ""


def _load(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
        path.touch()
    except OSError:
        return None
    digest, payload = content[:_DIGEST_SIZE], content[_DIGEST_SIZE:]
    return payload if hashlib.sha256(payload).digest() == digest else None


def _prune(folder: Path) -> None:
    for path in folder.glob("*.bin"):
        if path.stat().st_mtime < time.time() - _DAYS_KEPT * 86400:
            path.unlink(missing_ok=True)
            path.with_suffix(".lock").unlink(missing_ok=True)
