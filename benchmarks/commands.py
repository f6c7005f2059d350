"""Times whole commands."""

import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import dataclass

import psutil

BAYESMORT = [sys.executable, "-m", "bayesmort"]


@dataclass(frozen=True)
class Run:
    """`megabytes` is the peak of the resident memory of all the command's processes together."""

    seconds: float
    megabytes: float
    status: int


def timed(
    command: list[object], environment: dict[str, str] | None = None, limit: float | None = None
) -> Run:
    began, peak, finished = time.perf_counter(), [0], threading.Event()
    process = subprocess.Popen(
        list(map(str, command)),
        env=os.environ | (environment or {}),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        process_group=0,
    )

    def watch() -> None:
        while not finished.wait(0.2):
            try:
                root = psutil.Process(process.pid)
                family = [root, *root.children(recursive=True)]
                peak[0] = max(peak[0], sum(member.memory_info().rss for member in family))
            except psutil.Error:
                continue
            if limit and time.perf_counter() - began > limit:
                os.killpg(process.pid, signal.SIGKILL)

    threading.Thread(target=watch, daemon=True).start()
    status = process.wait()
    finished.set()
    return Run(time.perf_counter() - began, peak[0] / 1e6, status)
