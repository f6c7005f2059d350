"""The pieces that several laws share."""

import math

import numpy as np

from bayesmort.core.grid import Grid
from bayesmort.util.arrays import Array, Namespace, numpy_namespace

HALF_NORMAL_MEAN = math.sqrt(2 / math.pi)
# Near this age the data fix the level of adult mortality, whatever its slope. It is part of the
# laws' working scale, and so of what a saved drift or spread means.
PIVOT_AGE = 70.0
# Where the deaths of young adults peak, be they from accidents, war, childbirth or AIDS.
HUMP_AGES = (15, 40)


def half_normal_steps(
    grid: Grid, weight: Array, scale: Array, xp: Namespace
) -> tuple[Array, Array]:
    """Exact deaths in each step and the years they live in it: too sharp for quadrature."""
    edges = xp.concatenate([grid.start, grid.start[-1:] + grid.width[-1:]])
    # Beyond the cap there is no mass to speak of, and underflow is slow.
    z = xp.minimum(edges / (scale * math.sqrt(2)), 20.0)
    beyond, years_beyond = xp.erfc(z), scale * HALF_NORMAL_MEAN * xp.exp(-(z**2))
    deaths = beyond[..., :-1] - beyond[..., 1:]
    person_years = years_beyond[..., :-1] - years_beyond[..., 1:] - grid.start * deaths
    return weight * deaths, weight * person_years


def skew_normal(age: Array, location: Array, scale: Array, shape: Array, xp: Namespace) -> Array:
    z = (age - location) / scale
    tilt = xp.erfc(z * (-shape / math.sqrt(2)))
    return xp.exp(-0.5 * z**2) * tilt / (scale * math.sqrt(2 * math.pi))


def skew_normal_mean(shape: Array, xp: Namespace) -> Array:
    """The mean at location 0 and scale 1; the variance there is 1 minus its square."""
    return HALF_NORMAL_MEAN * shape / xp.sqrt(1 + shape**2)


def skew_normal_mode(shape: np.ndarray) -> np.ndarray:
    """The mode at location 0 and scale 1. Newton's steps rise to it from 0 without overshooting."""
    size, z = np.abs(shape), np.zeros(np.shape(shape))
    for _ in range(60):
        tilted = size * z
        ratio = HALF_NORMAL_MEAN * np.exp(-0.5 * tilted**2)
        ratio /= numpy_namespace.erfc(-tilted / math.sqrt(2))
        step = (size * ratio - z) / (1 + size**2 * ratio * (tilted + ratio))
        z = z + step
        if not (step > 1e-9 * z).any():
            break
    return np.sign(shape) * z
