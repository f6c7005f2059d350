"""A law in PyMC: its priors, its rates, and its model of one schedule or of separate years."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmort.core.cells import Cells
from bayesmort.core.grid import Grid
from bayesmort.core.observe import AgeGroups, model_in_context, observe_steps
from bayesmort.core.parameters import Values
from bayesmort.data import MortalityData
from bayesmort.data.groups import require_data
from bayesmort.errors import DataError, unknown_choice
from bayesmort.models.law.formula import Formula
from bayesmort.models.law.prior_draws import draw_prior, prior_medians
from bayesmort.util.arrays import Array


def build_law(law: Formula, cells: Cells) -> pm.Model:
    coords = {name: column.tolist() for name, column in cells.labels.items()}
    with pm.Model(coords=coords) as model:
        observe_law(law, cells, add_priors(law, list(law.priors), {}, tuple(coords) or None))
    return model


def add_priors(
    law: Formula, names: Sequence[str], given: Values, dims: tuple[str, ...] | None = None
) -> dict[str, Array]:
    """The named parameters, from their priors unless they are `given`, and in the law's order."""
    p = {
        name: pt.as_tensor(given[name]).astype(float)
        if name in given
        else law.priors[name].create_variable(name, dims=dims)
        for name in names
    }
    for name in names:
        if (ceiling := law._ceiling(name, p, pt)) is not None:
            pm.Potential(f"{name}_order", pt.where(p[name] < ceiling, 0.0, -np.inf))
    return p


def observe_law(law: Formula, cells: Cells, p: Values) -> None:
    """The rates and the likelihood, from parameters with one value, or one for each schedule."""
    groups, overdispersion = AgeGroups(cells.schedules), p.get("overdispersion")
    if overdispersion is not None and overdispersion.ndim:
        overdispersion = overdispersion[cells.term_schedules]
    observe_steps(cells, groups, law_steps(law, groups.grid, p), overdispersion)


def law_rates(law: Formula, data: MortalityData, given: Values) -> Array:
    model_in_context("law.rates")
    require_data(data)
    names, groups = list(law._curve_parameters()), AgeGroups(data.schedules())
    for name in given.keys() - set(names):
        raise unknown_choice(f"parameter of {law.name}", name, names)
    p, count = add_priors(law, names, given), groups.shape[0]
    for name in given:
        if p[name].ndim > 1 or p[name].size.eval(mode="FAST_COMPILE") not in (1, count):
            raise DataError(f"{name} must be one value, or one for each of the {count} schedules.")
    return groups.rates(groups.sums(law_steps(law, groups.grid, p)))


def prior_on_scale(
    name: str,
    law: Formula,
    log_density: Callable[[Array], Array],
    positions: Callable[[Values], np.ndarray],
) -> Array:
    """A variable along "parameter" that has the law's priors, carried over to other coordinates."""

    def random(_: np.ndarray, rng: np.random.Generator, size: tuple[int, ...] | None) -> np.ndarray:
        drawn = positions(draw_prior(law, math.prod(size or ()), rng))
        return drawn.reshape(*(size or ()), -1)

    return pm.CustomDist(
        name,
        positions(prior_medians(law)),
        logp=lambda value, _: log_density(value),
        random=random,
        support_point=lambda _, __, medians: medians,
        signature="(k)->(k)",
        dims="parameter",
    )


def law_steps(law: Formula, grid: Grid, p: Values) -> tuple[Array, Array]:
    grid = Grid(pt.as_tensor(grid.start), pt.as_tensor(grid.width))
    try:
        return law._steps(grid, p, pt)
    except (TypeError, AttributeError) as error:
        raise DataError(
            f"The formula of {law!r} cannot be compiled ({error}). Write it with arithmetic and "
            "the functions of `xp` alone, and with xp.where in place of `if`."
        ) from error
