"""A copy of this process that works beside it, so that a command's Python code uses two cores."""

import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from bayesmort.util.threads import usable_cores


@contextmanager
def meanwhile[T](compute: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Gives a function that waits for the result, and repeats the warnings that came with it.

    Where a copy is unsafe, or if it fails, that function does the work itself, and so raises the
    error.
    """
    child, (reading, writing) = None, os.pipe()
    if sys.platform == "linux" and threading.active_count() == 1 and usable_cores() > 1:
        # Python warns of any thread, but the idle ones of an allocator or a BLAS do no harm.
        with warnings.catch_warnings(action="ignore"), suppress(OSError):
            child = os.fork()
    if child == 0:
        try:
            os.close(reading)
            with os.fdopen(writing, "wb") as sink, warnings.catch_warnings(record=True) as caught:
                pickle.dump((compute(), [warning.message for warning in caught]), sink)
            os._exit(0)
        finally:
            os._exit(1)
    os.close(writing)

    def result() -> T:
        nonlocal child
        content, status = pipe.read(), os.waitpid(child, 0)[1] if child else 1
        child = None
        if status:
            return compute()
        value: T
        value, messages = pickle.loads(content)
        for message in messages:
            warnings.warn(message, stacklevel=2)
        return value

    with os.fdopen(reading, "rb") as pipe:
        try:
            yield result
        finally:
            if child:
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
