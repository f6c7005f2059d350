"""The Linear Difference model in PyMC."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesmort.arrays import sum_by
from bayesmort.models import linear_difference_standard as curve
from bayesmort.models.likelihoods import FLOOR, Poisson
from bayesmort.priors import Prior


def build_model(
    priors: Mapping[str, Prior],
    arrays: Mapping[str, np.ndarray],
    coords: Mapping[str, np.ndarray] | None = None,
) -> Any:
    """`coords` labels the years. Without it this is the kernel's model, which takes any shapes."""
    import pymc as pm
    import pytensor.tensor as pt

    poisson, public = Poisson(), coords is not None

    def logp(deaths: Any, mean: Any, extra: Any = None) -> Any:
        kernel = poisson.log_kernel(deaths, (mean,), extra, pt)
        return kernel + poisson.log_constant(deaths, (mean,), pt) if public else kernel

    def random(mean: Any, *extra: Any, rng: np.random.Generator, size: Any) -> np.ndarray:
        return poisson.draw((mean,), extra[0] if extra else None, rng)

    with pm.Model(coords=coords, check_bounds=public) as model:
        data = {name: pm.Data(name, value) for name, value in arrays.items()}
        options = {} if public else {"default_transform": None}
        p = {name: prior.create_variable(name, **options) for name, prior in priors.items()}
        gaps = data["years_between"]
        g_steps = pm.Normal("g_steps", p["g_drift"] * gaps, p["g_sd"] * pt.sqrt(gaps))
        mean_steps = p["shift_drift"] * gaps + p["coupling"] * (g_steps - p["g_drift"] * gaps)
        shift_steps = pm.Normal("shift_steps", mean_steps, p["shift_sd"] * pt.sqrt(gaps))
        shift, g = curve.centred_path(shift_steps, pt), curve.centred_path(g_steps, pt)
        level, slopes = curve.level_and_slopes(pm.Normal("standard", shape=curve.SIZE), pt)
        standard = curve.Standard.of(level, slopes, pt)

        steps = curve.deaths_and_years(standard, shift, g, data["step_start"], data["step_width"])
        cells = data["exposure"].shape[0] + 1
        died, lived = (sum_by(s.ravel(), data["step_cell"], cells, pt)[:-1] + FLOOR for s in steps)
        extra = [p["overdispersion"]] if "overdispersion" in p else []
        mean = data["exposure"] * died / lived
        pm.CustomDist(
            "deaths", mean, *extra, logp=logp, random=random, observed=data["death_counts"]
        )
        if coords is not None:
            paths = {"S": curve.true_age(standard.age_at_half(), shift, g, pt), "g": g}
            for name, path in (paths | {"shift": shift}).items():
                pm.Deterministic(name, path, dims=tuple(coords))
            pm.Deterministic("level", level)
            pm.Deterministic("slope", slopes)
    return model
