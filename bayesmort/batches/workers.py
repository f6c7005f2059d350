"""Runs tasks on this machine's cores or on a Dask cluster, a few ahead at a time."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from bayesmort.batches.task import Key, Outcome, Task, run_task

_QUEUED_A_WORKER = 3


def run_locally(tasks: Iterator[Task], cores: int) -> Iterator[Outcome]:
    """joblib's workers, unlike the standard library's, need no `__main__` guard in a script."""
    from joblib import Parallel, delayed, parallel_config

    with parallel_config("loky", inner_max_num_threads=1, idle_worker_timeout=20):
        parallel = Parallel(cores, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        yield from parallel(delayed(run_task)(task) for task in tasks)


def run_on_dask(tasks: Iterator[Task], client: Any) -> Iterator[Outcome]:
    """Dask itself hands the tasks of a lost worker to another."""
    from distributed import KilledWorker, as_completed

    pending = as_completed(loop=client.loop)
    running: dict[Any, Key] = {}

    def top_up() -> None:
        room = _QUEUED_A_WORKER * max(sum(client.nthreads().values()), 1) - len(running)
        for task in islice(tasks, max(room, 0)):
            future = client.submit(run_task, task, pure=False)
            running[future] = task.key
            pending.add(future)

    try:
        top_up()
        for future in pending:
            try:
                yield future.result()
            except KilledWorker:
                message = "Every worker that tried this fit died."
                yield Outcome(running[future], {"status": "error", "message": message}, [])
            del running[future]
            top_up()
    finally:
        client.cancel(list(running))
