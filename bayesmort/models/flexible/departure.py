"""The prior of the departure: a smooth function of age, and an irregular part at each age.

The smooth part is a cubic spline in `log_age`. Its coefficients follow an autoregression with a
double root, the discrete form of a Matérn 3/2 process, so that their precision matrix is banded.
"""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from bayesmort.core.grid import Grid
from bayesmort.core.parameters import Parameter, Values
from bayesmort.core.priors import Prior
from bayesmort.demography.graduation import log_age
from bayesmort.models.law.model import Law
from bayesmort.util.arrays import Array, Namespace

# Both on the scale of `log_age`.
KNOT_SPACING, RANGE = 0.07, 0.3
# The years of age over which childhood's extra departure fades: its smooth and its irregular part.
CHILDHOOD, INFANCY = 14.0, 2.0


def size_parameters(childhood_misfit: float) -> dict[str, Parameter]:
    def size(median: float, sigma: float, meaning: str) -> Parameter:
        return Parameter(Prior("LogNormal", mu=round(np.log(median), 1), sigma=sigma), meaning)

    return {
        "departure_sd": size(0.18, 0.5, "Size of the smooth departure of the log rates"),
        "childhood_sd": size(childhood_misfit, 0.6, "Size of the extra departure in childhood"),
        "irregular_sd": size(0.02, 0.7, "Size of the irregular departure at each age"),
    }


SIZES = tuple(size_parameters(1.0))


class Sizes(Law):
    """The three sizes as the parameters of a law, which gives them coordinates and their code."""

    parameters: ClassVar[Mapping[str, Parameter]] = size_parameters(1.0)

    def _steps(self, grid: Grid, p: Values, xp: Namespace) -> tuple[Array, Array]:
        raise TypeError("The sizes of a departure have no curve of their own.")


def spline_basis(ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The B-splines at the middle of each of these years of age, and the age at each one's peak."""
    from scipy.interpolate import BSpline

    scale = log_age(ages + 0.5)
    intervals = int((scale[-1] - scale[0]) / KNOT_SPACING) + 1
    knots = scale[0] + KNOT_SPACING * np.arange(-3, intervals + 4)
    return BSpline.design_matrix(scale, knots, 3).toarray(), np.interp(knots[2:-2], scale, ages)


def correlation(count: int) -> np.ndarray:
    """Of so many coefficients in a row."""
    root = np.exp(-np.sqrt(3) * KNOT_SPACING / RANGE)
    lag = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    return root**lag * (1 + lag * (1 - root**2) / (1 + root**2))


def smooth_variances(ages: np.ndarray, of_law: bool) -> np.ndarray:
    """A row for each age, to be weighted as in `standard_deviations`."""
    zero = np.zeros(len(ages))
    return np.column_stack([zero + 1, _childhood(ages, of_law) ** 2, zero, zero])


def irregular_variances(ages: np.ndarray, of_law: bool) -> np.ndarray:
    """The first years of life differ too much from each other for a smooth departure."""
    zero, early = np.zeros(len(ages)), np.exp(-ages / INFANCY)
    return np.column_stack([zero, (early * _childhood(ages, of_law)) ** 2, zero + 1, zero])


def _childhood(ages: np.ndarray, of_law: bool) -> np.ndarray:
    """A law has a parameter for infants, which an extra departure would leave unidentified."""
    return np.exp(-((ages / CHILDHOOD) ** 2)) * (np.minimum(ages, 1.0) if of_law else 1.0)


def standard_deviations(variances: np.ndarray, p: Values, xp: Namespace) -> Array:
    """The first three columns are weighted by the squared sizes, and the last one is fixed."""
    weighted = (p[name][..., None] ** 2 * variances[:, k] for k, name in enumerate(SIZES))
    return xp.sqrt(sum(weighted) + variances[:, -1])
