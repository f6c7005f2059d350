"""Draws of effects that no deaths inform: in later years and cohorts, or under the prior."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesmort.core.priors import Prior
from bayesmort.models.additive.effects import PlacedEffect, Size, mode_products
from bayesmort.models.additive.factors import Process
from bayesmort.models.additive.grid import COHORT, YEAR, TableGrid
from bayesmort.models.additive.prepared import PreparedTerms
from bayesmort.util.summaries import SAMPLE_DIMS


def prior_draws(
    prepared: PreparedTerms, shape: tuple[int, int], rng: np.random.Generator
) -> xr.Dataset:
    draws = {name: prior.quantile(rng.random(shape)) for name, prior in prepared.priors.items()}
    for one in prepared.random:
        sd = _sd(one, prepared.sizes, draws)
        values = one.from_coefficients(sd * rng.normal(size=(*shape, *one.shape)), np)
        draws[one.variable] = values.reshape(*shape, *one.dims.values()).astype(np.float32)
    return prepared.dimensions.label(draws)


def continued(
    effects: Sequence[PlacedEffect],
    sizes: Mapping[str, Size],
    draws: xr.Dataset,
    grid: TableGrid,
    rng: np.random.Generator,
) -> xr.Dataset:
    """The random effects' draws on a longer grid: in its later years, and in all its cohorts."""
    later = {}
    for one, own in zip(effects, rng.spawn(len(effects)), strict=True):
        values = draws[one.variable].values
        for axis in (axis for axis in (YEAR, COHORT) if axis in one.parts):
            if isinstance(one.parts[axis].factor, Process):
                values = continued_effect(one, axis, values, _sd(one, sizes, draws), grid, own)
        later[one.variable] = ((*SAMPLE_DIMS, *one.dims), values)
    coords = {dim: labels for dim, labels in draws.coords.items() if dim in _dims(effects)}
    if COHORT in coords:
        coords[COHORT] = grid[COHORT].labels
    coords[grid.time_name] = grid.years.labels[grid.years.fitted :]
    return xr.Dataset(later, coords)


def _dims(effects: Sequence[PlacedEffect]) -> set[str]:
    return {*SAMPLE_DIMS, *(dim for one in effects for dim in one.dims)}


def continued_effect(
    one: PlacedEffect,
    axis: str,
    values: np.ndarray,
    sd: np.ndarray | float,
    grid: TableGrid,
    rng: np.random.Generator,
) -> np.ndarray:
    lead = values.shape[:2]
    place = list(one.parts).index(axis)
    fitted = values.reshape(*lead, *(part.stored for part in one.parts.values()))
    regression, root = one.parts[axis].factor.continuation(grid[axis])  # type: ignore[attr-defined]
    # The years come first, so that a short forecast draws the same numbers as a longer one.
    standard = rng.standard_normal((len(root), *lead, *np.delete(one.shape, place)), np.float32)
    noise = one.from_coefficients(np.moveaxis(standard, 0, 2 + place), np, without=axis)
    later = mode_products(noise, [root if own == axis else None for own in one.parts], np)
    later *= sd
    later += mode_products(fitted, [regression if own == axis else None for own in one.parts], np)
    if axis == COHORT:
        later = np.concatenate([fitted, later], axis=2 + place)
    dims = replace(one, grid=grid).dims | {grid.dimension(axis): later.shape[2 + place]}
    return later.reshape(*lead, *dims.values())


def _sd(one: PlacedEffect, sizes: Mapping[str, Size], draws: Mapping) -> np.ndarray | float:
    """It broadcasts against the effect's coefficients."""
    size = sizes[one.effect.sd_name]
    if not isinstance(size, Prior):
        return size
    return np.asarray(draws[one.effect.sd_name])[..., *[None] * len(one.parts)]
