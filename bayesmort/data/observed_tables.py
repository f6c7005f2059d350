"""Life tables of observed schedules, and what they assume where the data fall short."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.cautions import longest_life, with_caution
from bayesmort.data.schedule import Schedule, bridge_gaps
from bayesmort.demography import old_age
from bayesmort.demography.life_table import (
    A0_RULES,
    COLUMNS,
    Floats,
    abridge,
    infant_ax,
    life_table_from_rates,
    rates_from_probabilities,
)
from bayesmort.errors import DataError, unknown_choice

_MOST_CELLS = 50_000_000
# Period rates that stop after this age stop because hardly anyone is left.
_FEW_LEFT = 90
# A table that stops above this age with people still alive is a whole table, cut for print.
NEARLY_COMPLETE = 85
# With fewer deaths than this, chance can make the rate of an open class absurd.
_FEW_IN_OPEN_CLASS = 10


@dataclass
class TableBuilder:
    """Builds tables under one set of rules, and collects the assumptions that it had to make."""

    a0: str = "andreev-kingkade"
    smooth: bool = True
    is_cohort: bool = False
    assumptions: dict[str, None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.a0 not in A0_RULES:
            raise unknown_choice("rule for a0", self.a0, A0_RULES)

    def table(
        self, schedule: Schedule, smooth_from: int = old_age.LATEST_START, a0: float = np.nan
    ) -> dict[str, Floats]:
        """The schedule's life table, which starts at its first observed age."""
        table = {name: np.full(len(schedule.age), np.nan) for name in COLUMNS}
        if not schedule.observed.any():
            return table
        first = int(np.argmax(schedule.observed))
        rates, ax = self._rates(schedule, smooth_from)
        if schedule.age[0] == 0 and schedule.width[0] == 1 and np.isnan(ax[0]):
            ax[0] = a0
        rates, ax = rates[first:], ax[first:]
        age, width = schedule.age[first:], schedule.width[first:]
        if schedule.at_risk is not None and np.isfinite(width[-1]) and age[-1] >= NEARLY_COMPLETE:
            self._assume("The rate of those who outlive the last age is extrapolated.")
            age, width = np.append(age, age[-1] + width[-1]), np.append(width, np.inf)
            rates, ax = np.append(rates, np.nan), np.append(ax, np.nan)
            rates[-1] = old_age.extrapolate_open_rate(rates, age, width)
            rates = bridge_gaps(rates, age)
        columns = life_table_from_rates(rates, age, width, schedule.sex, ax=ax, a0=self.a0)
        for name in COLUMNS:
            table[name][first:] = columns[name][: len(schedule.age) - first]
        if np.isnan(table["Tx"][first]):
            self._assume("Tx and ex are unknown (NaN) where the oldest ages are not observed.")
        return table

    def _rates(self, schedule: Schedule, smooth_from: int) -> tuple[Floats, Floats]:
        age, width, exposure = schedule.age, schedule.width, schedule.exposure
        rates = schedule.rates()
        ax = np.full(len(age), np.nan) if schedule.ax is None else schedule.ax.copy()
        if rates is None:
            rates, ax = self._rates_of_deaths_alone(schedule)
        elif schedule.at_risk is not None:
            rates, ax = self._rates_of_persons(schedule, schedule.at_risk, rates)
        elif schedule.ax is not None and self.a0 != TableBuilder.a0:
            rates, ax = self._under_own_rule(schedule, rates, ax)
        # Ages that nobody reached are not unknown in the way that an unfinished cohort's are.
        unreached = np.zeros(len(age), bool) if exposure is None else exposure == 0
        nearly_all = not self.is_cohort and age[schedule.observed][-1] >= _FEW_LEFT
        complete = np.isinf(width[-1]) and (schedule.observed[-1] or unreached[-1] or nearly_all)
        smooth = self.smooth and complete and not self.is_cohort and schedule.at_risk is None
        if smooth and exposure is not None and _has_single_old_ages(schedule):
            smoothed = old_age.smooth_old_ages(age, schedule.counts, exposure, smooth_from)
            if smoothed is not None:
                self._assume("Rates at the oldest ages follow a Kannisto curve fitted from age 80.")
                rates = smoothed
        bridged = bridge_gaps(rates, age).copy()
        if np.isnan(bridged).sum() < np.isnan(rates).sum():
            self._assume("Rates at missing ages are interpolated between their neighbours.")
        if complete and not bridged[-1] > 0:
            self._assume("The open class has no usable rate: it is extrapolated from younger ages.")
            bridged[-1] = old_age.extrapolate_open_rate(bridged, age, width)
            bridged = bridge_gaps(bridged, age)
        elif complete and schedule.mx is None and schedule.deaths[-1] < _FEW_IN_OPEN_CLASS:
            bridged[-1] = self._human_open_rate(bridged, schedule)
        return bridged, ax

    def _human_open_rate(self, rates: Floats, schedule: Schedule) -> float:
        """All in the open class live for 1/m years, which a few deaths can make any number."""
        least = 1 / longest_life(schedule.age[-1])
        if rates[-1] >= least:
            return rates[-1]
        extrapolated = old_age.extrapolate_open_rate(rates, schedule.age, schedule.width)
        if extrapolated < least:
            return rates[-1]
        self._assume(
            "The open class has too few deaths for a human life expectancy: its rate is "
            "extrapolated from younger ages."
        )
        return extrapolated

    def _rates_of_persons(
        self, schedule: Schedule, at_risk: Floats, rates: Floats
    ) -> tuple[Floats, Floats]:
        """Those that give back each closed class's deaths over its persons at risk."""
        qx = schedule.counts / np.where(schedule.observed, at_risk, np.nan)
        exact, ax = rates_from_probabilities(
            qx, schedule.age, schedule.width, schedule.sex, a0=self.a0
        )
        return np.where(np.isnan(exact), rates, exact), ax

    def _under_own_rule(
        self, schedule: Schedule, rates: Floats, ax: Floats
    ) -> tuple[Floats, Floats]:
        """An a(0) that the reader took from the default rule follows the chosen one. q(0) stays."""
        sex, infants = schedule.sex, schedule.age[0] == 0 and schedule.width[0] == 1
        if not (infants and abs(ax[0] - infant_ax(rates[0], sex)) < 1e-8):
            return rates, ax
        q0, rates = rates[:1] / (1 + (1 - ax[0]) * rates[0]), rates.copy()
        rates[:1], ax[:1] = rates_from_probabilities(q0, [0], [1.0], sex, a0=self.a0)
        return rates, ax

    def _rates_of_deaths_alone(self, schedule: Schedule) -> tuple[Floats, Floats]:
        if not (np.isinf(schedule.width[-1]) and schedule.observed[-1]):
            raise DataError(
                f"{schedule.label}: deaths without exposures give a life table only if they run "
                "to an open last class. Add the exposures or the oldest ages, or read the data "
                "with last_age='open' (--last-age open)."
            )
        span = np.where(np.isinf(schedule.width), 1.0, schedule.width)
        deaths = bridge_gaps(schedule.counts / span, schedule.age) * span
        if not schedule.trimmed().observed.all():
            self._assume("Deaths at missing ages are interpolated between their neighbours.")
        alive = np.cumsum(deaths[::-1])[::-1]
        qx = np.divide(deaths, alive, out=np.ones(len(alive)), where=alive != 0)
        return rates_from_probabilities(qx, schedule.age, schedule.width, schedule.sex, a0=self.a0)

    def _assume(self, sentence: str) -> None:
        self.assumptions[sentence] = None


def _has_single_old_ages(schedule: Schedule) -> bool:
    single = schedule.age[schedule.width == 1]
    old = np.count_nonzero(single >= old_age.FIRST_AGE)
    last = schedule.age[-1]
    return bool(last >= old_age.LATEST_START and old == last - old_age.FIRST_AGE)


def stack_tables(
    schedules: list[Schedule], tables: list[dict[str, Floats]], time_name: str, abridged: bool
) -> xr.Dataset:
    """One Dataset over age and those of population, sex and year that have several values."""
    starts = [schedule.age for schedule in schedules]
    if abridged:
        starts = [age[(age % 5 == 0) | (age == 1) | (age == age[0])] for age in starts]
        tables = [abridge(t, s.age, a) for t, s, a in zip(tables, schedules, starts, strict=True)]
    ages = np.unique(np.concatenate(starts))
    keys = {
        "population": [schedule.population for schedule in schedules],
        "sex": [schedule.sex for schedule in schedules],
        time_name: [schedule.year for schedule in schedules],
    }
    factors = {name: pd.factorize(np.array(key), sort=True) for name, key in keys.items()}
    dims = [name for name, (_, labels) in factors.items() if len(labels) > 1]
    shape = (len(COLUMNS), *(len(factors[name][1]) for name in dims), len(ages))
    if np.prod(shape[1:], dtype=float) > _MOST_CELLS:
        raise DataError("These life tables are too many for one array. Select fewer with sel().")
    values = np.full(shape, np.nan)
    for row, (table, age) in enumerate(zip(tables, starts, strict=True)):
        block = values[(slice(None), *(factors[name][0][row] for name in dims))]
        block[:, np.searchsorted(ages, age)] = [table[name] for name in COLUMNS]
    coords = {
        name: labels if name in dims else labels[0]
        for name, (_, labels) in factors.items()
        if len(labels)
    }
    variables = {name: ((*dims, "age"), v) for name, v in zip(COLUMNS, values, strict=True)}
    return with_caution(xr.Dataset(variables, coords=coords | {"age": ages}))
