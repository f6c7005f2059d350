"""A standard schedule as death rates at single ages, and the law that tilts it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesmort.core.grid import Grid
from bayesmort.core.parameters import Parameter, Values
from bayesmort.core.priors import Prior
from bayesmort.core.specification import Specified
from bayesmort.data import MortalityData
from bayesmort.data.observed_tables import TableBuilder
from bayesmort.data.rates.closure import PERIODS
from bayesmort.data.schedule import Schedule
from bayesmort.data.selection import runs
from bayesmort.data.surface import person_years
from bayesmort.demography.graduation import graduate, log_age
from bayesmort.errors import DataError
from bayesmort.fits.fit import Fit
from bayesmort.models.flexible.curve import SingleAges, table_steps
from bayesmort.models.flexible.design import TILT_UNIT
from bayesmort.models.law.forms import HazardLaw
from bayesmort.util.arrays import Array, Namespace, with_axes
from bayesmort.util.summaries import SAMPLE_DIMS

_LAST_AGE, _MATCHING_ROUNDS = 140, 40
# With fewer deaths, an open class's rate is noisier than its extrapolation from younger ages.
_FEWEST_OPEN_DEATHS = 20


class Tilt(HazardLaw):
    """A standard schedule, moved up or down and tilted over age."""

    name: ClassVar[str] = "standard"
    parameters: ClassVar[Mapping[str, Parameter]] = {
        "level": Parameter(
            Prior("Normal", mu=0, sigma=1),
            "Log of the ratio to the standard at age 60, apart from the departure",
            link="identity",
        ),
        "slope": Parameter(
            Prior("Normal", mu=0, sigma=0.5), "Its change over 50 years of age", link="identity"
        ),
    }

    def hazard(self, age: Array, p: Values, xp: Namespace) -> Array:
        return TILT_UNIT * xp.exp(p["level"] + p["slope"] * (age - 60) / 50)

    def _step_hazards(self, grid: Grid, p: Values, xp: Namespace) -> tuple[Array, Array]:
        hazard = self.hazard(grid.start + grid.width / 2, with_axes(p, 1), xp)
        return hazard * grid.width, hazard[..., None, :] * grid.offsets


@dataclass(frozen=True, repr=False)
class Standard(Specified):
    """Plain numbers, so that a saved fit holds its standard.

    Attributes:
        schedules: For each one, its sex, its year, its first age, the age at which its closed
            groups end, and then its rates at single ages from the first.
    """

    name: ClassVar[str] = "standard schedule"

    population: str
    schedules: tuple[tuple[str, int | None, int, int, tuple[float, ...]], ...]

    @classmethod
    def of(cls, source: object) -> Standard:
        if isinstance(source, Standard):
            return source
        if not isinstance(source, MortalityData | Fit):
            raise DataError(
                f"A standard is data or a fit, not {type(source).__name__}. Use bm.read(path) or "
                "bm.MortalityData.from_frame(table)."
            )
        data = source if isinstance(source, MortalityData) else source.data
        if len(data.populations) > 1:
            raise DataError(
                f"The standard holds {len(data.populations)} populations. Choose one with "
                "sel(population=...), or add them up."
            )
        schedules = _of_fit(source) if isinstance(source, Fit) else _of_data(source)
        if not schedules:
            raise DataError("The standard holds no death rates.")
        return cls(data.populations[0], tuple(_single_ages(one) for one in schedules))

    def __repr__(self) -> str:
        sexes = " and ".join(dict.fromkeys(one[0] for one in self.schedules))
        years = runs(one[1] for one in self.schedules if one[1] is not None)
        return f"<{', '.join(part for part in (self.population, sexes, years) if part)}>"

    def for_only(self, schedules: list[Schedule]) -> Standard:
        """Without the sexes and years that these schedules do not use."""
        used = {self._index(one) for one in schedules if one.observed.any()}
        return Standard(self.population, tuple(self.schedules[index] for index in sorted(used)))

    def rates_for(self, schedule: Schedule) -> tuple[np.ndarray, int]:
        """The rates from the schedule's first age, and the age at which the standard ends."""
        _, _, first, end, rates = self.schedules[self._index(schedule)]
        if not first <= schedule.age[0] < end:
            raise DataError(
                f"The standard covers the ages {first}-{end - 1}, and the data start at "
                f"{schedule.age[0]}. Select the ages that they share, with data.sel(age=...)."
            )
        return np.array(rates[schedule.age[0] - first :]), end

    def _index(self, schedule: Schedule) -> int:
        """Where the standard has several sexes or years, the schedule's own."""
        found = list(range(len(self.schedules)))
        for column, (axis, wanted) in enumerate([("sex", schedule.sex), ("year", schedule.year)]):
            if len({self.schedules[index][column] for index in found}) > 1:
                found = [index for index in found if self.schedules[index][column] == wanted]
            if not found:
                raise DataError(
                    f"The standard {self!r} has more than one {axis}, and not {wanted}, "
                    f"which the data have. Choose one with sel({axis}=...)."
                )
        return found[0]


@dataclass(frozen=True)
class _Rates:
    """One schedule's, by age group."""

    sex: str
    year: int | None
    age: np.ndarray
    width: np.ndarray
    mx: np.ndarray


def _of_data(data: MortalityData) -> list[_Rates]:
    """Counts are graduated, which changes only ages with few deaths. Given rates are kept."""
    found = []
    for one in (one.trimmed() for one in data.schedules() if one.has_deaths):
        rates = one.rates() if one.exposure is not None else TableBuilder().table(one)["mx"]
        rates, closed = np.array(rates), np.isfinite(one.width)
        if one.exposure is not None or one.mx is None:
            deaths = np.nan_to_num(one.counts)
            exposure = np.where(one.observed, np.nan_to_num(person_years(one)), 0.0)
            middle = (one.age + one.width / 2)[closed]
            rates[closed] = graduate(middle, deaths[closed], exposure[closed])
            rates[~closed & (deaths < _FEWEST_OPEN_DEATHS)] = np.nan
        found.append(_Rates(one.sex, one.year, one.age, one.width, rates))
    return found


def _of_fit(fit: Fit) -> list[_Rates]:
    rates, time = fit.life_table()["mx"].median(SAMPLE_DIMS), fit.data.time_name
    age, sexes, found = rates["age"].values, fit.data.sexes, []
    by_sex = next((dim for dim in rates.dims if dim not in ("age", time)), None)
    for index, sex in enumerate(sexes):
        of_sex = rates if by_sex is None else rates.isel({by_sex: index})
        for year in rates[time].values.tolist() if time in rates.dims else fit.data.years or [None]:
            own = of_sex.sel({time: year}) if time in rates.dims else of_sex
            # The last group may be open or closed, so its rate is not used.
            found.append(_Rates(sex, year, age[:-1], np.diff(age) * 1.0, own.values[:-1]))
    return found


def _single_ages(table: _Rates) -> tuple[str, int | None, int, int, tuple[float, ...]]:
    """An entry of `Standard.schedules`."""
    from scipy.interpolate import PchipInterpolator

    usable = np.isfinite(table.width) & (table.mx > 0)
    if usable.sum() < 2:
        raise DataError("The standard needs death rates above zero in at least two age groups.")
    start, width, given = table.age[usable], table.width[usable], table.mx[usable]
    first, end = int(table.age[0]), int(start[-1] + width[-1])
    ages = np.arange(first, max(_LAST_AGE, end) + 1)
    middles, log_rates = log_age(start + width / 2), np.log(given)
    inside = np.clip(log_age(ages[: end - first] + 0.5), middles[0], None)
    known = PchipInterpolator(middles, log_rates)(np.minimum(inside, middles[-1]))
    known += np.maximum(inside - middles[-1], 0) * np.diff(log_rates)[-1] / np.diff(middles)[-1]
    gap, later = known[-1] - PERIODS.log_reference(ages[end - first - 1]), ages[end - first :]
    beyond = PERIODS.log_reference(later) + PERIODS.fading(later, end - 1) * gap
    rates = np.exp(np.append(known, beyond))

    single = SingleAges(first, table.sex)
    wide = np.flatnonzero((table.width > 1) & (table.mx > 0))
    for _ in range(_MATCHING_ROUNDS if len(wide) else 0):  # Each wide group keeps its own rate.
        deaths, lived = table_steps(rates, single.hazards(rates))
        for row in wide:
            span = (ages >= table.age[row]) & (ages < table.age[row] + table.width[row])
            if lived[span].sum() > 0:
                rates[span] *= table.mx[row] * lived[span].sum() / deaths[span].sum()
    return table.sex, table.year, first, end, tuple(float(f"{rate:.7g}") for rate in rates)
