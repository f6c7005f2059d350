"""Times whole commands."""

import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass

import psutil

BAYESMORT = [sys.executable, "-m", "bayesmort"]


@dataclass(frozen=True)
class Run:
    """`megabytes` is the most resident memory that any one of the command's processes had."""

    seconds: float
    megabytes: float
    status: int
    output: str


def timed(
    command: list[object], environment: dict[str, str] | None = None, limit: float | None = None
) -> Run:
    """In an empty folder, so that `python -m` cannot import the package from the current one."""
    peaks, finished = [0], threading.Event()

    def watch() -> None:
        while not finished.wait(0.5):
            with suppress(psutil.Error):
                workers = psutil.Process(process.pid).children(recursive=True)
                peaks.extend(worker.memory_info().rss for worker in workers)
            if limit and time.perf_counter() - began > limit:
                os.killpg(process.pid, signal.SIGKILL)

    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        began = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)),
            env=os.environ | (environment or {}),
            cwd=folder,
            stdout=output,
            stderr=subprocess.STDOUT,
            process_group=0,
        )
        threading.Thread(target=watch, daemon=True).start()
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
        finished.set()
        output.seek(0)
        peaks.append(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
        return Run(seconds, max(peaks) / 1e6, process.returncode, output.read())
