"""Maximum likelihood on the sweep against a search with ten times the starts; EM; the bootstrap."""

import argparse
import time

import numpy as np
from schedules import LAWS, load, sweep

import bayesmort as bm
from bayesmort.models.law.formula import observe_schedule
from bayesmort.models.law.maximum import ROUNDS, find_maxima
from bayesmort.models.law.target import Target


def global_search(name: str, cases: list, cores: int) -> None:
    law, gaps, seconds = bm.MODELS[name](likelihood="poisson"), [], []
    law.fit(load(cases[0]), "mle")
    for case in cases:
        data, began = load(case), time.process_time()
        fit = law.fit(data, "mle", seed=1, cores=cores, progress=False)
        seconds.append(time.process_time() - began)
        target = Target.likelihood(law, observe_schedule(law, data.schedules()[0].trimmed()))
        best = find_maxima(target, np.random.default_rng(2), 10 * ROUNDS)[0]
        constant = float(fit.trace["optimum"]["log_constant"])
        gaps.append(target.density(best)[0] + constant - fit.max_log_likelihood)
    missed = {
        " ".join(map(str, c)): round(gap, 2)
        for c, gap in zip(cases, gaps, strict=True)
        if gap > 0.1
    }
    print(
        f"{name}: {len(cases) - len(missed)} of {len(cases)} within 0.1, "
        f"median {np.median(seconds):.2f} CPU s; missed: {missed}",
        flush=True,
    )


def em_and_bootstrap(name: str, cases: list, cores: int) -> None:
    law, gaps, falls = bm.MODELS[name](likelihood="multinomial"), [], 0
    for case, open_age in zip(cases, np.resize([85, 75], len(cases)), strict=True):
        data = load(case, int(open_age))
        em, direct = (
            law.fit(data, method, seed=1, cores=cores, progress=False) for method in ("em", "mle")
        )
        falls += int((np.diff(em.trace["em"]["log_likelihood"]) < 0).sum())
        gaps.append(direct.max_log_likelihood - em.max_log_likelihood)
    seconds = []
    for case in cases[:3]:
        began = time.process_time()
        law.fit(load(case), "mle", seed=1, bootstrap=500, cores=cores, progress=False)
        seconds.append(time.process_time() - began)
    print(
        f"{name}: EM fell {falls} times in {len(cases)} fits, and ended at most {max(gaps):.4f} "
        f"below the direct maximum; 500 replicates took at most {max(seconds):.1f} CPU s",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--laws", nargs="+", default=LAWS)
    parser.add_argument("--parts", nargs="+", default=["search", "em"])
    parser.add_argument("--cores", type=int, default=1)
    options = parser.parse_args()
    for name in options.laws:
        if "search" in options.parts:
            global_search(name, sweep(), options.cores)
        if "em" in options.parts:
            em_and_bootstrap(name, sweep()[3::6], options.cores)
