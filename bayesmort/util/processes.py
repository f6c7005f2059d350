"""Worker processes, for work that holds Python's lock."""

import atexit
import multiprocessing
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager, suppress
from functools import cache
from itertools import islice
from typing import Any

_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
# Workers wait this long for the next stage of a fit, since a new one must import everything.
_IDLE_SECONDS = 20


class Pool:
    """Spawned workers, which need no `__main__` guard in a script and end with this process.

    It is not joblib's shared executor, which the user's own code and scikit-learn may need.
    """

    def __init__(self, cores: int) -> None:
        self._cores = cores
        self._executor = self._started()

    def submit[Result](self, function: Callable[..., Result], *arguments: Any) -> Future[Result]:
        """If a worker has died, all are replaced."""
        try:
            return self._executor.submit(function, *arguments)
        except BrokenExecutor:
            self._executor = self._started()
            return self._executor.submit(function, *arguments)

    def kill(self) -> None:
        self._executor.shutdown(wait=False, kill_workers=True)

    def _started(self) -> Any:
        from joblib.externals.loky import ProcessPoolExecutor
        from joblib.externals.loky.backend import get_context

        return ProcessPoolExecutor(
            self._cores,
            timeout=_IDLE_SECONDS,
            context=get_context("loky"),
            initializer=_end_with_parent,
            initargs=(_lifeline(os.getpid())[0],),
            env=_ONE_THREAD,
        )


# By process, since a fork cannot use its parent's workers, and by size.
_idle: dict[tuple[int, int], Pool] = {}
# An executor that outlives Python's modules prints an error as it goes.
atexit.register(_idle.clear)


@contextmanager
def pool(cores: int) -> Iterator[Pool]:
    """A pool that nothing else uses meanwhile. An error, or Ctrl-C, stops its workers."""
    key = (os.getpid(), cores)
    workers = _idle.pop(key, None) or Pool(cores)
    try:
        yield workers
    except BaseException:
        workers.kill()
        raise
    _idle[key] = workers


def in_processes[Result](
    function: Callable[..., Result], arguments: Iterable[tuple[Any, ...]], cores: int
) -> Iterator[Result]:
    """The results in order."""
    waiting = iter(arguments)
    if cores == 1 or multiprocessing.current_process().daemon:  # A daemon may have no children.
        yield from (function(*one) for one in waiting)
        return
    with pool(cores) as workers:
        running = deque(workers.submit(function, *one) for one in islice(waiting, cores))
        while running:
            result = running.popleft().result()
            running.extend(workers.submit(function, *one) for one in islice(waiting, 1))
            yield result


@cache
def _lifeline(process: int) -> tuple[Any, Any]:
    """A pipe that is never written to. The system closes it, however that process ends."""
    return multiprocessing.Pipe(duplex=False)


def _end_with_parent(lifeline: Any) -> None:
    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
