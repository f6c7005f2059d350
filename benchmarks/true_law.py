"""On deaths simulated from a law: how often `adequacy` fails it, and what the flexible fit covers.

The true parameters are drawn from the law's priors, or are its estimates for real schedules. The
latter can lie far outside the priors, as Heligman and Pollard's hump does at age 70.

python benchmarks/true_law.py [--repeats N] [--flexible-repeats N] [--truths NAME ...]
"""

import argparse
import itertools
import warnings
from functools import cache

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from schedules import load
from thinning import RUN

import bayesmort as bm

LAWS = ("mixture", "heligman-pollard", "siler", "makeham")
SOURCES = (("NOR", "male", 1930), ("AUT", "male", 1980), ("FIN", "female", 2010))
SIZES = (10_000, 500_000, 20_000_000)


@cache
def truth(name: str, source: int, seed: int | None) -> tuple[dict[str, float], pd.DataFrame]:
    """The parameters, from the priors if there is a seed, and the cells with the law's rates."""
    law = bm.MODELS[name]()
    data = load(SOURCES[source]).sel(age=slice(law._first_age, None))
    frame = data.to_frame()
    if seed is None:
        parameters = law.fit(data, **RUN).diagnostics.modes[0].parameters
    else:
        drawn = law.fit(data, "prior", seed=seed, draws=10).trace["posterior"]
        parameters = {name: float(drawn[name][0, 0]) for name in law.priors}
    table = bm.evaluate(law, parameters, first_age=law._first_age).life_table(ages=frame["age"])
    if seed is not None:  # A real population would be alive at ages that these rates rule out.
        frame["exposure"] = table["Lx"].values.ravel()
    return parameters, frame.assign(rate=table["mx"].values.ravel())


def score(name: str, size: int, repeat: int, source: str, flexible: bool) -> dict[str, object]:
    rng = np.random.default_rng([size, repeat, source == "priors"])
    seed = int(rng.integers(2**31)) if source == "priors" else None
    parameters, frame = truth(name, repeat % len(SOURCES), seed)
    exposure = frame["exposure"] * size / frame["exposure"].sum()
    counts = frame.assign(exposure=exposure, deaths=rng.poisson(exposure * frame["rate"]))
    law, data = bm.MODELS[name](), bm.MortalityData.from_frame(counts.drop(columns="rate"))
    with warnings.catch_warnings(action="ignore", category=bm.ConvergenceWarning):
        fit = (bm.Flexible(law) if flexible else law).fit(data, **RUN)
    table, true = fit.summary().loc[list(parameters)], pd.Series(parameters)
    covered = (table["lower95"] <= true) & (true <= table["upper95"])
    row = {"truth": source, "law": name, "size": size, "clean": fit.diagnostics.ok}
    return row | {"inadequate": not fit.adequacy.ok, "covered": covered.mean()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=21)
    parser.add_argument("--flexible-repeats", type=int, default=6)
    parser.add_argument("--truths", nargs="+", default=["priors", "estimates"])
    options = parser.parse_args()
    for flexible, repeats in ((False, options.repeats), (True, options.flexible_repeats)):
        if not repeats:
            continue
        jobs = itertools.product(LAWS, SIZES, range(repeats), options.truths, [flexible])
        rows = pd.DataFrame(Parallel(-1, "multiprocessing")(delayed(score)(*job) for job in jobs))
        print(f"\n{len(rows)} {'flexible' if flexible else 'pure'} fits")
        for by in ("truth", ["truth", "law"], ["truth", "size"]):
            print(rows.groupby(by)[["clean", "inadequate", "covered"]].mean().round(3), flush=True)


if __name__ == "__main__":
    main()
