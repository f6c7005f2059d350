"""`populations()` and `export` on England and Wales's districts, beside another release.

python benchmarks/populations.py FOLDER [--method laplace] [--rounds 3]

FOLDER holds the other release's package. It makes the fit, which both then load in turns.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path
from statistics import median

import pandas as pd
from commands import timed
from small_areas import districts

ROOT = Path(__file__).resolve().parents[1]
FIT = """
import sys, bayesmort as bm
bm.Latent().fit(bm.read(sys.argv[1]), sys.argv[2], seed=1, progress=False).save(sys.argv[3])
"""
RESULT = """
import sys, time, os, bayesmort as bm
def clocks():
    return time.perf_counter(), sum(os.times()[:4])
fit = bm.load(sys.argv[1])
began = clocks()
fit.populations() if sys.argv[2] == "populations" else fit.export(sys.argv[3], overwrite=True)
print([end - start for start, end in zip(began, clocks())])
"""


def run(package: Path, script: str, *arguments: object) -> str:
    found = timed([sys.executable, "-c", script, *arguments], {"PYTHONPATH": str(package)})
    if found.status:
        sys.exit(found.output)
    return found.output


def largest_difference(ours: Path, theirs: Path) -> float:
    """Relative for numbers above 1. A number that only one side has counts as infinitely far."""
    mine, other = (pd.read_csv(path) for path in (ours, theirs))
    if "of" in mine and "of" not in other:  # Earlier releases had only the median's measures.
        mine = mine[mine["of"] == "median surface"].reset_index(drop=True)
    mine, other = mine.select_dtypes("number"), other.select_dtypes("number")
    if not mine.reindex(columns=other.columns).isna().equals(other.isna()):
        return float("inf")
    return ((mine - other).abs() / other.abs().clip(lower=1)).max().max()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--method", default="laplace")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    packages = {"other": options.folder.resolve(), "now": ROOT}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        districts("male").to_frame().to_csv(folder / "data.csv", index=False)
        run(packages["other"], FIT, folder / "data.csv", options.method, folder / "fit.nc")
        for result in ("populations", "export"):
            times: dict[str, list[list[float]]] = {side: [] for side in packages}
            for _ in range(options.rounds):
                for side, package in packages.items():
                    output = run(package, RESULT, folder / "fit.nc", result, folder / side)
                    times[side].append(json.loads(output.splitlines()[-1]))
            for index, clock in enumerate(("wall", "CPU")):
                other, now = (median(one[index] for one in side) for side in times.values())
                ratio = f"{other / now:.1f} times as fast"
                print(f"{result}, {clock} time: {now:.1f} s against {other:.1f} s, {ratio}")
        for table in sorted((folder / "other").glob("*.csv")):
            difference = largest_difference(folder / "now" / table.name, table)
            print(f"{table.name}: the numbers differ by up to {difference:.0e}")


if __name__ == "__main__":
    main()
