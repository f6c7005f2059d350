"""A law's three formulas as vector code, each with its gradient.

They are the parameters from their coordinates, one age step, and one term of the likelihood. Bounds
and the priors' arguments are inputs, so that other priors of the same families compile nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from bayesmort.compiler.symbols import (
    Symbol,
    as_symbols,
    inputs,
    symbol_namespace,
    with_gradients,
)
from bayesmort.compiler.vector import VectorFunction, compile_vector, padded
from bayesmort.core.grid import Grid
from bayesmort.core.likelihoods import Likelihood
from bayesmort.core.parameters import Values
from bayesmort.core.priors import log_kernel, shape_arguments
from bayesmort.errors import CompileError
from bayesmort.models.law.coordinates import Coordinates
from bayesmort.models.law.formula import Formula, likelihood_of
from bayesmort.models.law.prior_draws import prior_medians
from bayesmort.models.law.python_steps import python_step_formula
from bayesmort.util.arrays import Array, Namespace, numpy_namespace

# Less changes no likelihood, but its gamma functions cancel to noise that a search would follow.
_LEAST_OVERDISPERSION = 1e-6

# From coordinates along the last axis: the parameters, a log Jacobian, and a penalty.
type Constrained = tuple[dict[str, Array], Array, Array]
type Constrain = Callable[[Array, Namespace], Constrained]
# Two arrays over the steps for each component of a law.
type Parts = Mapping[str, tuple[Array, Array]]
type StepFormula = Callable[[Any, Grid, Values, Namespace], Parts]
type OnCoordinates = Callable[[Coordinates, Array, Namespace], Constrained]


@dataclass(frozen=True)
class ParameterMap:
    """From coordinates to a law's parameters, a penalty, and the log prior with its Jacobian."""

    law: Formula
    function: VectorFunction
    shared: np.ndarray


def coordinate_map(coordinates: Coordinates, scale: OnCoordinates | None = None) -> ParameterMap:
    """The penalty is the part of the log Jacobian that is due to the bounds.

    `scale` is a function of this package that takes the place of `Coordinates.constrain`.
    """
    law, bent = coordinates.law, coordinates.bend is not None
    controls = [coordinates.bounds, coordinates.aligned, *([coordinates.bend] * bent)]
    shared = np.concatenate([*map(np.ravel, controls), _prior_arguments(law)])
    families = tuple(prior.distribution for prior in law.priors.values())
    return ParameterMap(law, _coordinate_formula(_bare(law), families, bent, scale), shared)


def fixed_map(law: Formula, constrain: Constrain) -> ParameterMap:
    """For a map whose bounds are part of its formula."""
    families = [prior.distribution for prior in law.priors.values()]
    function = _map_formula(law, families, constrain, [])
    return ParameterMap(law, function, _prior_arguments(law))


def likelihood_formulas(law: Formula, reach: int) -> tuple[VectorFunction, VectorFunction]:
    """A lone age step, and one term from its cell's two sums. `reach` is from `reach_of`."""
    return _step_formula(_bare(law)), _term_formula(likelihood_of(law), law.overdispersion, reach)


def formulas_on(law: Formula, grid: Grid, reach: int) -> tuple[VectorFunction, VectorFunction]:
    """As `likelihood_formulas`, with the steps in NumPy if they cannot be compiled."""
    try:
        return likelihood_formulas(law, reach)
    except CompileError:
        term = _term_formula(likelihood_of(law), law.overdispersion, reach)
        return python_step_formula(law, grid), term


@lru_cache(maxsize=256)
def _bare(law: Formula) -> Formula:
    return replace(law, priors=None)  # type: ignore[arg-type]


def _prior_arguments(law: Formula) -> np.ndarray:
    priors = law.priors.values()
    return np.array([p.arguments[name] for p in priors for name in shape_arguments(p.distribution)])


@lru_cache(maxsize=128)
def _coordinate_formula(
    law: Formula, families: tuple[str, ...], bent: bool, scale: OnCoordinates | None
) -> VectorFunction:
    size = len(families)
    shapes = [(size, 2), (size,), (size, size)][: 2 + bent]
    controls = [as_symbols(inputs(int(np.prod(shape)))).reshape(shape) for shape in shapes]

    def constrain(position: Array, xp: Namespace) -> Constrained:
        coordinates = Coordinates(law, *controls)
        if scale:
            return scale(coordinates, position, xp)
        values, log_jacobian, barrier = coordinates.constrain(position, xp)
        return values, log_jacobian - barrier, barrier

    return _map_formula(law, families, constrain, [s for c in controls for s in c.ravel()])


def _map_formula(
    law: Formula, families: Sequence[str], constrain: Constrain, shared: list[Symbol]
) -> VectorFunction:
    xp, coordinates = symbol_namespace, inputs(len(families))
    values, prior, penalty = constrain(as_symbols([coordinates]), xp)
    for value, family in zip(values.values(), families, strict=True):
        arguments = inputs(len(shape_arguments(family)))
        prior = prior + log_kernel(family, value, arguments, xp)
        shared = [*shared, *arguments]
    outputs = with_gradients([*values.values(), penalty, prior], coordinates)
    return compile_vector(coordinates, shared, outputs)


@lru_cache(maxsize=64)
def _step_formula(law: Formula) -> VectorFunction:
    parameters, bounds = inputs(len(law.priors)), inputs(2)
    values = {name: as_symbols([p]) for name, p in zip(law.priors, parameters, strict=True)}
    try:
        step = law._steps(Grid(*as_symbols(bounds)[:, None]), values, symbol_namespace)
    except (TypeError, AttributeError, CompileError) as error:
        raise _refusal(law, str(error)) from error
    _check_steps_stand_alone(law)
    outputs = with_gradients(step, parameters, guarded=not law._is_built_in)
    return compile_vector(bounds, parameters, outputs)


@lru_cache(maxsize=64)
def _term_formula(likelihood: Likelihood, is_overdispersed: bool, reach: int) -> VectorFunction:
    xp, varying, shared = symbol_namespace, inputs(5), inputs(2)
    fewest, exposure, spare, first, second, scale, last = as_symbols([*varying, *shared])[:, None]
    expected = likelihood.from_sums(exposure, first, second, scale)
    overdispersion = xp.maximum(last, _LEAST_OVERDISPERSION) if is_overdispersed else None
    term = likelihood.log_kernel(fewest, expected, overdispersion, xp)
    term = term + likelihood.log_spare(fewest, spare, reach, expected, overdispersion, xp)
    return compile_vector(varying, shared, with_gradients([term], [*varying[3:], *shared]))


def _check_steps_stand_alone(law: Formula) -> None:
    """Steps are compiled one by one, which a user's formula that sums over ages would defeat."""
    values = prior_medians(law)
    with np.errstate(all="ignore"):
        both = law._steps(Grid(np.array([70.0, 71.0]), np.ones(2)), values, numpy_namespace)[0]
        alone = law._steps(Grid(np.array([71.0]), np.ones(1)), values, numpy_namespace)[0]
    alive = 1.0 if law._is_density else 1 - both[0]
    if not np.isclose(both[1], alive * alone[0], rtol=1e-7, atol=1e-12, equal_nan=True):
        raise _refusal(law, "its value at one age depends on the other ages")


def _refusal(law: Formula, reason: str) -> CompileError:
    return CompileError(f"bayesmort's own compiler cannot take the law {law.name}: {reason}.")


def over_steps(law: Formula, formula: StepFormula, grid: Grid, p: Values) -> Parts:
    """A formula of lone steps at many draws, several times as fast as in NumPy."""
    names, count = list(law._curve_parameters()), len(grid.start)
    function, parts = _parts_formula(_bare(law), formula, grid.nodes)
    steps = np.ones((2, padded(count)))
    steps[:, :count] = grid.start, grid.width
    draws = np.stack(np.broadcast_arrays(*(p[name] for name in names)), axis=-1)
    found = function.for_each(draws.reshape(-1, len(names)), steps, 2 * len(parts))
    found = found.reshape(*draws.shape[:-1], len(parts), 2, -1)[..., :count]
    return {part: (found[..., at, 0, :], found[..., at, 1, :]) for at, part in enumerate(parts)}


@lru_cache(maxsize=64)
def _parts_formula(
    law: Formula, formula: StepFormula, nodes: int
) -> tuple[VectorFunction, list[str]]:
    names = list(law._curve_parameters())
    parameters, bounds = inputs(len(names)), inputs(2)
    values = {name: as_symbols([p]) for name, p in zip(names, parameters, strict=True)}
    start, width = as_symbols(bounds)[:, None]
    parts = formula(law, Grid(start, width, nodes), values, symbol_namespace)
    outputs = [np.ravel(x)[0] for part in parts.values() for x in part]
    return compile_vector(bounds, parameters, outputs), list(parts)
