"""Life tables and measures of a curve, for any number of parameter draws at once."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from bayesmort.core.curve import Curve
from bayesmort.core.expected import ExpectedDeaths
from bayesmort.core.grid import Grid
from bayesmort.core.likelihoods import Likelihood
from bayesmort.core.observations import Observations
from bayesmort.core.parameters import Values
from bayesmort.demography.life_table import OPEN_AGE, RADIX
from bayesmort.demography.lifespans import AgesAtDeath
from bayesmort.demography.measures import measures_of
from bayesmort.errors import DataError
from bayesmort.util.arrays import Array, numpy_namespace, sum_from
from bayesmort.util.threads import filled_by_blocks

_NODES = 4
# Draws are taken in blocks small enough for the processor's cache.
_BLOCK = 250
_UNDERFLOW = 1e-290
# A smaller share in the grid's last step, from about age 150, changes no life expectancy.
_OUTLIVING = 1e-7
_SOME_MORE_STEPS = 18  # To about age 300.


def over_draws(
    compute: Callable[[Values], dict[str, np.ndarray]],
    parameters: xr.Dataset,
    ages: Sequence[int] | np.ndarray | None = None,
) -> xr.Dataset:
    """Applies `compute` to blocks of draws. Its results may have a last axis of `ages`."""
    template = next(iter(parameters.data_vars.values()))
    variables = {
        name: ((*template.dims, "age")[: values.ndim], values)
        for name, values in in_blocks(compute, parameters).items()
    }
    return xr.Dataset(variables, {**template.coords, **({} if ages is None else {"age": ages})})


def in_blocks(
    compute: Callable[[Values], dict[str, np.ndarray]], parameters: xr.Dataset
) -> dict[str, np.ndarray]:
    """Parameters and results have the axes of the first parameter, and then any of their own."""
    variables = {str(name): parameters.variables[name] for name in parameters.data_vars}
    template = next(iter(variables.values()))
    ordered = {name: v.transpose(*template.dims, ...).values for name, v in variables.items()}

    def of_block(first: int) -> dict[str, np.ndarray]:
        # Reshaping would copy thinned draws all at once. The new axis is for a single draw.
        rows = np.arange(first, min(first + _BLOCK, template.size))
        at = np.unravel_index(rows, (1, *template.shape))
        with np.errstate(all="ignore"):
            return compute({name: values[None][at] for name, values in ordered.items()})

    results = filled_by_blocks(of_block, template.size, _BLOCK)
    return {name: v.reshape(*template.shape, *v.shape[1:]) for name, v in results.items()}


def life_table(law: Curve, parameters: xr.Dataset, ages: np.ndarray) -> xr.Dataset:
    """The law's own life table for the groups that start at `ages`, the last one open."""
    grid = Grid.covering(int(ages[0]), int(ages[-1]), _NODES)
    first_steps = np.searchsorted(grid.start, ages)
    width = np.append(np.diff(ages), 0)

    def compute(p: Values) -> dict[str, np.ndarray]:
        deaths, person_years = (
            np.add.reduceat(steps, first_steps, axis=-1) + _UNDERFLOW
            for steps in _to_the_end(lambda on: law._steps(on, p, numpy_namespace), grid)[1:]
        )
        scale = RADIX / deaths.sum(axis=-1, keepdims=True)
        deaths, person_years = scale * deaths, scale * person_years
        alive, to_live = sum_from(deaths, numpy_namespace), sum_from(person_years, numpy_namespace)
        in_group = (person_years - width * np.roll(alive, -1, axis=-1)) / deaths
        return {
            "mx": deaths / person_years,
            "qx": deaths / alive,
            "ax": np.clip(in_group, 0, np.where(width > 0, width, np.inf)),
            "lx": alive,
            "dx": deaths,
            "Lx": person_years,
            "Tx": to_live,
            "ex": to_live / alive,
        }

    return over_draws(compute, parameters, ages)


def measures(
    law: Curve,
    parameters: xr.Dataset,
    first_age: int,
    ages: Sequence[int],
    from_age: int | None = None,
) -> xr.Dataset:
    """Life expectancy at the first age and at `ages`, the measures of any table, the law's own.

    `from_age` takes the place of the first age, to which the law's own measures are tied.
    """
    start = first_age if from_age is None else from_age
    ages = checked_ages(sorted({start, *ages}), first_age)
    grid = Grid.covering(first_age, max(OPEN_AGE, *ages), _NODES)

    def compute(p: Values) -> dict[str, np.ndarray]:
        table, own = _with_own_measures(law, p, grid)
        return measures_of(table, ages, start) | (own if start == first_age else {})

    return over_draws(compute, parameters)


def lifespans(law: Curve, p: Values, first_age: int) -> AgesAtDeath:
    return _with_own_measures(law, p, Grid.covering(first_age, OPEN_AGE, _NODES))[0]


def pure_lifespans(law: Curve, p: Values, first_age: int) -> AgesAtDeath:
    """Faster, for a law whose modal age is that of its own deaths."""
    grid = Grid.covering(first_age, OPEN_AGE, _NODES)
    used, deaths, person_years = _to_the_end(lambda on: law._steps(on, p, numpy_namespace), grid)
    return AgesAtDeath.of(used.start, used.width, deaths, person_years)


def _with_own_measures(law: Curve, p: Values, grid: Grid) -> tuple[AgesAtDeath, dict[str, Array]]:
    used, deaths, person_years, own = _to_the_end(lambda on: law._steps_and_measures(on, p), grid)
    mode = own.pop("modal_age", None)
    return AgesAtDeath.of(used.start, used.width, deaths, person_years, mode), own


def _to_the_end(steps_on: Callable[[Grid], tuple[Array, ...]], grid: Grid) -> tuple[Array, ...]:
    """The grid that was used, and what it gave. It is extended if any draw outlives it."""
    found, longer = steps_on(grid), grid
    for steps, share in ((_SOME_MORE_STEPS, _OUTLIVING), (None, _OUTLIVING**2)):
        if not (found[0][..., -1] > share * found[0].sum(axis=-1)).any():
            break
        found = steps_on(longer := grid.extended(steps))
        # A steep curve overflows at such ages, long after all have died.
        for far in (part[..., len(grid.start) - 1 :] for part in found[:2]):
            far[~np.isfinite(far)] = 0.0
    return longer, *found


def checked_ages(ages: Sequence[int], first_age: int) -> list[int]:
    values = np.asarray(ages, dtype=float).ravel()
    whole = values.size and np.all(values == np.round(values)) and np.all(np.diff(values) > 0)
    if not whole or values[0] < first_age or values[-1] > 130:
        raise DataError(
            f"ages must be rising whole numbers from {first_age}, the first age fitted, to 130."
        )
    return values.astype(int).tolist()


def expected_deaths(
    curve: Curve, likelihood: Likelihood, observations: Observations, draws: xr.Dataset
) -> ExpectedDeaths:
    """From one schedule's parameters over (chain, draw), with any `overdispersion` among them."""

    def compute(p: Values) -> dict[str, np.ndarray]:
        expected = likelihood.expect(
            *curve._steps(observations.grid, p, numpy_namespace), observations, numpy_namespace
        )
        return {str(at): part for at, part in enumerate(np.broadcast_arrays(*expected))}

    parts = tuple(in_blocks(compute, draws).values())
    overdispersion = (
        draws["overdispersion"].values[..., None] if "overdispersion" in draws else None
    )
    return ExpectedDeaths(likelihood, observations, parts, overdispersion)
