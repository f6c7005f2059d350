"""Convergence, time and memory of the mixture over time, on males closed at 100+.

python benchmarks/trend.py fit CODE FIRST LAST [--shocks]   one fit with the default settings
python benchmarks/trend.py closed                           the paper's years closed at 85+
python benchmarks/trend.py polynomial                       the maximum from five seeds
"""

import argparse
import resource
import time
import warnings
from typing import Any

from schedules import series

import bayesmort as bm
from bayesmort.models.trend.model import TimeSmoothed

PAPER = (1959, 2016)
CLOSED_YEARS = (*range(1959, 1981), *range(2000, 2010))


def timed(model: TimeSmoothed, data: bm.MortalityData, **options: Any) -> Any:
    wall, cpu = time.perf_counter(), time.process_time()
    fit = model.fit(data, progress=False, **options)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    steps = ""
    if fit.method == "nuts":
        steps = f", {float(fit.trace['sample_stats']['n_steps'].mean()):.0f} gradients a draw"
    print(
        f"{data.populations[0]} {data.years[0]}-{data.years[-1]}:",
        f"{time.perf_counter() - wall:.0f} s,",
        f"{time.process_time() - cpu:.0f} CPU s, {peak:.0f} MB{steps}. {fit.diagnostics}",
        flush=True,
    )
    return fit


def fit(options: argparse.Namespace) -> None:
    model = TimeSmoothed(bm.Mixture(), shocks=options.shocks)
    data = series(options.code, options.first, options.last)
    timed(model, data, seed=options.seed, draws=options.draws, chains=options.chains)


def closed(options: argparse.Namespace) -> None:
    full = series("USA", *PAPER)
    others = [year for year in full.years if year not in CLOSED_YEARS]
    cut = bm.concat([full.sel(year=list(CLOSED_YEARS)).close_at(85), full.sel(year=others)])
    for likelihood in ("poisson", "multinomial"):
        model = TimeSmoothed(bm.Mixture(likelihood=likelihood))
        fits = [timed(model, data, seed=options.seed) for data in (full, cut)]
        whole, part = (one.measures()[["e0", "modal_age"]].mean(("chain", "draw")) for one in fits)
        for name, gap in abs(part - whole).items():
            print(f"{likelihood}: {name} differs by at most {gap.max():.3f}, in {gap.idxmax():.0f}")


def polynomial(_: argparse.Namespace) -> None:
    data = series("USA", *PAPER)
    paper = TimeSmoothed(bm.Mixture(likelihood="multinomial"), "polynomial", overdispersion=False)
    for model in (paper, TimeSmoothed(bm.Mixture(), "polynomial")):
        print(model)
        for seed in range(1, 6):
            print(f"  {timed(model, data, method='mle', seed=seed).max_log_likelihood:.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    jobs = {job.__name__: job for job in (fit, closed, polynomial)}
    parser.add_argument("job", choices=jobs)
    parser.add_argument("code", nargs="?", default="USA")
    parser.add_argument("first", nargs="?", type=int, default=PAPER[0])
    parser.add_argument("last", nargs="?", type=int, default=PAPER[1])
    parser.add_argument("--shocks", action="store_true")
    for name, default in (("seed", 1), ("draws", 1000), ("chains", 4)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    warnings.simplefilter("ignore", bm.ConvergenceWarning)
    jobs[options.job](options)


if __name__ == "__main__":
    main()
