"""The time of one fit of each family, beside another release.

python benchmarks/fits_beside.py FOLDER [--rounds 3]

FOLDER holds the other release's package. Both take turns, each after a fit that compiles the model.
Every round has the same seeds, so the shortest time is the least disturbed one.
"""

import argparse
import json
from pathlib import Path

from populations import ROOT, run

FIT = """
import sys, time, warnings, bayesmort as bm
warnings.simplefilter("ignore")
danes = bm.example("denmark")
year, old = danes.sel(sex="male", year=2010), danes.sel(sex="male", age=slice(60, None))
model, data, method, repeats = eval(sys.argv[1])
model.fit(data, method, seed=0, draws=20)
began = time.perf_counter()
for seed in range(repeats):
    model.fit(data, method, seed=int(sys.argv[2]) + seed)
print((time.perf_counter() - began) / repeats)
"""
CASES = {
    "Gompertz, maximum likelihood": 'bm.Gompertz(), old.sel(year=2010), "mle", 30',
    "Gompertz": 'bm.Gompertz(), old.sel(year=2010), "nuts", 10',
    "Mixture": 'bm.Mixture(), year, "nuts", 4',
    "Flexible": 'bm.Flexible(), year, "nuts", 1',
    "Random walk": 'bm.TimeSmoothed(bm.Gompertz()), old, "nuts", 1',
    "Flexible trend": 'bm.TimeSmoothed(bm.Flexible()), old.sel(year=slice(2000, None)), "nuts", 1',
    "Pooled": 'bm.Pooled(bm.Siler()), danes.sel(sex=["female", "male"], year=2010), "nuts", 1',
    "Latent": 'bm.Latent(), bm.example("simulated-countries").sel(year=2010), "laplace", 1',
    "Linear Difference": 'bm.LinearDifference(), old.sel(year=slice(2003, None)), "nuts", 1',
    "Lee-Carter": 'bm.LeeCarter(), old.sel(year=slice(2003, None)).close_at(80), "nuts", 1',
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--cases", nargs="*", default=CASES, choices=CASES)
    options = parser.parse_args()
    for name in options.cases:
        times: dict[Path, list[float]] = {options.folder.resolve(): [], ROOT: []}
        for _ in range(options.rounds):
            for package, own in times.items():
                own.append(json.loads(run(package, FIT, CASES[name], 100).splitlines()[-1]))
        other, now = map(min, times.values())
        print(
            f"{name}: {now:.3f} s against {other:.3f} s, a ratio of {now / other:.2f}", flush=True
        )


if __name__ == "__main__":
    main()
