"""Fits each law to the sweep's real schedules with default settings, and counts the clean fits."""

import argparse
import time
import warnings

import pandas as pd
from schedules import LAWS, load, sweep

import bayesmort as bm


def fit_one(law: bm.Model, case: tuple[str, str, int], seed: int) -> dict[str, object]:
    data = load(case).sel(age=slice(law._describe().first_age, None))
    with warnings.catch_warnings(record=True, action="always") as caught:
        wall, cpu = time.perf_counter(), time.process_time()
        fit = law.fit(data, seed=seed, progress=False)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    checks = fit.diagnostics
    return {
        "law": law.name,
        "case": " ".join(map(str, case)),
        "clean": checks.r_hat <= 1.01 and checks.ess >= 400 and checks.divergences == 0,
        "adequate": fit.adequacy.ok,
        "warned": any(issubclass(one.category, bm.ConvergenceWarning) for one in caught),
        "rivals": sum(mode.share >= 0.02 for mode in checks.modes) > 1,
        "r_hat": checks.r_hat,
        "ess": checks.ess,
        "divergences": checks.divergences,
        "seconds": wall,
        "cpu_seconds": cpu,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--laws", nargs="+", default=LAWS)
    parser.add_argument("--likelihood", default=None)
    parser.add_argument("--overdispersion", action="store_true")
    parser.add_argument("--flexible", action="store_true")
    parser.add_argument("--hump", action="store_true", help="for the mixture")
    parser.add_argument("--seed", type=int, default=1, help="picks the schedules and the draws")
    parser.add_argument("--size", type=int, default=64)
    parser.add_argument("--every", type=int, default=1, help="take every nth schedule")
    options = parser.parse_args()
    cases = sweep(options.seed, options.size)[:: options.every]
    for name in options.laws:
        settings = {"likelihood": options.likelihood, "overdispersion": options.overdispersion}
        law = bm.MODELS[name](**settings | ({"hump": True} if options.hump else {}))
        law = bm.Flexible(law) if options.flexible else law
        fit_one(law, cases[0], 0)  # Compiles.
        table = pd.DataFrame([fit_one(law, case, options.seed) for case in cases])
        unclean = table[~table["clean"]]
        print(
            f"{name}: {table['clean'].sum()} of {len(table)} clean, "
            f"{unclean['warned'].sum()} of the other {len(unclean)} warned, "
            f"{table['rivals'].sum()} with rival modes, "
            f"{table['adequate'].sum()} adequate; seconds: median "
            f"{table['seconds'].median():.2f}, longest {table['seconds'].max():.1f}; "
            f"CPU seconds: median {table['cpu_seconds'].median():.2f}, "
            f"mean {table['cpu_seconds'].mean():.2f}",
            flush=True,
        )
        if len(odd := table[~table["clean"] | (table["cpu_seconds"] > 20)]):
            print(odd.round(3).to_string(index=False), flush=True)


if __name__ == "__main__":
    main()
