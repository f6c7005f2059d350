"""Whole countries under the flexible law: predictions of held-out deaths, and the hump's age.

Each year's deaths are split at random in half. One half is fitted, and the other is predicted.

python benchmarks/halves.py
"""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from schedules import Case, country, hmd_folder, load
from thinning import RUN, SCORED, as_data, cases_of

import bayesmort as bm

MODELS = {
    "flexible": bm.Flexible(),
    "flexible mixture": bm.Flexible(bm.Mixture()),
    "Heligman-Pollard": bm.HeligmanPollard(),
    "mixture": bm.Mixture(),
}


def predicted(case: Case, name: str) -> dict[str, object]:
    """A count on a limit of its interval is inside it with the chance that makes 95% exact."""
    rng, frame = np.random.default_rng([case[2], case[1] == "male"]), load(case).to_frame()
    deaths = np.rint(frame["deaths"].fillna(0).to_numpy()).astype(int)
    half, exposure = rng.binomial(deaths, 0.5), frame["exposure"].to_numpy() / 2
    with warnings.catch_warnings(action="ignore", category=bm.ConvergenceWarning):
        fit = MODELS[name].fit(as_data(half, exposure, case[1]), **RUN)
    drawn = fit.posterior_predictive(seed=1)["deaths"]
    other, drawn = (deaths - half)[drawn["age"]], drawn.values.reshape(-1, drawn.sizes["age"])
    below = (drawn < other).mean(axis=0) + rng.random(len(other)) * (drawn == other).mean(axis=0)
    covered = (np.abs(below - 0.5) < 0.475).mean()
    return {"model": name, "coverage": covered, "clean": fit.diagnostics.ok}


def hump(case: Case) -> dict[str, object]:
    found: dict[str, object] = {}
    for name in ("flexible", "Heligman-Pollard"):
        with warnings.catch_warnings(action="ignore", category=bm.ConvergenceWarning):
            fit = MODELS[name].fit(load(case), **RUN)
        age = float(fit.trace["posterior"]["F"].mean())
        found |= {f"{name} at 15-40": 15 <= age <= 40, f"{name} clean": fit.diagnostics.ok}
    return found


def main() -> None:
    pool, cases = Parallel(-1, "multiprocessing"), cases_of(SCORED)
    rows = pd.DataFrame(pool(delayed(predicted)(case, name) for case in cases for name in MODELS))
    print(f"{len(cases)} schedules\n{rows.groupby('model').mean().round(3)}", flush=True)
    codes = sorted(path.name for path in hmd_folder().iterdir() if path.is_dir())
    men = [(c, "male", y) for c in codes for y in (1975, 1995, 2008) if y in country(c).years]
    print(f"{len(men)} schedules of men\n{pd.DataFrame(pool(map(delayed(hump), men))).mean()}")


if __name__ == "__main__":
    main()
