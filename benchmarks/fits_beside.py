"""The time of one fit of each family, beside another release.

python benchmarks/fits_beside.py FOLDER [--rounds 7] [--only NAME ...]

FOLDER holds the other release's package. A machine's pace changes within seconds, so the two take
turns fit by fit, with the same seeds, and the result is the median of the pairs' ratios.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path
from statistics import median

ROOT = Path(__file__).resolve().parents[1]
WORKER = """
import sys, time, warnings, bayesmort as bm
warnings.simplefilter("ignore")
danes = bm.example("denmark")
year, old = danes.sel(sex="male", year=2010), danes.sel(sex="male", age=slice(60, None))
for line in sys.stdin:
    model, data, method, repeats = eval(line)
    began = time.perf_counter()
    for seed in range(repeats):
        model.fit(data, method, seed=seed)
    print((time.perf_counter() - began) / repeats, flush=True)
"""
CASES = {
    "Gompertz, maximum likelihood": 'bm.Gompertz(), old.sel(year=2010), "mle", 20',
    "Gompertz": 'bm.Gompertz(), old.sel(year=2010), "nuts", 5',
    "Mixture": 'bm.Mixture(), year, "nuts", 2',
    "Flexible": 'bm.Flexible(), year, "nuts", 1',
    "Random walk": 'bm.TimeSmoothed(bm.Gompertz()), old, "nuts", 1',
    "Flexible trend": 'bm.TimeSmoothed(bm.Flexible()), old.sel(year=slice(2000, None)), "nuts", 1',
    "Pooled": 'bm.Pooled(bm.Siler()), danes.sel(sex=["female", "male"], year=2010), "nuts", 1',
    "Latent": 'bm.Latent(), bm.example("simulated-countries").sel(year=2010), "laplace", 1',
    "Linear Difference": 'bm.LinearDifference(), old.sel(year=slice(2003, None)), "nuts", 1',
    "Lee-Carter": 'bm.LeeCarter(), danes.sel(sex=["female", "male"]), "nuts", 1',
}


def seconds(worker: subprocess.Popen[str], case: str) -> float:
    print(case, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--only", nargs="+", choices=CASES, default=CASES)
    options = parser.parse_args()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    workers = [
        subprocess.Popen(
            [sys.executable, "-P", "-c", WORKER],
            env=os.environ | {"PYTHONPATH": str(package)},
            **pipes,
        )
        for package in (options.folder.resolve(), ROOT)
    ]
    for name in options.only:
        case = CASES[name]
        # The first round compiles the model.
        _, *pairs = ([seconds(one, case) for one in workers] for _ in range(options.rounds + 1))
        ratio = median(now / other for other, now in pairs)
        print(
            f"{name}: {median(now for _, now in pairs):.3f} s, a ratio of {ratio:.2f}", flush=True
        )
    for worker in workers:
        worker.communicate()


if __name__ == "__main__":
    main()
