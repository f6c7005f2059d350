"""What every likelihood has: one term for each age group of a schedule.

Counts may be fractional, so the densities are written out with the gamma function. With
overdispersion v, the variance of a count is 1 + v times that of the plain likelihood. The term of
a suppressed count is the probability of all counts within its limits.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, Protocol

import numpy as np

from bayesmort.core.observations import Observations, Terms, reach_of
from bayesmort.data.schedule import Schedule
from bayesmort.util.arrays import Array, Namespace, numpy_namespace

# This keeps the sum over a suppressed count finite, far from where any posterior lies.
_LARGEST_LOG = 600.0

# What a likelihood expects of each term: one or more arrays, with the terms along the last axis.
type Expectation = tuple[Array, ...]


class Counted(Protocol):
    """The counts of the terms of one schedule, or of several."""

    @property
    def fewest(self) -> np.ndarray: ...

    @property
    def spare(self) -> np.ndarray: ...

    @property
    def exposure(self) -> Array: ...


class Likelihood(ABC):
    """`expect` reduces a law's steps to what `log_kernel` and `draw` need for each term."""

    name: ClassVar[str]
    description: ClassVar[str]
    # PyMC's names for the distribution of the deaths, without and with overdispersion.
    distributions: ClassVar[tuple[str, str]]
    # Whether each term stands alone, so that one can be left out, or have no deaths.
    is_separable: ClassVar[bool] = True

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

    def log_observed(
        self, observations: Counted, expected: Expectation, overdispersion: Array, xp: Namespace
    ) -> Array:
        """`log_terms` of these observations, suppressed ones too, on arrays or in a graph."""
        fewest, spare = observations.fewest, observations.spare
        terms = self.log_terms(fewest, observations.exposure, expected, overdispersion, xp)
        if not len(hidden := np.flatnonzero(spare)):
            return terms
        own = of_terms(hidden, len(spare), expected, overdispersion, xp)
        more = self.log_spare(fewest[hidden], spare[hidden], reach_of(spare), *own, xp)
        if xp is not numpy_namespace:
            return terms[..., hidden].inc(more)
        terms[..., hidden] += more
        return terms

    def log_spare(
        self,
        fewest: Array,
        spare: Array,
        reach: int,
        expected: Expectation,
        overdispersion: Array,
        xp: Namespace,
    ) -> Array:
        """What a term gains because its count may be up to `spare` above `fewest`."""
        if not reach:
            return 0.0
        odds = self.odds_of_more(fewest, spare, reach, expected, overdispersion, xp)
        return xp.log1p(xp.sum(odds, axis=-1))

    def odds_of_more(
        self,
        fewest: Array,
        spare: Array,
        reach: int,
        expected: Expectation,
        overdispersion: Array,
        xp: Namespace,
    ) -> Array:
        """P(fewest + j) / P(fewest) for j from 1 to `reach`, on a new last axis; 0 past `spare`."""
        steps = np.arange(reach, dtype=float)
        ratios = self._next_over_this(
            fewest[..., None] + steps,
            tuple(part[..., None] for part in expected),
            None if overdispersion is None else overdispersion[..., None],
            xp,
        )
        logs = xp.minimum(xp.cumsum(xp.log(ratios), axis=-1), _LARGEST_LOG)
        return xp.exp(logs) * (spare[..., None] > steps)

    @abstractmethod
    def _next_over_this(
        self, deaths: Array, expected: Expectation, overdispersion: Array, xp: Namespace
    ) -> Array:
        """P(deaths + 1) / P(deaths)."""

    @abstractmethod
    def from_sums(self, exposure: Array, first: Array, second: Array, scale: Array) -> Expectation:
        """`expect` in compiled code, from a cell's deaths and a second sum; see `table_kernels`."""

    def sample_size(self, observations: Observations) -> float:
        """The number of observations, for BIC."""
        return len(observations.term)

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

    def replicate(
        self, expected: Expectation, overdispersion: Array, rng: np.random.Generator
    ) -> np.ndarray:
        """A whole new schedule: a count for each term, then for those who outlive them, if any."""
        return self.draw(expected, overdispersion, rng)

    def with_counts(self, observations: Observations, counts: np.ndarray) -> Observations:
        """The observations with the counts of a replicate."""
        return observations.with_deaths(counts)


def of_terms(
    chosen: np.ndarray, count: int, expected: Expectation, overdispersion: Array, xp: Namespace
) -> tuple[Expectation, Array]:
    """What is expected of the chosen ones among so many terms, and their overdispersion."""

    def of(values: Array) -> Array:
        return (values * xp.ones(count))[..., chosen]

    return tuple(map(of, expected)), None if overdispersion is None else of(overdispersion)


def counted(
    layout: tuple[Array, Array, Array, int],
    term: np.ndarray,
    schedule: Schedule,
    known: np.ndarray,
    exposure: np.ndarray,
) -> Observations:
    deaths, (fewest, most) = schedule.counts[known], (v[known] for v in schedule.limits())
    return Observations(*layout, term, deaths, exposure[known], deaths.sum(), fewest, most - fewest)


def log_rising(start: Array, count: Array, xp: Namespace) -> Array:
    return xp.gammaln(start + count) - xp.gammaln(start)
