"""bayesmort beside the plain PyMC scripts in models/, in one run."""

import argparse
import json
import runpy
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from commands import BAYESMORT, Run, timed
from schedules import LAWS, hmd_folder, load, sweep

import bayesmort as bm
from bayesmort.inference.diagnostics import Diagnostics, check_draws, from_plain
from bayesmort.util.checks import available_cores

GALLERY = Path(__file__).resolve().parents[1] / "models"
# The models over time and across countries, on the data that their scripts read.
LARGE = {
    "random_walk": "mixture example:denmark --sex male --years 1993-2012 --trend random-walk",
    "latent": "latent example:simulated-countries --ages 70-90 --years 2006-2010",
}


def cold_and_warm(command: list[object], limit: float) -> list[Run]:
    with tempfile.TemporaryDirectory() as folder:
        empty_caches = {"BAYESMORT_CACHE": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
        cold = timed(command, empty_caches, limit)
        if cold.status < 0:
            return [cold, cold]
        # Short runs vary by a fifth from one to the next, so they count by their median.
        warm = [timed(command, empty_caches, limit) for _ in range(3 if cold.seconds < 40 else 1)]
        return [cold, sorted(warm, key=lambda run: run.seconds)[len(warm) // 2]]


def whole_command(
    label: str, ours: list[object], script: list[object], out: Path, limit: float
) -> tuple[float, float]:
    """Prints the cold and the warm runs, and returns the seconds of the warm ones."""
    runs = cold_and_warm(
        [*BAYESMORT, "fit", *ours, "--seed", 1, "--out", out, "--overwrite"], limit
    )
    baselines = cold_and_warm([sys.executable, *script], limit)
    for kind, run, baseline in zip(("cold", "warm"), runs, baselines, strict=True):
        print(
            f"{label}, {kind}: {run.seconds:.1f} s and {run.megabytes:.0f} MB "
            f"(exit {run.status}) against {baseline.seconds:.1f} s and "
            f"{baseline.megabytes:.0f} MB "
            f"({'stopped' if baseline.status < 0 else f'exit {baseline.status}'}), "
            f"ratio {run.seconds / baseline.seconds:.2f}",
            flush=True,
        )
    return runs[1].seconds, baselines[1].seconds


def large_model(name: str, out: Path, limit: float) -> None:
    record = out / f"{name}.json"
    script = [Path(__file__).with_name("baseline.py"), GALLERY / f"{name}.py", record]
    seconds = whole_command(name, [*LARGE[name].split()], script, out, limit)
    checks = {"ours": bm.load(out / "fit.nc").diagnostics}
    if record.exists():
        checks["the script"] = from_plain(json.loads(record.read_text()))
    for (side, one), spent in zip(checks.items(), seconds, strict=False):
        print(f"  {side}: {one.ess / spent:.1f} ESS/s. {str(one).splitlines()[0]}", flush=True)


def our_fit(law: bm.Mixture, data: bm.MortalityData) -> tuple[Diagnostics, float]:
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        checks = law.fit(data, seed=1, progress=False).diagnostics
    return checks, time.perf_counter() - began


def efficiency(name: str, cases: list) -> None:
    """The baseline is compiled once, and sampled as `pm.sample` would have nutpie do it."""
    import nutpie

    build = runpy.run_path(str(GALLERY / f"{name.replace('-', '_')}.py"))["build"]
    law, compiled = bm.MODELS[name](), nutpie.compile_pymc_model(build(load(cases[0])))
    our_fit(law, load(cases[0]))
    results = []
    for case in cases:
        cells, began = load(case).to_frame(), time.perf_counter()
        swapped = compiled.with_data(exposure=cells["exposure"], counts=cells["deaths"].fillna(0))
        chains = max(2, min(4, available_cores()))
        try:
            trace = nutpie.sample(swapped, draws=1000, chains=chains, seed=1, progress_bar=False)
        except RuntimeError as error:
            print(f"  the baseline could not sample {case}: {str(error).splitlines()[0]}")
            baseline = Diagnostics(ess=0.0, problems=(str(error),)), time.perf_counter() - began
        else:
            seconds = time.perf_counter() - began
            draws = {key: trace["posterior"][key] for key in law.priors}
            baseline = check_draws(draws, int(trace["sample_stats"]["diverging"].sum())), seconds
        results.append((our_fit(law, load(case)), baseline))
    rates = [
        np.exp(np.mean([np.log(max(c.ess, 1) / s) for c, s in side]))
        for side in zip(*results, strict=True)
    ]
    spent = [ours[1] for ours, _ in results]
    rivals = sum(sum(mode.share >= 0.02 for mode in ours[0].modes) > 1 for ours, _ in results)
    clean = [sum(checks.ok for checks, _ in side) for side in zip(*results, strict=True)]
    print(
        f"{name}, {len(results)} schedules: {rates[0]:,.0f} ESS/s against {rates[1]:,.0f}, ratio "
        f"{rates[0] / rates[1]:.1f}; clean {clean[0]} against {clean[1]}; our median fit "
        f"{np.median(spent):.2f} s, the longest {max(spent):.1f} s; {rivals} with rival modes",
        flush=True,
    )


def heligman_pollard_case() -> None:
    law, data = bm.HeligmanPollard(), load(("USA", "male", 2010)).sel(age=slice(0, 90))
    rates = [checks.ess / seconds for checks, seconds in (our_fit(law, data) for _ in range(4))]
    print(
        f"Heligman-Pollard, USA males 2010, ages 0-90: {np.median(rates[1:]):,.0f} ESS/s",
        flush=True,
    )


def main(out: Path) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=["commands", "efficiency", "large"])
    parser.add_argument("--laws", nargs="+", default=LAWS)
    parser.add_argument("--every", type=int, default=1, help="take every nth schedule of the sweep")
    parser.add_argument(
        "--limit", type=float, default=1800, help="seconds before a command is stopped"
    )
    options = parser.parse_args()
    if "commands" in options.parts:
        print(
            f"--help: {np.median([timed([*BAYESMORT, '--help']).seconds for _ in range(5)]):.2f} s"
        )
        for name in options.laws:
            script, usa = GALLERY / f"{name.replace('-', '_')}.py", hmd_folder() / "USA"
            ours = [name, usa, "--sex", "male", "--years", 2010]
            whole_command(name, ours, [script, usa, "male", 2010], out, options.limit)
    if "efficiency" in options.parts:
        heligman_pollard_case()
        for name in options.laws:
            efficiency(name, sweep()[:: options.every])
    if "large" in options.parts:
        for name in LARGE:
            large_model(name, out, options.limit)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as outputs:
        main(Path(outputs))
