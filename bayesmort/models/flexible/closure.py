"""Death rates beyond the data, where neither a law's tail nor its departure can be trusted.

    log m(x) = log reference(x) + fading(x) · (the last known log rate − the reference's) + drift(x)

Populations differ less and less with age, so the last known difference fades. The drift is a random
walk in age. The constants are regressions of later on earlier log rates, in periods and cohorts of
the Human Mortality Database; `benchmarks/closure.py` checks them.
"""

from dataclasses import dataclass

import numpy as np

# A law is followed at least to the first of these ages, and the data at most to the second.
EARLIEST, LATEST = 50, 100
# The walk is linear between these numbers of years beyond the data, and then stays where it is.
_BREAKS = np.array([0.0, 3.0, 12.0, 40.0])
_YEARLY_SD = 0.036
DRIFTS = len(_BREAKS) - 1
# It cancels from the rates, and only sets the curve around which wide groups are linearised.
_TYPICAL_GAP = -1.6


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


def drift_basis(ages: np.ndarray) -> np.ndarray:
    """From standard normal coefficients to the drift at these ages, which start the closure."""
    spans = np.diff(_BREAKS)
    sds = _YEARLY_SD * np.sqrt(spans)
    # Young people's mortality says little of that of adults.
    sds[1] += _YEARLY_SD * max(EARLIEST - ages[0], 0)
    return sds * np.clip(((ages - ages[0] + 1)[:, None] - _BREAKS[:-1]) / spans, 0, 1)


def open_class_sd(age: int, is_cohort: bool) -> float:
    """How far an open class's log death rate lies from a life table's, by its age structure."""
    return 0.01 if is_cohort else min(0.16 * np.exp((60 - age) / 18), 0.3)
