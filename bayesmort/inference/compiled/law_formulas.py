"""A law's three formulas as vector code, each with its slopes.

They are the parameters from their coordinates, one age step, and one term of the likelihood. Bounds
and the priors' arguments are inputs, so that other priors of the same families compile nothing.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from bayesmort.arrays import numpy_namespace
from bayesmort.errors import DataError
from bayesmort.inference.compiled.symbols import as_symbols, gradient, inputs, symbol_namespace
from bayesmort.inference.compiled.vector import Record, VectorFunction, compile_vector
from bayesmort.models.base import specification
from bayesmort.models.forms import DensityLaw
from bayesmort.models.grid import Grid
from bayesmort.models.law import Law
from bayesmort.models.parameters import Coordinates
from bayesmort.models.schedule import likelihood_of
from bayesmort.models.trend_scales import walk_parameters
from bayesmort.priors import log_kernel, shape_arguments

# Less changes no likelihood, but its gamma functions cancel to noise that a search would climb.
_LEAST_OVERDISPERSION = 1e-6
_SHARED_SOURCES = (
    "priors.py",
    "inference/compiled/law_formulas.py",
    "laws/adult.py",
    "laws/components.py",
    *(f"models/{name}.py" for name in ("forms", "grid", "law", "likelihoods", "parameters")),
    "models/trend_scales.py",
)

# From coordinates along the last axis: the parameters, a log Jacobian, and a penalty.
type Constrain = Callable[[Any, Any], tuple[dict[str, Any], Any, Any]]


@dataclass(frozen=True)
class ParameterMap:
    """From coordinates to a law's parameters, a penalty, and the log prior with its Jacobian."""

    law: Law
    function: VectorFunction
    shared: np.ndarray


def coordinate_map(coordinates: Coordinates, *, walk: bool = False) -> ParameterMap:
    """The penalty is the part of the log Jacobian that is due to the bounds."""
    law, bent = coordinates.law, coordinates.bend is not None
    controls = [coordinates.bounds, coordinates.aligned, *([coordinates.bend] * bent)]
    shared = np.concatenate([*map(np.ravel, controls), _prior_arguments(law)])
    families = tuple(prior.distribution for prior in law.priors.values())
    return ParameterMap(law, _coordinate_formula(_bare(law), families, bent, walk), shared)


def fixed_map(law: Law, constrain: Constrain) -> ParameterMap:
    """For a map whose bounds are part of its formula. It is not kept on disk."""
    families = [prior.distribution for prior in law.priors.values()]
    function = compile_vector(lambda: _record_map(law, families, constrain, []))
    return ParameterMap(law, function, _prior_arguments(law))


def likelihood_formulas(law: Law) -> tuple[VectorFunction, VectorFunction]:
    """A lone age step, and one term from its cell's two sums."""
    return _step_formula(_bare(law)), _term_formula(_bare(law))


@lru_cache(maxsize=256)
def _bare(law: Law) -> Law:
    return replace(law, priors=None)  # type: ignore[arg-type]


def _prior_arguments(law: Law) -> np.ndarray:
    priors = law.priors.values()
    return np.array([p.arguments[name] for p in priors for name in shape_arguments(p.distribution)])


def _compiled(law: Law, name: str, record: Record) -> VectorFunction:
    """A user's law stays off the disk, as its source cannot be watched."""
    modules = [base.__module__ for base in type(law).__mro__]
    if not modules[0].startswith("bayesmort."):
        return compile_vector(record)
    own = [f"laws/{module.rpartition('.')[2]}.py" for module in modules if ".laws." in module]
    return compile_vector(record, name + json.dumps(specification(law)), (*_SHARED_SOURCES, *own))


@lru_cache(maxsize=128)
def _coordinate_formula(
    law: Law, families: tuple[str, ...], bent: bool, walk: bool
) -> VectorFunction:
    def record() -> Any:
        size = len(families)
        shapes = [(size, 2), (size,), (size, size)][: 2 + bent]
        controls = [as_symbols(inputs(int(np.prod(shape)))).reshape(shape) for shape in shapes]

        def constrain(position: Any, xp: Any) -> Any:
            coordinates = Coordinates(law, *controls)
            if walk:
                return walk_parameters(coordinates, position, xp)
            values, log_jacobian, barrier = coordinates.constrain(position, xp)
            return values, log_jacobian - barrier, barrier

        return _record_map(law, families, constrain, [s for c in controls for s in c.ravel()])

    return _compiled(law, f"coordinates {families} {bent} {walk}", record)


def _record_map(law: Law, families: Sequence[str], constrain: Constrain, shared: list[Any]) -> Any:
    xp, coordinates = symbol_namespace, inputs(len(families))
    values, prior, penalty = constrain(as_symbols([coordinates]), xp)
    for value, family in zip(values.values(), families, strict=True):
        arguments = inputs(len(shape_arguments(family)))
        prior = prior + log_kernel(family, value, arguments, xp)
        shared = [*shared, *arguments]
    return coordinates, shared, _with_slopes([*values.values(), penalty, prior], coordinates)


@lru_cache(maxsize=64)
def _step_formula(law: Law) -> VectorFunction:
    def record() -> Any:
        parameters, bounds = inputs(len(law.priors)), inputs(2)
        values = {name: as_symbols([p]) for name, p in zip(law.priors, parameters, strict=True)}
        try:
            step = law._steps(Grid(*as_symbols(bounds)[:, None]), values, symbol_namespace)
        except TypeError as error:
            raise DataError(
                f"The formula of {law!r} cannot be compiled ({error}). Write it with arithmetic "
                "and the functions of `xp` alone."
            ) from error
        _check_steps_stand_alone(law)
        return bounds, parameters, _with_slopes(step, parameters)

    return _compiled(law, "step", record)


@lru_cache(maxsize=64)
def _term_formula(law: Law) -> VectorFunction:
    def record() -> Any:
        xp, (deaths, base, first, second), (scale, last) = symbol_namespace, inputs(4), inputs(2)
        poisson = law.likelihood == "poisson"
        expected = (base * first / second,) if poisson else (scale * first, scale * second, base)
        extra = xp.maximum(last, _LEAST_OVERDISPERSION) if law.overdispersion else None
        term = likelihood_of(law).log_kernel(deaths, expected, extra, xp)
        slopes = _with_slopes([term], [first, second, scale, last])
        return [deaths, base, first, second], [scale, last], slopes

    return compile_vector(record, f"term {law.likelihood} {law.overdispersion}", _SHARED_SOURCES)


def _with_slopes(outputs: Sequence[Any], symbols: Sequence[Any]) -> list[Any]:
    """Each output, followed by its slope in each symbol."""
    scalars = [np.ravel(output)[0] for output in outputs]
    return [entry for scalar in scalars for entry in (scalar, *gradient(scalar, symbols))]


def _check_steps_stand_alone(law: Law) -> None:
    """Steps are compiled one by one, which a user's formula that sums over ages would defeat."""
    values = {name: np.asarray(prior.quantile(0.5)) for name, prior in law.priors.items()}
    with np.errstate(all="ignore"):
        both = law._steps(Grid(np.array([70.0, 71.0]), np.ones(2)), values, numpy_namespace)[0]
        alone = law._steps(Grid(np.array([71.0]), np.ones(1)), values, numpy_namespace)[0]
    alive = 1.0 if isinstance(law, DensityLaw) else 1 - both[0]
    if not np.isclose(both[1], alive * alone[0], rtol=1e-7, atol=1e-12, equal_nan=True):
        raise DataError(
            f"The formula of {law!r} at one age depends on the other ages. "
            "Write the hazard or the density as a function of the age alone."
        )
