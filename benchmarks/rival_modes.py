"""The mixture's rival modes against tempered SMC, and the best mode of USA males 2009 by seed.

The SMC shares the likelihood and the priors with the package, but not its coordinates, its search,
its compiled code or its sampler.
"""

import numpy as np
import xarray as xr
from schedules import load
from scipy import optimize
from scipy.special import logsumexp

import bayesmort as bm
from bayesmort.inference.diagnostics import r_hat_and_ess
from bayesmort.inference.prior_draws import draw_prior
from bayesmort.models.schedule import log_terms, observe
from bayesmort.priors import log_density
from bayesmort.results.law_tables import measures
from bayesmort.results.traces import as_draws, expected_terms

CASES = [
    ("ISL", "female", 2020),
    ("ISL", "male", 2020),
    ("LUX", "male", 2017),
    ("NZL_NM", "female", 1934),
    ("ISL", "female", 2010),
    ("LUX", "female", 2005),
]
RUNS, PARTICLES, MOVES, LAST_MOVES = 6, 600, 12, 150
LAW = bm.Mixture(likelihood="poisson")


def log_parts(points: np.ndarray, seen: object) -> np.ndarray:
    """The log prior and the log-likelihood of each row of parameters."""
    p = dict(zip(LAW.priors, points.T, strict=True))
    parts = np.full((2, len(points)), -np.inf)
    with np.errstate(all="ignore"):
        inside = p["xi_premature"] < LAW._ceiling("xi_premature", p, np)
        for name, prior in LAW.priors.items():
            inside &= (p[name] > prior.support[0]) & (p[name] < prior.support[1])
        p = {name: values[inside] for name, values in p.items()}
        parts[0, inside] = sum(log_density(prior, p[name]) for name, prior in LAW.priors.items())
        expected = expected_terms(LAW, seen, {name: values[None] for name, values in p.items()})
        parts[1, inside] = log_terms(LAW, seen, *expected).sum(axis=-1)[0]
    return np.nan_to_num(parts, nan=-np.inf, neginf=-np.inf)


def next_heat(log_likelihood: np.ndarray, heat: float) -> float:
    """As far as keeps 60% of the particles effective."""

    def surplus(step: float) -> float:
        weights = step * log_likelihood
        return np.exp(2 * logsumexp(weights) - logsumexp(2 * weights)) - 0.6 * PARTICLES

    return (
        1.0
        if surplus(1 - heat) > 0
        else heat + optimize.brentq(surplus, 1e-300, 1 - heat, xtol=1e-300)
    )


def smc(seen: object, rng: np.random.Generator) -> xr.Dataset:
    points = np.column_stack(list(draw_prior(LAW, PARTICLES, rng).values()))
    parts, heat = log_parts(points, seen), 0.0
    while heat < 1:
        heat, before = next_heat(parts[1], heat), heat
        weights = np.exp((heat - before) * (parts[1] - parts[1].max()))
        kept = rng.choice(PARTICLES, PARTICLES, p=weights / weights.sum())
        points, parts = points[kept], parts[:, kept]
        for _ in range(LAST_MOVES if heat == 1 else MOVES):
            # Differential evolution; a whole difference can carry a particle to another mode.
            stride = rng.choice([0.15, 0.5, 1.0], (PARTICLES, 1), p=[0.4, 0.45, 0.15])
            trial = points + stride * (rng.permutation(points) - rng.permutation(points))
            proposed = log_parts(trial, seen)
            gain = proposed[0] + heat * proposed[1] - parts[0] - heat * parts[1]
            taken = np.log(rng.random(PARTICLES)) < gain
            points[taken], parts[:, taken] = trial[taken], proposed[:, taken]
    return as_draws(dict(zip(LAW.priors, points.T[:, None], strict=True)))


def quantities(draws: xr.Dataset, divide: float) -> xr.Dataset:
    found = measures(LAW, draws, 0, [])[["share_premature", "mode_premature", "mode_adult"]]
    return found.assign(left_skewed_mode=(draws["lambda_premature"] < divide).astype(float))


def compare(case: tuple[str, str, int]) -> None:
    data = load(case)
    fit = LAW.fit(data, seed=1, progress=False)
    modes = [mode for mode in fit.diagnostics.modes if mode.share >= 0.02]
    divide = float(np.mean([mode.parameters["lambda_premature"] for mode in modes[:2]]))
    ours = quantities(fit.trace["posterior"].to_dataset(), divide)
    seen, rng = observe(LAW, data.schedules()[0].trimmed()), np.random.default_rng(1)
    runs = xr.concat([quantities(smc(seen, rng), divide).mean() for _ in range(RUNS)], "run")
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
