"""The standard log hazard of the Linear Difference model, and how each year moves it.

The standard is a cubic spline whose B-spline coefficients rise, so that it rises itself. In a year
with `shift` and `g`, age x has the hazard of the standard age PIVOT + (x − PIVOT − shift)·exp(−g).
Moving the curve about an age in the midst of the deaths keeps the posterior nearly normal even
where S, which follows from the rest, lies beyond the data.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from bayesmort.core.grid import Grid
from bayesmort.util.arrays import Array, Namespace, numpy_namespace

PIVOT = 75.0
SPACING = 5.0
# Each coefficient is the slope around one of these ages; beyond them the standard is straight.
SLOPE_AGES = np.arange(22.5, 120, SPACING)
SIZE = 1 + len(SLOPE_AGES)
LOG_HALF = math.log(0.5)
# The free variables besides those with the model's priors.
FREE = ("g_steps", "shift_steps", "standard")

_PADDED = np.clip(np.arange(-2, len(SLOPE_AGES) + 2), 0, len(SLOPE_AGES) - 1)
_PIECES = len(SLOPE_AGES) + 2
_FIRST_KNOT = SLOPE_AGES[0] - 1.5 * SPACING
_PIVOT_PIECE = round((PIVOT - _FIRST_KNOT) / SPACING)
_LEVEL_MEAN, LEVEL_SD = -3.0, 1.5
_USUAL_SLOPE, _LOG_SLOPE_SD, _MEMORY_YEARS = 0.1, 0.5, 20.0


@cache
def _log_slope_factor() -> np.ndarray:
    """The Cholesky factor of a Matérn 3/2 covariance: smooth, yet bounded past the data."""
    distance = math.sqrt(3) * np.abs(SLOPE_AGES[:, None] - SLOPE_AGES) / _MEMORY_YEARS
    return _LOG_SLOPE_SD * np.linalg.cholesky((1 + distance) * np.exp(-distance))


def level_and_slopes(scores: Array, xp: Namespace) -> tuple[Array, Array]:
    """The log hazard at the pivot and the slopes, from SIZE scores that are N(0, 1) a priori."""
    log_ratio = (_log_slope_factor() * scores[..., None, 1:]).sum(axis=-1)
    return _LEVEL_MEAN + LEVEL_SD * scores[..., 0], _USUAL_SLOPE * xp.exp(log_ratio)


@dataclass(frozen=True)
class Standard:
    """The coefficients of 1, t, t² and t³ in each piece of the spline, along the last axis.

    In NumPy it may hold one curve for each entry of a first axis, which ages must then have too.
    """

    powers: tuple[Array, ...]
    xp: Namespace

    @classmethod
    def of(cls, level: Array, slopes: Array, xp: Namespace = numpy_namespace) -> "Standard":
        rises = SPACING * slopes[..., _PADDED]
        before, at, after = rises[..., :-2], rises[..., 1:-1], rises[..., 2:]
        gain = (before + 4 * at + after) / 6
        start = xp.cumsum(gain, axis=-1) - gain
        start = start + (level - start[..., _PIVOT_PIECE])[..., None]
        return cls((start, (before + at) / 2, (at - before) / 2, (before - 2 * at + after) / 6), xp)

    def take(self, rows: np.ndarray) -> "Standard":
        return Standard(tuple(power[rows] for power in self.powers), self.xp)

    def log_hazard(self, age: Array) -> Array:
        t, (a, b, c, d) = self._piece(age)
        return a + t * (b + t * (c + t * d))

    def derivatives(self, age: Array) -> tuple[Array, Array]:
        """The first and second derivatives of the log hazard."""
        t, (_, b, c, d) = self._piece(age)
        return (b + t * (2 * c + 3 * t * d)) / SPACING, (2 * c + 6 * t * d) / SPACING**2

    def age_at_half(self) -> Array:
        """Where the hazard is 0.5: Newton's method from the line between the nearest knots."""
        start, *rest = self.powers
        passed = self.xp.clip((LOG_HALF - start) / sum(rest), 0, 1).sum(axis=-1)
        age = _FIRST_KNOT + SPACING * passed
        for _ in range(4):
            age = age - (self.log_hazard(age) - LOG_HALF) / self.derivatives(age)[0]
        return age

    def _piece(self, age: Array) -> tuple[Array, list[Array]]:
        position = (age - _FIRST_KNOT) / SPACING
        # The clip comes after the cast, so that not even a NaN can point outside the table.
        index = self.xp.clip(self.xp.floor(position).astype("int64"), 0, _PIECES - 1)
        if self.powers[0].ndim == 1:
            return position - index, [power[index] for power in self.powers]
        flat = index + _PIECES * np.arange(len(index)).reshape(-1, *[1] * (index.ndim - 1))
        return position - index, [np.take(power, flat) for power in self.powers]


def standard_age(age: Array, shift: Array, g: Array, xp: Namespace = numpy_namespace) -> Array:
    return PIVOT + (age - PIVOT - shift) * xp.exp(-g)


def true_age(standard: Array, shift: Array, g: Array, xp: Namespace = numpy_namespace) -> Array:
    return PIVOT + shift + (standard - PIVOT) * xp.exp(g)


def centred_path(steps: Array, xp: Namespace) -> Array:
    """The path with these steps whose mean is 0: the standard is that of an average year."""
    path = xp.concatenate([xp.zeros_like(steps[..., :1]), xp.cumsum(steps, axis=-1)], axis=-1)
    return path - path.mean(axis=-1, keepdims=True)


def deaths_and_years(
    standard: Standard, shift: Array, g: Array, start: Array, width: Array
) -> tuple[Array, Array]:
    """Deaths and person-years in each age step, with the hazard of its middle all through it."""
    xp = standard.xp
    age = standard_age(start + width / 2, shift[..., None], g[..., None], xp)
    hazard = xp.exp(xp.minimum(standard.log_hazard(age), 7.0))
    whole = hazard * width
    dying = xp.where(Grid(start, width).is_last, 1.0, -xp.expm1(-whole))
    deaths = xp.exp(whole - xp.cumsum(whole, axis=-1)) * dying
    return deaths, deaths / hazard


def paths_and_standard(
    g_steps: Array, shift_steps: Array, scores: Array, xp: Namespace
) -> dict[str, Array]:
    level, slope = level_and_slopes(scores, xp)
    paths = {"g": centred_path(g_steps, xp), "shift": centred_path(shift_steps, xp)}
    return paths | {"level": level, "slope": slope}
