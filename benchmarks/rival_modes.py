"""The mixture's rival modes against tempered SMC, and the best mode of USA males 2009 by seed.

The SMC shares the likelihood and the priors with the package, but not its coordinates, its search,
its compiled code or its sampler.
"""

import numpy as np
import xarray as xr
from schedules import load, measures_of_draws
from smc import temper

import bayesmort as bm
from bayesmort.inference.convergence import r_hat_and_ess
from bayesmort.models.law.formula import observe_schedule
from bayesmort.models.law.prior_draws import draw_prior

CASES = [
    ("ISL", "female", 2020),
    ("ISL", "male", 2020),
    ("LUX", "male", 2017),
    ("NZL_NM", "female", 1934),
    ("ISL", "female", 2010),
    ("LUX", "female", 2005),
]
RUNS, PARTICLES, LAST_MOVES = 6, 600, 150
LAW = bm.Mixture(likelihood="poisson")


def smc(observations: object, rng: np.random.Generator) -> xr.Dataset:
    start = draw_prior(LAW, PARTICLES, rng)
    return temper(LAW, observations, start, np.ones(len(observations.term), bool), rng, LAST_MOVES)[
        0
    ]


def quantities(draws: xr.Dataset, divide: float) -> xr.Dataset:
    found = measures_of_draws(LAW, draws)[["share_premature", "mode_premature", "mode_adult"]]
    return found.assign(left_skewed_mode=(draws["lambda_premature"] < divide).astype(float))


def compare(case: tuple[str, str, int]) -> None:
    data = load(case)
    fit = LAW.fit(data, seed=1, progress=False)
    modes = [mode for mode in fit.diagnostics.modes if mode.share >= 0.02]
    divide = float(np.mean([mode.parameters["lambda_premature"] for mode in modes[:2]]))
    ours = quantities(fit.trace["posterior"].to_dataset(), divide)
    observations, rng = (
        observe_schedule(LAW, data.schedules()[0].trimmed()),
        np.random.default_rng(1),
    )
    runs = xr.concat(
        [quantities(smc(observations, rng), divide).mean() for _ in range(RUNS)], "run"
    )
    print(*case, "modes:", ", ".join(f"{mode.share:.0%}" for mode in modes))
    for name, draws in ours.items():
        variance = (
            float(draws.var()) / r_hat_and_ess(draws.values)[1]
            + float(runs[name].var(ddof=1)) / RUNS
        )
        nuts, other = float(draws.mean()), float(runs[name].mean())
        print(
            f"  {name:17} NUTS {nuts:7.3f}  SMC {other:7.3f}  "
            f"z {(nuts - other) / variance**0.5:5.1f}",
            flush=True,
        )


if __name__ == "__main__":
    usa, law = load(("USA", "male", 2009)), bm.Mixture(likelihood="multinomial")
    found = [
        law.fit(usa, seed=seed, progress=False).summary()["mean"]["xi_premature"]
        for seed in range(10)
    ]
    print("USA males 2009, xi_premature by seed:", np.round(found, 1), flush=True)
    for case in CASES:
        compare(case)
