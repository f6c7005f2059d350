"""The likelihoods that tie a law to a schedule of deaths, one term for each age group.

Counts may be fractional, so the densities are written out with the gamma function. With
overdispersion v, the variance of a count is 1 + v times that of the plain likelihood.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

import numpy as np

from bayesmort.core.grid import Grid
from bayesmort.data import MortalityData
from bayesmort.data.schedule import Schedule
from bayesmort.errors import DataError, unknown_choice
from bayesmort.util.arrays import Array, Namespace, numpy_namespace, sum_by, sum_from

# Added to a law's deaths and person-years, so that where they underflow the optimiser meets a very
# low likelihood rather than none. No posterior comes near it.
FLOOR = 1e-150
# Vague priors allow means beyond what NumPy's generator takes.
_LARGEST_MEAN = 1e15

# What a likelihood expects of each term: one or more arrays, with the terms along the last axis.
type Expectation = tuple[Array, ...]


class Terms(Protocol):
    """Where a likelihood's terms lie among the cells of one schedule, or of several."""

    @property
    def index(self) -> tuple[Array, ...]:
        """Picks the terms from the result of `in_cells`."""
        ...

    @property
    def exposure(self) -> Array: ...

    @property
    def total(self) -> Array: ...

    def in_cells(self, steps: Array, xp: Namespace) -> Array: ...


@dataclass(frozen=True)
class Observations:
    """One schedule as the arrays that a likelihood reads.

    A cell is an age group with data. `cell` gives the cell of each grid step, or `cell_count`
    for a step in none. `term` lists the cells that have a term in the likelihood, and `deaths`
    and `exposure` their counts. For the multinomial the exposure is the number at risk, who reach
    the cell.
    """

    start: Array
    width: Array
    cell: Array
    cell_count: Array
    term: Array
    deaths: Array
    exposure: Array
    total: Array

    @property
    def grid(self) -> Grid:
        return Grid(self.start, self.width)

    @property
    def cell_ages(self) -> np.ndarray:
        return self.start[np.unique(self.cell, return_index=True)[1][: self.cell_count]].astype(int)

    @property
    def ages(self) -> np.ndarray:
        """The first age of each term."""
        return self.cell_ages[self.term]

    @property
    def counts(self) -> np.ndarray:
        """The deaths in every cell, the last one too if it has no term."""
        counts = np.zeros(self.cell_count)
        counts[self.term] = self.deaths
        if self.cell_count - 1 not in self.term:
            counts[-1] = max(self.total - counts.sum(), 0.0)
        return counts

    @property
    def index(self) -> tuple[Array, ...]:
        return (self.term,)

    def in_cells(self, steps: Array, xp: Namespace) -> Array:
        return sum_by(steps, self.cell, self.cell_count + 1, xp)[..., :-1] + FLOOR

    def without(self, index: int | np.ndarray) -> "Observations":
        """The same observations with one term left out, or several."""
        kept = ~np.isin(np.arange(len(self.term)), index)
        return replace(
            self, term=self.term[kept], deaths=self.deaths[kept], exposure=self.exposure[kept]
        )


class Likelihood(ABC):
    """`expect` reduces a law's steps to what `log_kernel` and `draw` need for each term."""

    name: ClassVar[str]
    description: ClassVar[str]

    def log_terms(
        self,
        deaths: Array,
        exposure: Array,
        expected: Expectation,
        overdispersion: Array,
        xp: Namespace,
    ) -> Array:
        """The pointwise log-likelihood."""
        return self.log_kernel(deaths, expected, overdispersion, xp) + self.log_constant(
            deaths, exposure, xp
        )

    @abstractmethod
    def sample_size(self, observations: Observations) -> float:
        """The number of observations, for BIC."""

    @abstractmethod
    def observe(self, schedule: Schedule) -> Observations: ...

    @abstractmethod
    def expect(
        self, deaths: Array, person_years: Array, observations: Terms, xp: Namespace
    ) -> Expectation: ...

    @abstractmethod
    def log_kernel(
        self, deaths: Array, expected: Expectation, overdispersion: Array, xp: Namespace
    ) -> Array:
        """The terms without `log_constant`; `overdispersion` is the overdispersion, or None."""

    @abstractmethod
    def log_constant(self, deaths: Array, exposure: Array, xp: Namespace) -> Array: ...

    @abstractmethod
    def moments(self, expected: Expectation) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each term's count without overdispersion."""

    @abstractmethod
    def draw(
        self, expected: Expectation, overdispersion: Array, rng: np.random.Generator
    ) -> np.ndarray:
        """A count for each term, given its exposure."""

    @abstractmethod
    def replicate(
        self, expected: Expectation, overdispersion: Array, rng: np.random.Generator
    ) -> np.ndarray:
        """A whole new schedule: a count for each term, then for those who outlive them, if any."""

    @abstractmethod
    def with_counts(self, observations: Observations, counts: np.ndarray) -> Observations:
        """The observations with the counts of a replicate."""


class Poisson(Likelihood):
    """Deaths are Poisson, or negative binomial, around exposure times the law's own rate d/L."""

    name, description = "poisson", "Poisson"

    def sample_size(self, observations: Observations) -> float:
        return len(observations.term)

    def observe(self, schedule: Schedule) -> Observations:
        if schedule.exposure is None:
            raise DataError(
                "The Poisson likelihood needs exposures, and these data have deaths alone. "
                "Add exposures, or choose the multinomial likelihood."
            )
        known = np.isfinite(schedule.deaths) & (schedule.exposure > 0)
        layout = _layout(schedule.age, schedule.width, known)
        deaths = schedule.deaths[known]
        return Observations(
            *layout, np.arange(known.sum()), deaths, schedule.exposure[known], deaths.sum()
        )

    def expect(
        self, deaths: Array, person_years: Array, observations: Terms, xp: Namespace
    ) -> Expectation:
        rate = observations.in_cells(deaths, xp) / observations.in_cells(person_years, xp)
        return (observations.exposure * rate[..., *observations.index],)

    def log_kernel(
        self, deaths: Array, expected: Expectation, overdispersion: Array, xp: Namespace
    ) -> Array:
        (mean,) = expected
        if overdispersion is None:
            return deaths * xp.log(mean) - mean
        size = mean / overdispersion
        odds = deaths * xp.log(overdispersion) - (deaths + size) * xp.log1p(overdispersion)
        return _log_rising(size, deaths, xp) + odds

    def log_constant(self, deaths: Array, exposure: Array, xp: Namespace) -> Array:
        return -xp.gammaln(deaths + 1)

    def moments(self, expected: Expectation) -> tuple[np.ndarray, np.ndarray]:
        return expected[0], expected[0]

    def draw(
        self, expected: Expectation, overdispersion: Array, rng: np.random.Generator
    ) -> np.ndarray:
        (mean,) = expected
        mean = mean if overdispersion is None else rng.gamma(mean / overdispersion, overdispersion)
        known = np.minimum(np.nan_to_num(mean), _LARGEST_MEAN)
        return np.where(np.isnan(mean), np.nan, rng.poisson(known))

    replicate = draw

    def with_counts(self, observations: Observations, counts: np.ndarray) -> Observations:
        return replace(observations, deaths=counts, total=counts.sum())


class Multinomial(Likelihood):
    """The life table's deaths are multinomial, or Dirichlet-multinomial, over the cells.

    Both factor exactly into one (beta-)binomial an age: the deaths in a cell out of all who die in
    it or later. The last cell has no term, as all who reach it die in it.
    """

    name, description = "multinomial", "multinomial, on the life table's deaths"

    def sample_size(self, observations: Observations) -> float:
        return observations.total

    def observe(self, schedule: Schedule) -> Observations:
        counts, survivors = schedule.table_deaths()
        age, width = schedule.age, schedule.width
        if survivors is not None and np.isfinite(width[-1]):
            age, width = np.append(age, age[-1] + int(width[-1])), np.append(width, np.inf)
            counts = np.append(counts, survivors)
        known = np.isfinite(counts)
        nothing = np.zeros(0)
        layout = Observations(*_layout(age, width, known), nothing, nothing, nothing, 0.0)
        return self.with_counts(layout, counts[known])

    def expect(
        self, deaths: Array, person_years: Array, observations: Terms, xp: Namespace
    ) -> Expectation:
        mass = observations.in_cells(deaths, xp)
        reaching = sum_from(mass, xp)
        scale = observations.total / reaching[..., 0, None]
        here, later = scale * mass, scale * reaching[..., 1:]
        return (
            here[..., *observations.index],
            later[..., *observations.index],
            observations.exposure,
        )

    def log_kernel(
        self, deaths: Array, expected: Expectation, overdispersion: Array, xp: Namespace
    ) -> Array:
        here, later, reached = expected
        if overdispersion is None:
            both = xp.log(here + later)
            return deaths * (xp.log(here) - both) + (reached - deaths) * (xp.log(later) - both)
        return (
            _log_rising(here / overdispersion, deaths, xp)
            + _log_rising(later / overdispersion, reached - deaths, xp)
            - _log_rising((here + later) / overdispersion, reached, xp)
        )

    def log_constant(self, deaths: Array, exposure: Array, xp: Namespace) -> Array:
        return xp.gammaln(exposure + 1) - xp.gammaln(deaths + 1) - xp.gammaln(exposure - deaths + 1)

    def moments(self, expected: Expectation) -> tuple[np.ndarray, np.ndarray]:
        here, later, reached = expected
        mean = reached * here / (here + later)
        return mean, mean * later / (here + later)

    def draw(
        self, expected: Expectation, overdispersion: Array, rng: np.random.Generator
    ) -> np.ndarray:
        reached = np.rint(expected[2]).astype(np.int64)
        return rng.binomial(reached, self._chances(expected, overdispersion, rng)).astype(float)

    def replicate(
        self, expected: Expectation, overdispersion: Array, rng: np.random.Generator
    ) -> np.ndarray:
        chances = self._chances(expected, overdispersion, rng)
        alive = np.full(chances.shape[:-1], round(float(np.ravel(expected[2])[0])))
        counts = []
        for chance in np.moveaxis(chances, -1, 0):
            counts.append(rng.binomial(alive, chance))
            alive = alive - counts[-1]
        return np.stack([*counts, alive], axis=-1).astype(float)

    def with_counts(self, observations: Observations, counts: np.ndarray) -> Observations:
        counts = np.pad(counts, (0, observations.cell_count - len(counts)))
        reached = sum_from(counts, numpy_namespace)
        term = np.flatnonzero(reached[:-1] > 0)
        return replace(
            observations, term=term, deaths=counts[term], exposure=reached[term], total=counts.sum()
        )

    @staticmethod
    def _chances(
        expected: Expectation, overdispersion: Array, rng: np.random.Generator
    ) -> np.ndarray:
        here, later, _ = expected
        return (
            here / (here + later)
            if overdispersion is None
            else rng.beta(here / overdispersion, later / overdispersion)
        )


LIKELIHOODS: dict[str, Likelihood] = {one.name: one for one in (Poisson(), Multinomial())}


def likelihood_named(name: str) -> Likelihood:
    if not isinstance(name, str) or name not in LIKELIHOODS:
        raise unknown_choice("likelihood", name, LIKELIHOODS)
    return LIKELIHOODS[name]


def usual_likelihood(data: MortalityData) -> str:
    return "poisson" if data.has_exposure else "multinomial"


def _log_rising(start: Array, count: Array, xp: Namespace) -> Array:
    return xp.gammaln(start + count) - xp.gammaln(start)


def _layout(
    age: np.ndarray, width: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """The grid's starts and widths, the cell of each step, and the number of cells."""
    end = age[-1] + width[-1]
    grid = Grid.covering(int(age[0]), int(end if np.isfinite(end) else age[-1]))
    group = np.searchsorted(age, grid.start, side="right") - 1
    count = int(known.sum())
    cell = np.where(known[group] & (grid.start < end), (np.cumsum(known) - 1)[group], count)
    return grid.start, grid.width, cell, count
