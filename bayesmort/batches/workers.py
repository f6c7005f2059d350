"""Runs tasks on this machine's cores or on a Dask cluster, a few ahead at a time."""

from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any

from bayesmort._version import __version__
from bayesmort.batches.task import WORKER_DIED, Outcome, Task, run_task
from bayesmort.errors import DataError
from bayesmort.util.processes import pool

_QUEUED_A_WORKER = 3


def run_locally(tasks: Iterator[Task], cores: int) -> Generator[Outcome, None, None]:
    """What the machine breaks is tried once more, with nothing else running."""
    if cores == 1:
        yield from (_twice(task) for task in tasks)
        return
    running: dict[Future[Outcome], Task] = {}
    with pool(cores) as workers:
        while True:
            for task in islice(tasks, _QUEUED_A_WORKER * cores - len(running)):
                running[workers.submit(run_task, task)] = task
            if not running:
                return
            done = wait(running, return_when=FIRST_COMPLETED).done
            if not all(_outcome(future, running[future]).is_final for future in done):
                done = wait(running).done
            for future in done:
                outcome = _outcome(future, task := running.pop(future))
                if not outcome.is_final:
                    outcome = _outcome(workers.submit(run_task, task), task)
                yield outcome


def _twice(task: Task) -> Outcome:
    return outcome if (outcome := run_task(task)).is_final else run_task(task)


def _outcome(future: Future[Outcome], task: Task) -> Outcome:
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    try:
        return future.result()
    except TerminatedWorkerError:
        return Outcome.interrupted(task.key, f"{WORKER_DIED} It may have run out of memory.")


def run_on_dask(tasks: Iterator[Task], client: Any) -> Generator[Outcome, None, None]:
    """Dask itself hands the tasks of a lost worker to another, a few times."""
    import cloudpickle
    from distributed import KilledWorker, as_completed

    pending = as_completed(loop=client.loop)
    running: dict[Any, tuple[Task, bool]] = {}
    run_there = _checking_version(__version__)

    def submit(task: Task, is_retry: bool) -> None:
        content = cloudpickle.dumps(partial(run_task, task))
        with _naming_the_scheduler(client):
            future = client.submit(run_there, content, pure=False)
        running[future] = task, is_retry
        pending.add(future)

    def top_up() -> None:
        with _naming_the_scheduler(client):
            threads = max(sum(client.nthreads().values()), 1)
        for task in islice(tasks, max(_QUEUED_A_WORKER * threads - len(running), 0)):
            submit(task, False)

    try:
        top_up()
        for future in pending:
            task, is_retry = running.pop(future)
            try:
                with _naming_the_scheduler(client):
                    outcome = future.result()
            except KilledWorker:
                cause = "It may have been pre-empted, or have run out of memory."
                outcome = Outcome.interrupted(task.key, f"{WORKER_DIED} {cause}")
            if isinstance(outcome, str):
                raise DataError(
                    f"This is bayesmort {__version__}, and some workers have {outcome}. Install "
                    "the same version on every machine, and run the batch again to resume."
                )
            if outcome.is_final or is_retry:
                yield outcome
            else:
                submit(task, True)
            top_up()
    finally:
        if client.status == "running":
            with suppress(OSError):
                client.cancel(list(running))


def _checking_version(wanted: str) -> Callable[[bytes], Outcome | str]:
    """Workers may join at any time, so each checks itself, and answers with its version if wrong.

    The function is nested, so that it is sent whole to a worker of any version.
    """

    def run_there(content: bytes) -> Outcome | str:
        import pickle

        try:
            from bayesmort import __version__ as found
        except ImportError:
            return "none"
        return pickle.loads(content)() if found == wanted else found

    return run_there


@contextmanager
def _naming_the_scheduler(client: Any) -> Iterator[None]:
    """Dask has several errors for a lost scheduler, by the moment at which it notices."""
    try:
        yield
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError | OSError):
            raise
        raise DataError(
            "The Dask scheduler was lost, or has cancelled the batch. The finished fits are kept. "
            "When the scheduler is back, run the batch again to resume."
        ) from error
