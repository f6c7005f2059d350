"""Life tables and measures of a law, for any number of parameter draws at once."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import xarray as xr

from bayesmort.arrays import numpy_namespace, sum_from
from bayesmort.demography.modal_age import modal_age
from bayesmort.errors import DataError
from bayesmort.inference.settings import available_cores
from bayesmort.models.grid import Grid
from bayesmort.models.law import Law
from bayesmort.models.parameters import Values

RADIX = 100_000.0
OPEN_AGE = 110
_NODES = 4
# Draws are taken in blocks small enough for the processor's cache.
_BLOCK = 250
# More than one schedule has, so that the workers of a batch keep to one core each.
_MANY_DRAWS = 20_000
_UNDERFLOW = 1e-290


def over_draws(
    compute: Callable[[Values], dict[str, np.ndarray]],
    parameters: xr.Dataset,
    ages: Sequence[int] | np.ndarray | None = None,
) -> xr.Dataset:
    """Applies `compute` to blocks of draws. Its results may have a last axis of `ages`."""
    template = next(iter(parameters.data_vars.values()))
    flat = {str(n): v.transpose(*template.dims).values.ravel() for n, v in parameters.items()}

    def of_block(first: int, size: int = _BLOCK) -> dict[str, np.ndarray]:
        with np.errstate(all="ignore"):
            return compute({name: values[first : first + size] for name, values in flat.items()})

    results = {
        name: np.empty((template.size, *values.shape[1:]))
        for name, values in of_block(0, 2).items()
    }

    def fill(first: int) -> None:
        for name, values in of_block(first).items():
            results[name][first : first + _BLOCK] = values

    with ThreadPoolExecutor(available_cores() if template.size > _MANY_DRAWS else 1) as pool:
        list(pool.map(fill, range(0, template.size, _BLOCK)))
    variables = {
        name: (
            (*template.dims, "age")[: template.ndim + values.ndim - 1],
            values.reshape(*template.shape, *values.shape[1:]),
        )
        for name, values in results.items()
    }
    return xr.Dataset(variables, {**template.coords, **({} if ages is None else {"age": ages})})


def life_table(law: Law, parameters: xr.Dataset, ages: np.ndarray) -> xr.Dataset:
    """The law's own life table for the groups that start at `ages`, the last one open."""
    grid = Grid.covering(int(ages[0]), int(ages[-1]), _NODES)
    first_steps = np.searchsorted(grid.start, ages)
    width = np.append(np.diff(ages), 0)

    def compute(p: Values) -> dict[str, np.ndarray]:
        deaths, lived = (
            np.add.reduceat(steps, first_steps, axis=-1) + _UNDERFLOW
            for steps in law._steps(grid, p, numpy_namespace)
        )
        scale = RADIX / deaths.sum(axis=-1, keepdims=True)
        deaths, lived = scale * deaths, scale * lived
        alive, to_live = sum_from(deaths, numpy_namespace), sum_from(lived, numpy_namespace)
        in_group = (lived - width * np.roll(alive, -1, axis=-1)) / deaths
        return {
            "mx": deaths / lived,
            "qx": deaths / alive,
            "ax": np.clip(in_group, 0, np.where(width > 0, width, np.inf)),
            "lx": alive,
            "dx": deaths,
            "Lx": lived,
            "Tx": to_live,
            "ex": to_live / alive,
        }

    return over_draws(compute, parameters, ages)


def measures(law: Law, parameters: xr.Dataset, first_age: int, ages: Sequence[int]) -> xr.Dataset:
    """Life expectancy at the first age and at `ages`, the modal age, the spread, the law's own."""
    ages = checked_ages(sorted({first_age, *ages}), first_age)
    grid = Grid.covering(first_age, max(OPEN_AGE, *ages), _NODES)
    single_years = grid.width == 1

    def compute(p: Values) -> dict[str, np.ndarray]:
        deaths, lived, own = law._steps_and_measures(grid, p)
        alive = sum_from(deaths, numpy_namespace)
        remaining = sum_from(lived, numpy_namespace) / alive
        in_step = np.nan_to_num((lived - grid.width * (alive - deaths)) / deaths)
        age_at_death = grid.start + np.clip(in_step, 0, grid.width)
        spread = (age_at_death - first_age - remaining[:, :1]) ** 2 + grid.width**2 / 12
        return {
            **{f"e{age}": remaining[:, age - first_age] for age in ages},
            "modal_age": modal_age(deaths[:, single_years], grid.start[single_years]),
            "lifespan_sd": np.sqrt((deaths * spread).sum(axis=-1) / alive[:, 0]),
            **own,
        }

    return over_draws(compute, parameters)


def checked_ages(ages: Sequence[int], first_age: int) -> list[int]:
    values = np.asarray(ages, dtype=float).ravel()
    whole = values.size and np.all(values == np.round(values)) and np.all(np.diff(values) > 0)
    if not whole or values[0] < first_age or values[-1] > 130:
        raise DataError(
            f"ages must be rising whole numbers from {first_age}, the first age fitted, to 130."
        )
    return values.astype(int).tolist()
