"""The Linear Difference model in PyMC."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmort.core.cells import Cells
from bayesmort.core.observe import AgeGroups, observe_steps
from bayesmort.core.parameters import Values
from bayesmort.core.priors import Prior
from bayesmort.data.periods import Periods
from bayesmort.fits.trace import Dimensions
from bayesmort.models.linear_difference import standard as curve
from bayesmort.util.arrays import Array


def build_linear_difference(
    priors: Mapping[str, Prior], cells: Cells, labels: Dimensions
) -> pm.Model:
    groups = AgeGroups(cells.schedules)
    with pm.Model(
        coords={name: values.tolist() for name, values in labels.coords.items()}
    ) as model:
        p = {name: prior.create_variable(name) for name, prior in priors.items()}
        gaps = pm.Data("years_between", np.diff(Periods.of(cells.schedules).middle), dims="step")
        parts = add_paths(p, gaps, labels.dims)
        standard = curve.Standard.of(parts["level"], parts["slope"], pt)
        half = curve.true_age(standard.age_at_half(), parts["shift"], parts["g"], pt)
        for name, value in ({"S": half} | parts).items():
            pm.Deterministic(name, value, dims=labels.dims.get(name))
        grid = groups.grid
        steps = curve.deaths_and_years(standard, parts["shift"], parts["g"], grid.start, grid.width)
        observe_steps(cells, groups, steps, p.get("overdispersion"))
    return model


def add_paths(p: Values, gaps: Array, dims: Mapping[str, tuple[str, ...]]) -> dict[str, Array]:
    """Adds the free variables to the model in context, and gives the paths and the standard."""
    root, g_mean = pt.sqrt(gaps), p["g_drift"] * gaps
    g_steps = pm.Normal("g_steps", g_mean, p["g_sd"] * root, dims=dims.get("g_steps"))
    mean = p["shift_drift"] * gaps + p["coupling"] * (g_steps - g_mean)
    shift_steps = pm.Normal("shift_steps", mean, p["shift_sd"] * root, dims=dims.get("shift_steps"))
    scores = pm.Normal("standard", shape=curve.SIZE, dims=dims.get("standard"))
    return curve.paths_and_standard(g_steps, shift_steps, scores, pt)
