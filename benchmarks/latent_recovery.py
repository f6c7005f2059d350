"""How well the 5% surface is recovered from simulated deaths at the paper's real exposures.

    python benchmarks/latent_recovery.py [--panels 10]

The truth is not drawn from the model: it has no knots, and its country effects are a level plus an
AR(1) field. Errors are in the log rate, and coverage is the share of all cells of all panels.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from latent_example import persistent_effects, true_distribution
from latent_panel import SAMPLE, paper_panel
from scipy.stats import norm

import bayesmort as bm

# The share of the variance that is a constant level, and the correlation of neighbours in the rest.
SCENARIOS = {"constant": (1.0, 0.0), "level and drift": (0.5, 0.9), "drift": (0.0, 0.98)}
# Short chains: a few hundred draws place a 95% interval, though they cannot pass the checks.
DRAWS = 100


def score(cells: pd.DataFrame, scenario: int, panel: int) -> dict[str, float]:
    rng = np.random.default_rng([scenario, panel])
    centre, spread = true_distribution(np.unique(cells["year"]), np.unique(cells["age"]))
    shape = (cells["population"].nunique(), *centre.shape)
    effects = persistent_effects(shape, *list(SCENARIOS.values())[scenario], rng)
    expected = cells["exposure"] * np.exp(centre + spread * effects).ravel()
    data = bm.MortalityData.from_frame(cells.assign(deaths=rng.poisson(expected)))
    truth = centre + norm.ppf(0.05) * spread

    with warnings.catch_warnings(action="ignore", category=bm.ConvergenceWarning):
        fit = bm.Latent().fit(data, seed=panel, draws=DRAWS, chains=2, progress=False)
    draws, naive = np.log(fit.quantile(0.05)), fit.naive_minimum().values
    lower, upper = draws.quantile([0.025, 0.975], SAMPLE).values
    estimates = {
        "hierarchical": draws.mean(SAMPLE).values,
        "em": np.log(bm.Latent().fit(data, "em").quantile(0.05).values),
        "normal_by_cell": np.log(bm.Latent().fit(data, "mle").quantile(0.05).values),
        # A minimum of zero has no log; leaving those cells out flatters it.
        "naive": np.log(np.where(naive > 0, naive, np.nan)),
    }
    errors = {name: np.sqrt(np.nanmean((x - truth) ** 2)) for name, x in estimates.items()}
    return errors | {
        "beats_both": errors["hierarchical"] < min(errors["em"], errors["naive"]),
        "coverage": ((lower < truth) & (truth < upper)).mean(),
        "divergences": fit.diagnostics.divergences,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", type=int, default=10, help="panels in each scenario")
    panels, real, rows = parser.parse_args().panels, paper_panel().to_frame(), {}
    for panel in range(panels):
        for scenario, name in enumerate(SCENARIOS):
            rows[name, panel] = row = score(real, scenario, panel)
            print(name, panel, *(f"{key} {value:.3f}" for key, value in row.items()), flush=True)
    table = pd.DataFrame.from_dict(rows, orient="index")
    means = table.groupby(level=0, sort=False).mean()
    means.loc["all"] = table.mean()
    print(means.round(3).to_string())
    print(f"Standard error of the coverage over all panels: {table['coverage'].sem():.3f}")
