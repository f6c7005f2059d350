"""How an effect varies along one axis: by a few columns, or as a normal process."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from bayesmort.core.specification import Specified
from bayesmort.errors import DataError, unknown_choice
from bayesmort.inference.gaussian.predictor import Matrix
from bayesmort.models.additive.grid import AGE, AXES, COHORT, YEAR, Levels
from bayesmort.models.additive.patterns import VOLATILITY, Patterns, stretched
from bayesmort.util.checks import whole_number

# Shares of the largest variance: what keeps a covariance positive definite, and what counts as 0.
_JITTER, _ROUNDING = 1e-12, 1e-9
# The stretched scale of age has about this many years to a unit among adults.
_YEARS_A_UNIT = 80


@dataclass(frozen=True)
class Factor(Specified):
    """An effect's draws have one axis for each factor. It runs over levels, or over columns."""

    name: ClassVar[str] = "factor"
    axis: str

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.name = cls.__name__

    def __post_init__(self) -> None:
        if self.axis not in AXES:
            raise unknown_choice("axis", self.axis, AXES)
        for entry in fields(self):
            object.__setattr__(self, entry.name, _as_tuples(getattr(self, entry.name)))

    def loadings(self, levels: Levels) -> np.ndarray | None:
        """From the draws' axis to the levels; None if it runs over the levels."""
        return None

    def root(self, levels: Levels) -> np.ndarray | None:
        """From independent coefficients to the draws' axis; None if they are the same."""
        return None

    def rows(self, levels: Levels) -> Matrix | None:
        """A sparse R whose R'R is the levels' precision matrix, if they have one."""
        return None


def _as_tuples(value: Any) -> Any:
    """A model is an immutable value, and so are its parts."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return tuple(map(_as_tuples, value)) if isinstance(value, list | tuple) else value


@dataclass(frozen=True)
class Basis(Factor, ABC):
    """A few columns, each with a normal coefficient. A subclass defines `columns`.

    Args:
        axis: "age", "sex", "year", "cohort" or "population".

    Example:
        >>> class After(bm.terms.Basis):
        ...     def columns(self, levels):
        ...         return (levels.labels >= 2007)[:, None]
        >>> After("year").axis
        'year'
    """

    @abstractmethod
    def columns(self, levels: Levels) -> np.ndarray:
        """Over (level, column). A forecast asks for the fitted years and then its own.

        Args:
            levels: It has the `labels`, their `widths` and `middles`, and the number `fitted`.

        Example:
            >>> slope = bm.terms.Polynomial("year", 1)
        """

    def loadings(self, levels: Levels) -> np.ndarray:
        columns = np.asarray(self.columns(levels), float)
        if columns.ndim != 2 or len(columns) != len(levels) or not np.isfinite(columns).all():
            raise DataError(
                f"The columns of {self.name} must be finite numbers, with a row for each of the "
                f"{len(levels)} levels of {self.axis}. Their shape is {columns.shape}."
            )
        return columns


@dataclass(frozen=True)
class Process(Factor, ABC):
    """Normal values with the mean 0. A subclass defines `covariance`, and it can then forecast.

    Args:
        axis: As for `Basis`.
        rank: If it is given, only so many of the main components are fitted, which is faster.

    Example:
        >>> import numpy as np
        >>> class Cycle(bm.terms.Process):
        ...     def covariance(self, points):
        ...         apart = np.abs(points[:, None] - points)
        ...         return 0.9**apart * np.cos(2 * np.pi * apart / 4)
        >>> Cycle("year").axis
        'year'
    """

    rank: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rank is not None:
            whole_number("rank", self.rank, 1)

    @abstractmethod
    def covariance(self, points: np.ndarray) -> np.ndarray:
        """Over (point, point). The effect's standard deviation multiplies the values.

        Args:
            points: Successive single years or cohorts, which periods then average. For ages they
                are the groups' middles, and for populations and sexes their numbers.

        Example:
            >>> bm.terms.Autoregression("year").covariance(np.arange(2)).tolist()
            [[1.0, 1.0], [1.0, 2.0]]
        """

    def root(self, levels: Levels) -> np.ndarray | None:
        covariance = self.of_levels(levels)[: levels.fitted, : levels.fitted]
        if self.rank is None or self.rank >= levels.fitted:
            jitter = _JITTER * covariance.max() * np.eye(levels.fitted)
            try:
                return np.linalg.cholesky(covariance + jitter)
            except np.linalg.LinAlgError:
                raise DataError(
                    f"The covariance of {self.name} is not positive definite."
                ) from None
        return _main_components(covariance, self.rank)

    def rows(self, levels: Levels) -> Matrix | None:
        from scipy import linalg, sparse

        root = self.root(levels)
        if root is None:
            return sparse.eye_array(len(levels), format="csr")
        if root.shape[1] < len(root):
            return None
        rows = linalg.solve_triangular(root, np.eye(len(root)), lower=True)
        # A Markov process has a band, and beyond it only rounding error.
        is_kept = np.abs(rows) > 100 * _ROUNDING * rows.diagonal()[:, None]
        return sparse.csr_array(rows * is_kept)

    def continuation(self, levels: Levels) -> tuple[np.ndarray, np.ndarray]:
        """The regression of the later levels on the fitted ones, and a root of what it leaves."""
        covariance = self.of_levels(levels)
        root = self.root(levels)
        inverse = np.eye(levels.fitted) if root is None else np.linalg.pinv(root)
        explained = covariance[levels.fitted :, : levels.fitted] @ inverse.T
        left = covariance[levels.fitted :, levels.fitted :] - explained @ explained.T
        # A triangular root makes a short forecast the start of a longer one.
        jitter = _ROUNDING * covariance.max() * np.eye(len(left))
        return explained @ inverse, np.linalg.cholesky(left + jitter)

    def of_levels(self, levels: Levels) -> np.ndarray:
        """The covariance of the levels."""
        is_time = self.axis in (YEAR, COHORT)
        points = levels.labels[0] + np.arange(levels.span) if is_time else levels.middles
        covariance = np.asarray(self.covariance(points), float)
        if covariance.shape != (len(points),) * 2 or not np.isfinite(covariance).all():
            raise DataError(
                f"The covariance of {self.name} must be finite numbers, with a row and a column "
                f"for each of the {len(points)} points. Its shape is {covariance.shape}."
            )
        return levels.shares() @ covariance @ levels.shares().T if is_time else covariance


def _main_components(covariance: np.ndarray, count: int) -> np.ndarray:
    sizes, axes = (part[..., ::-1][..., :count] for part in np.linalg.eigh(covariance))
    is_kept = sizes > _ROUNDING * sizes[0]
    return axes[:, is_kept] * np.sqrt(sizes[is_kept])


@dataclass(frozen=True)
class Independent(Process):
    """A value of its own for each level.

    Args:
        axis, rank: As for `Process`.

    Example:
        >>> each_area = bm.terms.Independent("population")
    """

    def covariance(self, points: np.ndarray) -> np.ndarray:
        return np.eye(len(points))

    def root(self, levels: Levels) -> np.ndarray | None:
        has_periods = self.axis == YEAR and (levels.widths > 1).any()
        return super().root(levels) if has_periods else None


@dataclass(frozen=True, init=False)
class Autoregression(Process):
    """Each year or cohort keeps a share of the last one, and adds a step of variance 1.

    Args:
        axis: "year" or "cohort".
        persistence: That share; 1 is a random walk. With two numbers the steps persist too, so
            (1, 0.85) is a walk whose pace fades, and (0.95, 0.95) is smooth and stays bounded.
        rank: As for `Process`.

    Example:
        >>> walk = bm.terms.Autoregression("year", 1)
    """

    persistence: tuple[float, ...] = (1.0,)

    def __init__(
        self, axis: str, persistence: float | tuple[float, ...] = 1.0, rank: int | None = None
    ) -> None:
        shares = np.ravel(persistence)
        if shares.dtype.kind not in "fi" or not len(shares) or not (abs(shares - 0.5) <= 0.5).all():
            raise DataError(f"persistence takes numbers from 0 to 1, not {persistence!r}.")
        if axis not in (YEAR, COHORT):
            raise unknown_choice("axis for an autoregression", axis, (YEAR, COHORT))
        vars(self).update(axis=axis, rank=rank, persistence=shares.astype(float))
        self.__post_init__()

    def covariance(self, points: np.ndarray) -> np.ndarray:
        from scipy.linalg import toeplitz

        # The stationary part has run for long enough to forget its start.
        fading = [share for share in self.persistence if share < 1]
        length = len(points) + int(40 / (1 - max(fading, default=0.0)))
        response = np.eye(1, length)[0]
        for share in fading:
            response = np.convolve(response, share ** np.arange(length))[:length]
        covariance = toeplitz(
            [response[lag:] @ response[: length - lag] for lag in range(len(points))]
        )
        for _ in range(len(self.persistence) - len(fading)):
            covariance = covariance.cumsum(axis=0).cumsum(axis=1)
        return covariance


@dataclass(frozen=True, kw_only=True)
class Smooth(Process):
    """A smooth curve of variance 1: Matérn's process, once differentiable.

    Args:
        axis, rank: As for `Process`. The ages of childhood count as further apart than adults'.
        length: The years over which the correlation falls to a half.

    Example:
        >>> wave = bm.terms.Smooth("cohort", length=10)
    """

    length: float = 10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.length, int | float) or not self.length > 0:
            raise DataError(f"length must be a positive number of years, not {self.length!r}.")

    def covariance(self, points: np.ndarray) -> np.ndarray:
        points = _YEARS_A_UNIT * stretched(points) if self.axis == AGE else points
        apart = np.sqrt(3) * np.abs(points[:, None] - points) / self.length
        return (1 + apart) * np.exp(-apart)


@dataclass(frozen=True)
class Polynomial(Basis):
    """One power of age or time, counted in years from their mean, and without its own mean.

    Args:
        axis: As for `Basis`.
        degree: The power.

    Example:
        >>> drift = bm.terms.Polynomial("year", 1)
    """

    degree: int = 1

    def columns(self, levels: Levels) -> np.ndarray:
        power = levels.centred ** whole_number("degree", self.degree, 1)
        return (power - power[: levels.fitted].mean())[:, None]


@dataclass(frozen=True)
class Contrasts(Basis):
    """Differences between the levels, which add up to 0. Two sexes get +1 and -1.

    Args:
        axis: As for `Basis`.

    Example:
        >>> gap = bm.terms.Contrasts("sex")
    """

    def columns(self, levels: Levels) -> np.ndarray:
        from scipy.linalg import helmert

        return helmert(len(levels)).T * np.sqrt(len(levels) / max(len(levels) - 1, 1))


@dataclass(frozen=True)
class AgePatterns(Basis):
    """Cosines over age, from the broadest on. All ages have 20, and fewer ages have fewer.

    Args:
        axis: "age".
        first, stop: The patterns, counted as `range` does. Pattern 0 has no wave.
        heights: Pairs of an age and the patterns' height there.

    Example:
        >>> broad = bm.terms.AgePatterns("age", 0, 3)
    """

    axis: str = AGE
    first: int = 0
    stop: int = 20
    heights: tuple[tuple[float, float], ...] = tuple(VOLATILITY.items())

    def columns(self, levels: Levels) -> np.ndarray:
        if self.axis != AGE:
            raise unknown_choice("axis for age patterns", self.axis, [AGE])
        patterns = Patterns.of(levels.labels, levels.widths)
        ages = np.minimum(levels.middles, max(VOLATILITY))
        usual = np.interp(ages, list(VOLATILITY), list(VOLATILITY.values()))
        heights = np.interp(levels.middles, *np.transpose(self.heights)) / usual
        chosen = slice(patterns.first(self.first), patterns.first(self.stop))
        return heights[:, None] * patterns.values[:, chosen]


@dataclass(frozen=True)
class Curves(Basis):
    """Columns through given values: straight between the points, and level beyond them.

    Args:
        axis: As for `Basis`.
        points: Rising ages or years.
        values: For each column, its values at the points.

    Example:
        >>> among_the_old = bm.terms.Curves("age", [50, 80], [[0, 1]])
    """

    points: tuple[float, ...]
    values: tuple[tuple[float, ...], ...]

    def columns(self, levels: Levels) -> np.ndarray:
        curves = [np.interp(levels.middles, self.points, curve) for curve in self.values]
        return np.reshape(curves, (-1, len(levels))).T


@dataclass(frozen=True)
class Indicators(Basis):
    """A column for each of some labels, which has that label's size there and is 0 elsewhere."""

    labels: tuple[str | int, ...]
    sizes: tuple[float, ...]

    def columns(self, levels: Levels) -> np.ndarray:
        return (levels.labels[:, None] == np.array(self.labels)) * np.array(self.sizes)
