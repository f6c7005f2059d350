"""Machine code on disk between runs, in a folder that only this user can write."""

import contextlib
import functools
import hashlib
import os
import platform
import sys
import time
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path

from bayesmort.util.safe_output import atomic_path

_PACKAGE = Path(__file__).parents[1]
_DIGEST_SIZE = hashlib.sha256().digest_size
# Every upgrade leaves the old version's files behind.
_DAYS_KEPT = 60


def cached(key: str, sources: Sequence[str], build: Callable[[], bytes | None]) -> bytes | None:
    """What `build` gives for `key`, from disk if it is there and whole. None is not kept.

    `sources` are the files that the result depends on, absolute or within the package.
    """
    from filelock import FileLock

    if (folder := cache_folder()) is None:
        return build()
    path = folder / _file_name(key, sources)
    if content := _load(path):
        return content
    # Of two processes that race, one compiles and the other waits and loads.
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            stack.enter_context(FileLock(path.with_suffix(".lock")))
        if content := _load(path):
            return content
        if content := build():
            with contextlib.suppress(OSError):  # A full disk costs time, not the fit.
                _prune(folder)
                with atomic_path(path) as temporary:
                    temporary.write_bytes(hashlib.sha256(content).digest() + content)
        return content


def cache_folder() -> Path | None:
    """The folder of compiled models, or None if there is none that only this user can write."""
    from platformdirs import user_cache_path

    folder = Path(os.environ.get("BAYESMORT_CACHE") or user_cache_path("bayesmort")) / "compiled"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return None
    # The files are run as code, so a folder that others can write to is never read.
    if os.name == "posix" and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return None
    return folder if os.access(folder, os.W_OK) else None


def _file_name(key: str, sources: Sequence[str]) -> str:
    digest = hashlib.sha256((_environment() + key).encode())
    for source in sources:
        digest.update((_PACKAGE / source).read_bytes())
    return f"{digest.hexdigest()[:32]}.bin"


@functools.cache
def _environment() -> str:
    """The libraries and the processor that machine code depends on."""
    import llvmlite.binding as llvm

    names = ("llvmlite", "numba", "numpy", "pymc", "pytensor", "scipy")
    processor = [platform.machine(), llvm.get_host_cpu_features().flatten()]
    return "|".join([sys.version, *map(version, names), *processor])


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
