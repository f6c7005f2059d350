"""`bm.compare` against brute force, a NUTS refit without each age; and on simulated data."""

import argparse
import warnings

import numpy as np
import pandas as pd
from schedules import LAWS, load
from scipy.special import logsumexp
from smc import temper

import bayesmort as bm
from bayesmort.inference.landscape import survey
from bayesmort.inference.modes import add_peaks
from bayesmort.inference.posterior import sample_posterior
from bayesmort.inference.settings import Settings
from bayesmort.inference.target import Target
from bayesmort.models.schedule import log_terms, observe
from bayesmort.results.traces import expected_terms

CASES = [
    ("ISL", "male", 2020),
    ("DNK", "male", 2010),
    ("NZL_NM", "female", 1934),
    ("NOR", "female", 2000),
]


def brute_force(fit: bm.Fit, hard: np.ndarray) -> np.ndarray:
    """Each age's likelihood, averaged over a refit: a long one where Pareto k was high."""
    law, rng = fit.model, np.random.default_rng(1)
    seen, modes = observe(law, fit.data.schedules()[0].trimmed()), fit.diagnostics.modes[:4]
    elpds = []
    for index in range(len(seen.term)):
        target = Target.posterior(law, seen.without(index))
        if hard[index]:
            draws = sample_posterior(target, Settings(1, 2500, 4, 1, False), rng).parameters
        else:
            starts = target.positions(
                {n: np.array([m.parameters[n] for m in modes]) for n in law.priors}
            )
            landscape = survey(target, add_peaks(target.density, [], starts, 1), rng)
            short = Settings(1, 400, 1, 1, False)
            chains = landscape.sample(landscape.mixture, short, rng, tune=60, target_accept=0.8)
            draws = landscape.target.parameters(chains.positions)
        terms = log_terms(law, seen, *expected_terms(law, seen, draws))[..., index]
        elpds.append(logsumexp(terms) - np.log(terms.size))
    return np.array(elpds)


def tempered(fit: bm.Fit, index: int) -> float:
    """The same for an outlying age, which no draw of its refit comes near: SMC walks them there."""
    law, rng = fit.model, np.random.default_rng(1)
    seen = observe(law, fit.data.schedules()[0].trimmed())
    target = Target.posterior(law, seen.without(index))
    draws = sample_posterior(target, Settings(1, 300, 4, 1, False), rng).parameters
    return temper(law, seen, draws, np.arange(len(seen.term)) == index, rng)[1]


def tempered_gap(fit: bm.Fit, ours: pd.DataFrame) -> float:
    refitted = np.flatnonzero(ours["refitted"])
    return sum(ours["elpd"].iloc[index] - tempered(fit, index) for index in refitted)


def real(case: tuple[str, str, int]) -> None:
    fits = {
        name: bm.MODELS[name]().fit(load(case), seed=1, cores=1, progress=False) for name in LAWS
    }
    table = bm.compare(fits, progress=False)
    for name, row in table.iterrows():
        ours = table.pointwise[name]
        gaps = ours["elpd"] - brute_force(fits[name], ours["refitted"].to_numpy())
        within = abs(gaps.sum()) <= max(2, 0.02 * abs(row["elpd"] - gaps.sum()))
        print(
            f"{' '.join(map(str, case))}, {name}: elpd {row['elpd']:.1f}, {gaps.sum():+.1f} "
            f"from brute force ({'within' if within else 'OUTSIDE'}; "
            f"{gaps[ours['refitted']].sum():+.1f} at "
            f"{row['refits']} refitted ages), {row['unrepaired']} unrepaired",
            flush=True,
        )
        if not within:
            print(f"  at those ages, {tempered_gap(fits[name], ours):+.1f} from tempered refits")


def simulated(true_law: str, seed: int) -> None:
    """Deaths from a law's posterior for Danish men, at their exposures."""
    template = load(("DNK", "male", 2010))
    source = bm.MODELS[true_law]().fit(template, seed=seed, cores=1, progress=False)
    deaths = source.posterior_predictive(seed=seed)["deaths"].values[0, 0]
    data = bm.MortalityData.from_frame(template.to_frame().assign(deaths=deaths))
    fits = {name: bm.MODELS[name]().fit(data, seed=seed, cores=1, progress=False) for name in LAWS}
    row = bm.compare(fits, progress=False).loc[true_law]
    print(
        f"simulated from {true_law}: rank {row['rank'] + 1}, "
        f"{row['elpd_diff']:.1f} ± {row['dse']:.1f}",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2, help="simulated data sets a law")
    seeds = range(parser.parse_args().seeds)
    warnings.simplefilter("always", bm.ConvergenceWarning)
    for case in CASES:
        real(case)
    for name in LAWS:
        for seed in seeds:
            simulated(name, seed)
