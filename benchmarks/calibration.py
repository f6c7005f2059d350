"""Simulation-based calibration: parameters from the priors, simulated deaths, and a fit to each."""

import argparse

import numpy as np
import pandas as pd
from schedules import LAWS, load, measures_of_draws
from scipy import stats

import bayesmort as bm
from bayesmort.fits.trace import as_draws
from bayesmort.inference.sampling import sample_posterior
from bayesmort.inference.settings import Job, Settings
from bayesmort.models.law.formula import observe_schedule
from bayesmort.models.law.target import Target, survey

SIZES = {"Iceland": ("ISL", "male", 2010), "Sweden": ("SWE", "male", 2010)}


def ranks(
    law: bm.Mixture, template: bm.MortalityData, count: int, draws: int, seed: int
) -> pd.DataFrame:
    """For each data set, the share of the posterior below the truth."""
    simulated = law.fit(template, "prior", draws=10).prior_predictive(count, seed=seed)
    truth = simulated[list(law.priors)]
    truth["e0"] = measures_of_draws(law, truth)["e0"]
    observed, rows = Target.posterior(law, observe_schedule(law, template.schedules()[0])), []
    for index in range(count):
        # Past the reader, which would take the priors' wildest schedules for swapped columns.
        target = observed.with_counts(simulated["deaths"].values[0, index])
        settings = Settings(seed=index, draws=draws, chains=4, cores=1, progress=False)
        job = Job(settings, settings.rng(2010))
        sample = sample_posterior(survey(target, target.modes(job.rng), job.rng), job)
        posterior = as_draws(sample.variables)
        posterior["e0"] = measures_of_draws(law, posterior)["e0"]
        rows.append(
            {name: float((posterior[name] < float(truth[name][0, index])).mean()) for name in truth}
        )
    return pd.DataFrame(rows)


def coverage(table: pd.DataFrame) -> str:
    inside = ((table > 0.025) & (table < 0.975)).mean()
    return f"e0 {inside['e0']:.1%}, parameters {inside.drop('e0').mean():.1%}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--laws", nargs="+", default=LAWS)
    parser.add_argument("--count", type=int, default=100, help="data sets for each size")
    parser.add_argument("--draws", type=int, default=200)
    options = parser.parse_args()
    for name in options.laws:
        parts = {
            size: ranks(
                bm.MODELS[name](likelihood="poisson"),
                load(case),
                options.count,
                options.draws,
                seed,
            )
            for seed, (size, case) in enumerate(SIZES.items())
        }
        table = pd.concat(parts)
        uniform = {
            n: stats.chisquare(np.histogram(c, 10, (0, 1))[0]).pvalue for n, c in table.items()
        }
        least = min(uniform, key=uniform.__getitem__)
        print(
            f"{name}, {len(table)} data sets: 95% intervals cover {coverage(table)} "
            f"({'; '.join(f'{size}: {coverage(part)}' for size, part in parts.items())}). "
            f"Least uniform ranks of {len(uniform)}: {least}, p = {uniform[least]:.3f}. "
            f"Truth outside all draws: {table.isin([0, 1]).mean().mean():.2%}",
            flush=True,
        )
