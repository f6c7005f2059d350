"""Time and memory of reading HMD folders, and how they grow.

    BAYESMORT_DATA=/path/to/data python benchmarks/reading.py

Each size is read in a fresh process, so that its peak memory is its own.
"""

import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from bayesmort.data import read


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def measure(path: Path) -> str:
    """One row of the report."""
    memory, wall, cpu = peak_megabytes(), time.perf_counter(), time.process_time()
    data = read(path)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    memory = peak_megabytes() - memory
    millions = sum(len(schedule.age) for schedule in data.schedules()) / 1e6
    return (
        f"{len(data.populations):11d} {millions:7.2f} {wall:6.1f} {cpu:6.1f} {memory:6.0f} "
        f"{cpu / millions:13.1f} {memory / millions:10.0f}"
    )


def in_fresh_process[T](function: Callable[..., T], *arguments: Path) -> T:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def write_one_csv(folder: Path, target: Path) -> None:
    read(folder).to_frame().to_csv(target, index=False)


def main() -> None:
    if "BAYESMORT_DATA" not in os.environ:
        sys.exit("Set BAYESMORT_DATA to a folder that holds hmd/<CODE>/.")
    hmd = Path(os.environ["BAYESMORT_DATA"], "hmd").resolve()
    countries = sorted(path for path in hmd.iterdir() if path.is_dir())
    print("source  populations M cells wall s  CPU s     MB CPU s/M cells MB/M cells")
    with tempfile.TemporaryDirectory() as scratch:
        # Beyond the real populations, each is linked again under another name.
        for share in (0.5, 1, 2):
            folder = Path(scratch, str(share))
            folder.mkdir()
            for at in range(int(share * len(countries))):
                (folder / f"P{at}").symlink_to(countries[at % len(countries)])
            print("folders", in_fresh_process(measure, folder), flush=True)
        table = Path(scratch, "all.csv")
        in_fresh_process(write_one_csv, hmd, table)
        print("one CSV", in_fresh_process(measure, table))


if __name__ == "__main__":
    main()
