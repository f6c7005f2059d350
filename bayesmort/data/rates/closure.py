"""Death rates beyond the data, where neither a law's tail nor its departure can be trusted.

    log m(x) = log reference(x) + fading(x) · (the last known log rate − the reference's) + drift(x)

Populations differ less and less with age, so the last known difference fades. The drift is a random
walk in age. The constants are regressions of later on earlier log rates, in periods and cohorts of
the Human Mortality Database; `benchmarks/closure.py` checks them.
"""

from dataclasses import dataclass

import numpy as np

from bayesmort.data.plausibility import deaths_and_exposure, lacks_causes
from bayesmort.data.schedule import Schedule
from bayesmort.demography.life_table import OPEN_AGE

# A law is followed at least to the first of these ages, and the data at most to the second.
EARLIEST, LATEST = 50, 100
# The walk is linear between these numbers of years beyond the data, and then stays where it is.
_BREAKS = np.array([0.0, 3.0, 12.0, 40.0])
_YEARLY_SD = 0.036
DRIFTS = len(_BREAKS) - 1
# It cancels from the rates, and only sets the curve around which wide groups are linearised.
_TYPICAL_GAP = -1.6
# The rate of one age may be noisy, so rates are carried on from those of so many years of age.
_YEARS_POOLED = 5
# In a posterior: the log of an open class's death rate over the life table's.
OPEN_CLASS_ERROR = "open_class_error"


@dataclass(frozen=True)
class Closure:
    """Differences fade along a logistic curve in age, and all rates approach Kannisto's curve."""

    logit_at_90: float
    slope: float
    fading_age: float
    fading_years: float

    def log_reference(self, ages: np.ndarray) -> np.ndarray:
        """A typical population's, in the years of age that start at `ages`."""
        limit = -np.logaddexp(0.0, -self.logit_at_90 - self.slope * (ages - 90))
        return limit + _TYPICAL_GAP * self._spread(ages)

    def fading(self, ages: np.ndarray, last_known: float) -> np.ndarray:
        return self._spread(ages) / self._spread(np.array(last_known))

    def _spread(self, ages: np.ndarray) -> np.ndarray:
        return 1 / (1 + np.exp((ages - self.fading_age) / self.fading_years))


# A cohort's rates rise more slowly, because mortality falls while it ages.
PERIODS, COHORTS = Closure(-0.19, 0.083, 84.8, 9.7), Closure(-0.47, 0.071, 85.2, 9.5)


@dataclass(frozen=True)
class Level:
    """One cause's rates need not rise, so they step to a new level at an age and stay there."""

    age: int
    log_before: float
    log_after: float

    def log_reference(self, ages: np.ndarray) -> np.ndarray:
        return np.where(ages < self.age, self.log_before, self.log_after)

    def fading(self, ages: np.ndarray, last_known: float) -> np.ndarray:
        return np.ones(np.shape(ages))


def usual(schedule: Schedule, is_cohort: bool, closure_age: int) -> Closure | Level:
    """How this schedule's rates go on from `closure_age`."""
    if not lacks_causes(schedule):
        return COHORTS if is_cohort else PERIODS
    counts = deaths_and_exposure(schedule)
    is_after = schedule.age >= closure_age
    last = np.flatnonzero(~is_after & (counts[1] > 0))[-1:]
    # Half a death keeps the levels above zero, and makes them equal if there are no later data.
    before = (counts[0, last].sum() + 0.5) / (counts[1, last].sum() + 1)
    deaths, exposure = counts[:, is_after].sum(axis=1)
    after = (deaths + 0.5) / (exposure + 0.5 / before)
    return Level(closure_age, np.log(before), np.log(after))


def drift_basis(ages: np.ndarray) -> np.ndarray:
    """From standard normal coefficients to the drift at these ages, which start the closure."""
    spans = np.diff(_BREAKS)
    sds = _YEARLY_SD * np.sqrt(spans)
    # Young people's mortality says little of that of adults.
    sds[1] += _YEARLY_SD * max(EARLIEST - ages[0], 0)
    return sds * np.clip(((ages - ages[0] + 1)[:, None] - _BREAKS[:-1]) / spans, 0, 1)


def carried_on(
    closure: Closure | Level, schedule: Schedule, rates: np.ndarray, drifts: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The single ages after a closed last class, and their rates over (table, age).

    None if the last rates are zero or unknown, or belong to ages that say little of old age.
    """
    end = int(schedule.age[-1] + schedule.width[-1])
    pooled = np.flatnonzero(schedule.age + schedule.width > end - _YEARS_POOLED)
    spans = [schedule.age[at] + np.arange(schedule.width[at]) for at in pooled]
    widths = schedule.width[pooled]
    ratio = rates[:, pooled] @ widths / (widths @ [_group_rate(closure, ages) for ages in spans])
    if end < EARLIEST or not (np.isfinite(ratio) & (ratio > 0)).all():
        return None
    later = np.arange(end, max(OPEN_AGE, end) + 1)
    difference = np.log(ratio)[:, None] * closure.fading(later, np.concatenate(spans).mean())
    return later, np.exp(closure.log_reference(later) + difference + drifts @ drift_basis(later).T)


def _group_rate(closure: Closure | Level, ages: np.ndarray) -> float:
    """The reference's, with each age weighted by those who reach its middle."""
    rates = np.exp(closure.log_reference(ages))
    return float(np.average(rates, weights=np.exp(rates / 2 - np.cumsum(rates))))


def open_class_sd(age: int, is_cohort: bool) -> float:
    """How far an open class's log death rate lies from a life table's, by its age structure."""
    return 0.01 if is_cohort else min(0.16 * np.exp((60 - age) / 18), 0.3)
