"""`bm.compare` against brute force, a NUTS refit without each age; and on simulated data."""

import argparse
import warnings

import numpy as np
import pandas as pd
from schedules import LAWS, load
from scipy.special import logsumexp
from smc import log_terms, temper

import bayesmort as bm
from bayesmort.inference.modes import add_modes
from bayesmort.inference.nuts import Tuning
from bayesmort.inference.sampling import sample_posterior
from bayesmort.inference.settings import Job, Settings
from bayesmort.models.law.formula import observe_schedule
from bayesmort.models.law.target import Target, survey

CASES = [
    ("ISL", "male", 2020),
    ("DNK", "male", 2010),
    ("NZL_NM", "female", 1934),
    ("NOR", "female", 2000),
]


def sampled(target: Target, draws: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    job = Job(Settings(1, draws, 4, 1, False), rng)
    return sample_posterior(survey(target, target.modes(rng), rng), job).variables


def brute_force(fit: bm.Fit, hard: np.ndarray) -> np.ndarray:
    """Each age's likelihood, averaged over a refit: a long one where Pareto k was high."""
    law, rng = fit.model, np.random.default_rng(1)
    observations, modes = (
        observe_schedule(law, fit.data.schedules()[0].trimmed()),
        fit.diagnostics.modes[:4],
    )
    elpds = []
    for index in range(len(observations.term)):
        target = Target.posterior(law, observations.without(index))
        if hard[index]:
            draws = sampled(target, 2500, rng)
        else:
            starts = target.positions(
                {n: np.array([m.parameters[n] for m in modes]) for n in law.priors}
            )
            posterior = survey(target, add_modes(target.density, [], starts), rng)
            short = Settings(1, 400, 1, 1, False)
            chains = posterior.run("", Tuning(60), Job(short, rng))
            draws = posterior.transform.variables(chains.positions)
        terms = log_terms(law, observations, draws)[..., index]
        elpds.append(logsumexp(terms) - np.log(terms.size))
    return np.array(elpds)


def tempered(fit: bm.Fit, index: int) -> float:
    """The same for an outlying age, which no draw of its refit comes near: SMC walks them there."""
    law, rng = fit.model, np.random.default_rng(1)
    observations = observe_schedule(law, fit.data.schedules()[0].trimmed())
    target = Target.posterior(law, observations.without(index))
    draws = sampled(target, 300, rng)
    return temper(law, observations, draws, np.arange(len(observations.term)) == index, rng)[1]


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
