"""Locks between processes, where the file system has them."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

# How network drives and the file systems of clusters say that they have no locks.
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP)


class LockTaken(Exception):
    """Another process holds the lock."""


@contextmanager
def locked(path: Path, seconds: float = 0) -> Iterator[bool]:
    """Waits so long for the lock on this file. Gives False if its file system has no locks."""
    from filelock import FileLock, Timeout

    # Newer versions would fall back on a marker file, which a killed process leaves behind.
    options: dict[str, Any] = (
        {"fallback_to_soft": False} if hasattr(FileLock, "fallback_to_soft") else {}
    )
    lock = FileLock(path, timeout=seconds, **options)
    try:
        lock.acquire()
    except Timeout as error:
        raise LockTaken from error
    except NotImplementedError:  # Older versions of filelock turn ENOSYS into this.
        pass
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
    try:
        yield lock.is_locked
    finally:
        lock.release()
