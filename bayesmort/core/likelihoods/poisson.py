"""Deaths over person-years."""

import numpy as np

from bayesmort.core.likelihoods.base import Expectation, Likelihood, counted, log_rising
from bayesmort.core.observations import Observations, Terms, steps_in_cells
from bayesmort.data.schedule import Schedule
from bayesmort.errors import DataError
from bayesmort.util.arrays import Array, Namespace

# Vague priors allow means beyond what NumPy's generator takes.
_LARGEST_MEAN = 1e15


class Poisson(Likelihood):
    """Deaths are Poisson, or negative binomial, around exposure times the law's own rate d/L."""

    name, description = "poisson", "Poisson"
    distributions = ("Poisson", "NegativeBinomial")

    def observe(self, schedule: Schedule) -> Observations:
        if schedule.exposure is None:
            raise DataError(
                "The Poisson likelihood needs exposures, and these data have deaths alone. "
                "Add exposures, or choose the multinomial likelihood."
            )
        known = schedule.observed
        layout = steps_in_cells(schedule.age, schedule.width, known)
        return counted(layout, np.arange(known.sum()), schedule, known, schedule.exposure)

    def from_sums(self, exposure: Array, first: Array, second: Array, scale: Array) -> Expectation:
        return (exposure * first / second,)

    def _next_over_this(
        self, deaths: Array, expected: Expectation, overdispersion: Array, xp: Namespace
    ) -> Array:
        if overdispersion is None:
            return expected[0] / (deaths + 1)
        return (expected[0] + deaths * overdispersion) / ((deaths + 1) * (1 + overdispersion))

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
        return log_rising(size, deaths, xp) + odds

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
