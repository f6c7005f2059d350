"""Smooth surfaces over year and age, and the covariance of a population's deviation.

A surface is the cubic spline through its values at a grid of knots, numbered year by year.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayesmort.models.latent.panel import Panel
from bayesmort.util.arrays import Array, Namespace, numpy_namespace
from bayesmort.util.splines import natural_basis

# Added to every variance: a standard deviation of 0.1% keeps the matrices invertible.
FLOOR = 1e-6
# The mean of a standard half-normal variable.
HALF_NORMAL_MEAN = float(np.sqrt(2 / np.pi))

# Knots are spaced as these ages are: close where infant and accident mortality bend the curve.
_AGE_LADDER = np.array([0.5, 1.5, 4, 9, 13.5, 17.5, 22, 29, *range(38, 200, 9)])
_YEARS_BETWEEN_KNOTS = 8
# A gradient costs the cube of the number of knots, so a long series has them further apart.
_MOST_KNOTS = 90

type Values = Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class Surface:
    """Where the cells and the knots lie; ages are the middles of their groups."""

    year: np.ndarray
    age: np.ndarray
    year_knots: np.ndarray
    age_knots: np.ndarray
    # The signs of eigenvectors differ between machines, so a fit keeps those that it used.
    saved_profiles: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def covering(cls, panel: Panel, age_knots: int | None, year_knots: int | None) -> "Surface":
        # The rate of an open class is about that of the age a third of the way to 105.
        person_years = np.where(
            np.isinf(panel.width), np.maximum((105 - panel.age) / 3, 1), panel.width / 2
        )
        age, year = panel.age + person_years, panel.periods.middle
        rung = np.interp(age, _AGE_LADDER, np.arange(len(_AGE_LADDER)))
        ages = _knots(age, rung, age_knots or max(3, 1 + int(np.ceil(np.ptp(rung) - 0.01))))
        wanted = 1 + int(np.ceil(np.ptp(year) / _YEARS_BETWEEN_KNOTS))
        years = _knots(year, year, year_knots or max(3, min(wanted, _MOST_KNOTS // len(ages))))
        # With hardly more cells than knots, `local` and `noise` would be one thing under two names.
        if not (age_knots or year_knots) and len(year) * len(age) <= 1.5 * len(years) * len(ages):
            years, ages = year, age
        return cls(year, age, years, ages)

    @property
    def size(self) -> int:
        return len(self.year_knots) * len(self.age_knots)

    @cached_property
    def knot_year(self) -> np.ndarray:
        return np.repeat(self.year_knots, len(self.age_knots))

    @cached_property
    def knot_age(self) -> np.ndarray:
        return np.tile(self.age_knots, len(self.year_knots))

    @cached_property
    def year_basis(self) -> np.ndarray:
        return natural_basis(self.year_knots, self.year)

    @cached_property
    def age_basis(self) -> np.ndarray:
        return natural_basis(_stretched(self.age_knots), _stretched(self.age))

    @cached_property
    def gaps(self) -> dict[str, np.ndarray]:
        """√3 times the distances between knots, under the name of the range that scales them."""
        axes = {"age_range": _stretched(self.knot_age), "year_range": self.knot_year}
        return {name: np.sqrt(3) * np.abs(x[:, None] - x) for name, x in axes.items() if np.ptp(x)}

    @cached_property
    def profiles(self) -> dict[str, np.ndarray]:
        """For each scale in use, the patterns by which its log varies, given standard normals.

        `spread` and `local` vary over the knots, and `noise` over the age groups.
        """
        by_age = _bell(_stretched(self.knot_age), 25)
        profiles = {"spread": _patterns(by_age * _bell(self.knot_year, 35))}
        if self.size > 1:
            profiles["local"] = _patterns(_with_slope(self.knot_age))
        if self.size < len(self.year) * len(self.age):
            profiles["noise"] = _patterns(_with_slope(self.age))
        return profiles | self.saved_profiles

    @cached_property
    def centre_prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of the centre: vague, yet smooth where there are no data."""
        age, year = (
            np.sqrt(3) * np.abs(x[:, None] - x) for x in (_stretched(self.knot_age), self.knot_year)
        )
        change = 0.5**2 * matern(age / 30) * matern(year / 30)
        covariance = 3**2 + 3**2 * matern(age / 60) + change + 0.05**2 * np.eye(self.size)
        return np.full(self.size, -4.0), covariance

    def age_bell(self, length: float) -> np.ndarray:
        """The correlations of a very smooth process between the age knots."""
        return _bell(_stretched(self.age_knots), length)

    def parameters(self, shape: str) -> list[str]:
        """The scalar parameters that these cells can inform."""
        sharing = ["level_share", "smoothness"] if self.size > 1 else []
        own = {"normal": [], "student-t": ["nu"], "skew-normal": ["skew"]}[shape]
        return [*self.profiles, *sharing, *self.gaps, *own]

    def expand(self, at_knots: np.ndarray, years: slice | np.ndarray = slice(None)) -> np.ndarray:
        """From (..., knot) to (..., year, age)."""
        grid = at_knots.reshape(-1, len(self.age_knots)) @ self.age_basis.T
        grid = grid.reshape(*at_knots.shape[:-1], -1, len(self.age))
        return grid if len(self.year) == 1 else self.year_basis[years] @ grid

    def collect(self, at_cells: np.ndarray) -> np.ndarray:
        """The transpose of `expand`, from (population, year, age) to (population, knot)."""
        by_knot_year = at_cells if len(self.year) == 1 else self.year_basis.T @ at_cells
        return (by_knot_year.reshape(-1, len(self.age)) @ self.age_basis).reshape(len(at_cells), -1)

    def collect_squares(self, weight: np.ndarray) -> np.ndarray:
        """B'WB for each population, where B expands and W is diagonal."""
        years, ages = len(self.year_knots), len(self.age_knots)
        sums = _pairs(self.year_basis).T @ weight @ _pairs(self.age_basis)
        return (
            sums.reshape(-1, years, years, ages, ages)
            .swapaxes(2, 3)
            .reshape(-1, self.size, self.size)
        )

    def cell_variance(self, covariance: np.ndarray, years: slice | np.ndarray) -> np.ndarray:
        """The variance at each (..., year, age) of a surface with this covariance at the knots."""
        rows, ages, lead = len(self.year_knots), len(self.age_knots), covariance.shape[:-2]
        blocks = covariance.reshape(*lead, rows, ages, rows, ages).swapaxes(-2, -3)
        blocks = blocks.reshape(*lead, rows**2, ages**2)
        return _pairs(self.year_basis[years]) @ blocks @ _pairs(self.age_basis).T

    def scale(self, name: str, p: Values, xp: Namespace = numpy_namespace) -> Array:
        """`spread` or `local` at each knot, or `noise` at each age; draws may lead."""
        if name not in self.profiles:
            return np.zeros(len(self.age) if name == "noise" else self.size)
        patterns = self.profiles[name]
        if not patterns.size:
            return p[name][..., None] * np.ones(len(patterns))
        return p[name][..., None] * xp.exp(p[f"{name}_profile"] @ patterns.T)

    def covariance(self, p: Values, xp: Namespace = numpy_namespace) -> Array:
        """Of one population's deviations from the centre, between the knots."""
        correlation = 1.0
        for name, gap in self.gaps.items():
            distance = gap / p[name][..., None, None]
            correlation = correlation * matern(distance, p["smoothness"][..., None, None], xp)
        if self.size > 1:
            share = p["level_share"][..., None, None]
            correlation = share + (1 - share) * correlation
        spread, local = self.scale("spread", p, xp), self.scale("local", p, xp)
        persistent = spread[..., None] * spread[..., None, :] * correlation
        return persistent + np.eye(self.size) * (local[..., None] ** 2 + FLOOR)

    def noise_shape(self, p: Values, xp: Namespace = numpy_namespace) -> Array:
        """At each age, the shape of the gamma factor between a surface and a true rate."""
        return 1 / (self.scale("noise", p, xp) ** 2 + FLOOR)


def slant_of(covariance: Array, skew: Array, xp: Namespace = numpy_namespace) -> Array:
    """The loading at each knot of the half-normal that makes a mean deviation skew-normal."""
    with_sum = covariance.sum(-1)
    loading = skew / xp.sqrt((1 + (1 - HALF_NORMAL_MEAN**2) * skew**2) * with_sum.sum(-1))
    return loading[..., None] * with_sum


def matern(distance: Array, smoothness: Array = 1.0, xp: Namespace = numpy_namespace) -> Array:
    """A blend of the Matérn correlations of order 1/2 (smoothness 0) and 3/2 (smoothness 1)."""
    return (1 + smoothness * distance) * xp.exp(-distance)


def _stretched(age: np.ndarray) -> np.ndarray:
    """Age with childhood drawn out, where a year changes mortality as a decade does later."""
    return age + 10 * np.log(age / (age + 10))


def _knots(position: np.ndarray, rung: np.ndarray, count: int) -> np.ndarray:
    if count >= len(position):
        return position
    wanted = np.linspace(rung[0], rung[-1], count)
    return position[np.unique(np.abs(rung - wanted[:, None]).argmin(1))]


def _pairs(basis: np.ndarray) -> np.ndarray:
    return (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)


def _bell(position: np.ndarray, length: float) -> np.ndarray:
    return np.exp(-0.5 * ((position[:, None] - position) / length) ** 2)


def _with_slope(age: np.ndarray) -> np.ndarray:
    """Real districts can differ by chance 15 times as much in youth as in old age."""
    return _bell(_stretched(age), 50) + np.outer(age, age) / 25**2


def _patterns(correlation: np.ndarray) -> np.ndarray:
    """The leading components of a smooth process with standard deviation 0.6, minus its mean."""
    centring = np.eye(len(correlation)) - 1 / len(correlation)
    variance, patterns = np.linalg.eigh(0.6**2 * centring @ correlation @ centring)
    kept = np.flatnonzero(variance / len(correlation) > 0.02**2)[::-1]
    return patterns[:, kept] * np.sqrt(variance[kept])
