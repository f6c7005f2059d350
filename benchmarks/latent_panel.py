"""The latent model on the 21 populations of Gampe, Eilers and Muszyńska (women).

python benchmarks/latent_panel.py cell            # age 85 in 1980, by every estimator
python benchmarks/latent_panel.py em              # ages 30-100, 1970-2000, cell by cell
python benchmarks/latent_panel.py nuts [SHAPE...] # the same by NUTS; several shapes are compared
"""

import argparse
import resource
import sys
import time
from pathlib import Path

import numpy as np
from schedules import country

import bayesmort as bm

POPULATIONS = (
    *("AUS", "AUT", "BEL", "CAN", "CHE", "DEUTW", "DNK", "ESP", "FIN", "FRATNP", "GBRTENW"),
    *("ISL", "ITA", "JPN", "LUX", "NLD", "NOR", "NZL_NM", "PRT", "SWE", "USA"),
)
SAMPLE = ("chain", "draw")


def paper_panel() -> bm.MortalityData:
    chosen = {"sex": "female", "year": slice(1970, 2000), "age": slice(30, 100)}
    return bm.concat(country(code).sel(**chosen) for code in POPULATIONS)


def timed_fit(model: bm.Latent, data: bm.MortalityData, method: str) -> bm.Fit:
    wall, cpu = time.perf_counter(), time.process_time()
    fit = model.fit(data, method, seed=1)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak /= 2**30 if sys.platform == "darwin" else 2**20
    print(f"{model!r} by {method}: {wall:.1f} s, {cpu:.1f} CPU s, peak {peak:.2f} GB")
    print(f"  {fit.diagnostics}")
    return fit


def cell(panel: bm.MortalityData) -> None:
    data = panel.sel(year=1980, age=85)
    observed = data.to_frame().set_index("population").eval("deaths / exposure")
    for smoothing, method in [(None, "nuts"), (None, "mle"), (None, "em"), (10, "em"), (70, "em")]:
        fit = timed_fit(bm.Latent(smoothing=smoothing), data, method)
        print(fit.summary().dropna(axis=1).round(3).to_string())
        moved = np.log(fit.rates().mean(SAMPLE).squeeze().to_series() / observed).abs()
        print("  moved most, in log rate:", moved.nlargest(3).round(3).to_dict())
        if method == "em":
            print(f"  {fit.trace['cells']['steps'].item():.0f} steps")


def by_cell(panel: bm.MortalityData) -> None:
    for smoothing in (70, 10, 1, 0, None):
        fit = timed_fit(bm.Latent(smoothing=smoothing), panel, "em")
    print(f"  {fit.notes[0]}")
    timed_fit(bm.Latent(), panel, "mle")


def sampled(panel: bm.MortalityData, shapes: list[str], folder: Path | None) -> None:
    by_cell = bm.Latent().fit(panel, "mle").distribution()["spread"]
    fits = {}
    for shape in shapes:
        fits[shape] = fit = timed_fit(bm.Latent(shape=shape), panel, "nuts")
        print(fit)
        squares = (fit.distribution()["spread"] ** 2).mean(), (by_cell**2).mean()
        print("Root mean square spread: {:.3f}; by cell: {:.3f}".format(*np.sqrt(squares)))
        if folder:
            fit.save(folder / f"{shape}.nc", overwrite=True)
    if len(fits) > 1:
        print(bm.compare(fits).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["cell", "em", "nuts"])
    parser.add_argument("shapes", nargs="*", default=["normal"])
    parser.add_argument("--save", type=Path, help="a folder for the sampled fits")
    options = parser.parse_args()
    if options.part == "nuts":
        sampled(paper_panel(), options.shapes, options.save)
    else:
        {"cell": cell, "em": by_cell}[options.part](paper_panel())
