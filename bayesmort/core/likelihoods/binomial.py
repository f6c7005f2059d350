"""Deaths out of the persons who reach an age: those at risk, or a life table's survivors."""

from dataclasses import replace

import numpy as np

from bayesmort.core.likelihoods.base import Expectation, Likelihood, counted, log_rising
from bayesmort.core.observations import FLOOR, Observations, Terms, steps_in_cells
from bayesmort.data.schedule import Schedule
from bayesmort.errors import DataError
from bayesmort.util.arrays import Array, Namespace, numpy_namespace, sum_from

# In place of none, where a suppressed count could be all who are at risk.
_LEAST_SPARED = 1e-12


class Binomial(Likelihood):
    """Each age group's deaths are binomial, or beta-binomial, out of its persons at risk.

    The probability is the law's own q. Every group is a cell, and so is the rest of life, so that
    q is a cell's deaths over those in it and in all later ones. An open class has no term.
    """

    name, description = "binomial", "binomial, out of the persons at risk"
    distributions = ("Binomial", "BetaBinomial")

    def observe(self, schedule: Schedule) -> Observations:
        if schedule.at_risk is None:
            raise DataError(
                "The binomial likelihood needs the persons at risk. Read their column with "
                "columns={'at_risk': NAME} (--column at_risk=NAME), or choose another likelihood."
            )
        known = schedule.observed & (schedule.at_risk > 0) & np.isfinite(schedule.width)
        age, width = _with_rest_of_life(schedule)
        layout = steps_in_cells(age, width, np.ones(len(age), bool))
        return counted(layout, np.flatnonzero(known), schedule, known, schedule.at_risk)

    def expect(
        self, deaths: Array, person_years: Array, observations: Terms, xp: Namespace
    ) -> Expectation:
        mass = observations.in_cells(deaths, xp)
        reaching, index = sum_from(mass, xp), observations.index
        here, later = mass[..., *index], reaching[..., 1:][..., *index]
        return self.from_sums(observations.exposure, here, later, None)

    def from_sums(self, exposure: Array, first: Array, second: Array, scale: Array) -> Expectation:
        return exposure * first / (first + second), exposure * second / (first + second), exposure

    def _next_over_this(
        self, deaths: Array, expected: Expectation, overdispersion: Array, xp: Namespace
    ) -> Array:
        here, later, reached = expected
        ways = xp.maximum(reached - deaths, _LEAST_SPARED) / (deaths + 1)
        if overdispersion is None:
            return ways * here / later
        spared = xp.maximum(reached - deaths - 1, 0.0)
        return ways * (here + deaths * overdispersion) / (later + spared * overdispersion)

    def log_kernel(
        self, deaths: Array, expected: Expectation, overdispersion: Array, xp: Namespace
    ) -> Array:
        here, later, reached = expected
        if overdispersion is None:
            both = xp.log(here + later)
            return deaths * (xp.log(here) - both) + (reached - deaths) * (xp.log(later) - both)
        return (
            log_rising(here / overdispersion, deaths, xp)
            + log_rising(later / overdispersion, reached - deaths, xp)
            - log_rising((here + later) / overdispersion, reached, xp)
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


class Multinomial(Binomial):
    """The life table's deaths are multinomial, or Dirichlet-multinomial, over the cells.

    Both factor exactly into one (beta-)binomial an age: the deaths in a cell out of all who die in
    it or later. The last cell has no term, as all who reach it die in it. Nor has a gap between
    known rates: how many survive it is unknown, and must not pass for data.
    """

    name, description = "multinomial", "multinomial, on the life table's deaths"
    distributions = ("Multinomial", "DirichletMultinomial")
    is_separable = False

    def sample_size(self, observations: Observations) -> float:
        return observations.total

    def observe(self, schedule: Schedule) -> Observations:
        counts, survivors = schedule._bridged_table_deaths()
        age, width = schedule.age, schedule.width
        is_gap = np.isfinite(counts) & ~schedule.observed
        if survivors is not None and np.isfinite(width[-1]):
            age, width = _with_rest_of_life(schedule)
            counts, is_gap = np.append(counts, survivors), np.append(is_gap, False)
        # A run of gaps is one cell, which takes in the last cell if it reaches that.
        follows_gap = np.append(False, is_gap[:-1])
        starts = np.flatnonzero(~(follows_gap & np.append(is_gap[:-1], True)))
        counts, width = np.add.reduceat(counts, starts), np.add.reduceat(width, starts)
        known, none = np.isfinite(counts), np.zeros(0)
        cells = steps_in_cells(age[starts], width, known)
        layout = Observations(*cells, none, none, none, 0.0, none, none)
        return _with_terms(layout, counts[known], np.flatnonzero(is_gap[starts][known]))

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

    def from_sums(self, exposure: Array, first: Array, second: Array, scale: Array) -> Expectation:
        return scale * first, scale * second, exposure

    def replicate(
        self, expected: Expectation, overdispersion: Array, rng: np.random.Generator
    ) -> np.ndarray:
        chances = self._chances(expected, overdispersion, rng)
        alive = np.full(chances.shape[:-1], round(float(np.ravel(expected[2])[0])))
        here, later, _ = expected
        # The share that survives any gap after each term.
        passing = np.ones(chances.shape)
        passing[..., :-1] = (here + later)[..., 1:] / later[..., :-1]
        counts = []
        for chance, share in zip(*np.moveaxis(np.array([chances, passing]), -1, 1), strict=True):
            counts.append(rng.binomial(alive, chance))
            alive = np.rint((alive - counts[-1]) * np.fmin(share, 1)).astype(np.int64)
        return np.stack([*counts, alive], axis=-1).astype(float)

    def with_counts(self, observations: Observations, counts: np.ndarray) -> Observations:
        """From those of every cell, or from a replicate's, which leave the gaps out."""
        gaps = observations.gaps
        if len(gaps) and len(counts) < observations.cell_count:
            shares = observations.counts[gaps] + FLOOR
            rest = max(observations.total - counts.sum(), 0) * shares / shares.sum()
            counts = np.insert(counts, gaps - np.arange(len(gaps)), rest)
        counts = np.pad(counts, (0, observations.cell_count - len(counts)))
        return _with_terms(observations, counts, gaps)


def _with_terms(observations: Observations, counts: np.ndarray, gaps: np.ndarray) -> Observations:
    """The multinomial's, from the deaths in every cell."""
    reached = sum_from(counts, numpy_namespace)
    term = np.setdiff1d(np.flatnonzero(reached[:-1] > 0), gaps)
    exact = {"deaths": counts[term], "fewest": counts[term], "spare": np.zeros(len(term))}
    return replace(observations, term=term, exposure=reached[term], total=counts.sum(), **exact)


def _with_rest_of_life(schedule: Schedule) -> tuple[np.ndarray, np.ndarray]:
    """The first ages and widths, with an open class after a closed last one."""
    age, width = schedule.age, schedule.width
    if np.isinf(width[-1]):
        return age, width
    return np.append(age, age[-1] + int(width[-1])), np.append(width, np.inf)
