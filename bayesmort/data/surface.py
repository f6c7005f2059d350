"""Deaths and exposures of one or more groups as arrays over (year, group, age)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmort.data import MortalityData
from bayesmort.data import cells as layout
from bayesmort.data.groups import group_labeller, require_data, runs_past
from bayesmort.data.observed_tables import TableBuilder
from bayesmort.data.periods import Periods
from bayesmort.data.schedule import Schedule
from bayesmort.data.selection import runs
from bayesmort.errors import DataError

FEWEST_YEARS = 5
NO_EXPOSURES = "The data have no exposures, so the life table's person-years stand in."


@dataclass(frozen=True, eq=False)
class Surface:
    """It has every year from the first to the last. A missing cell has no deaths and no exposure.

    A period of several years stands at its middle year, or at the earlier of two.

    Attributes:
        groups: Each group's label, with its last schedule.
        present: Which of the years any group has a schedule for.
    """

    groups: dict[str, Schedule]
    periods: Periods
    years: np.ndarray
    present: np.ndarray
    deaths: np.ndarray
    exposure: np.ndarray

    @classmethod
    def of(cls, data: MortalityData) -> "Surface":
        """Of data that `as_counts` has returned."""
        schedules, label = data.schedules(), group_labeller(data)
        groups = {label(one): one for one in schedules}
        periods = Periods.of(schedules)
        middles = periods.middle.astype(int)
        years = np.arange(middles[0], middles[-1] + 1)
        counts = np.zeros((2, len(years), len(groups), len(schedules[0].age)))
        for one, at in zip(schedules, cls.places(data), strict=True):
            counts[:, *at] = np.where(one.observed, np.array([one.deaths, one.exposure]), 0.0)
        return cls(groups, periods, years, np.isin(years, middles), *counts)

    @staticmethod
    def places(data: MortalityData) -> list[tuple[int, int]]:
        """The index of each schedule's year and group."""
        schedules = data.schedules()
        groups = pd.factorize(pd.Series(map(group_labeller(data), schedules)))[0]
        years = np.array([one.middle for one in schedules]).astype(int)
        return list(zip((years - years.min()).tolist(), groups, strict=True))

    @property
    def labels(self) -> np.ndarray:
        """The `years`, with each period's label in its place."""
        labels = self.years.copy()
        labels[self.present] = self.periods.first
        return labels

    @property
    def lengths(self) -> np.ndarray:
        """Of the period that stands at each year; 1 where there is none."""
        lengths = np.ones(len(self.years))
        lengths[self.present] = self.periods.length
        return lengths

    @property
    def age(self) -> np.ndarray:
        return next(iter(self.groups.values())).age

    @property
    def width(self) -> np.ndarray:
        return next(iter(self.groups.values())).width

    @cached_property
    def pooled_rates(self) -> np.ndarray:
        """Of all years together, over (group, age). Half a death keeps them above zero."""
        return (self.deaths.sum(axis=0) + 0.5) / (self.exposure.sum(axis=0) + 1)

    def pooled(self, time_name: str) -> list[MortalityData]:
        """Each group's deaths and exposures in all years together, under its last year."""
        totals = zip(self.deaths.sum(axis=0), self.exposure.sum(axis=0), strict=True)
        return [
            data_of([replace(one, deaths=np.where(e > 0, d, np.nan), exposure=e)], time_name)
            for one, (d, e) in zip(self.groups.values(), totals, strict=True)
        ]


def data_of(
    schedules: Sequence[Schedule], time_name: str, notes: Sequence[str] = ()
) -> MortalityData:
    """From sorted schedules, of which only the deaths and exposures are kept."""
    sizes = [len(one.age) for one in schedules]
    labels = (*layout.KEY, layout.PERIOD_LENGTH)
    rows = {name: np.repeat([vars(one)[name] for one in schedules], sizes) for name in labels}
    for name in ("age", "width", "deaths", "exposure"):
        rows[name] = np.concatenate([vars(one)[name] for one in schedules])
    return MortalityData(*layout.split(pd.DataFrame(rows)), time_name, notes)


def as_counts(data: MortalityData, fewest_years: int = 2) -> tuple[MortalityData, list[str]]:
    """Known deaths over person-years, in the same age groups throughout; and notes on that."""
    require_data(data)
    check_years(data, fewest_years)
    data, notes = _on_one_grid(data)
    schedules = data.schedules()
    if data.has_exposure and all(s.at_risk is None and s.stand_in is None for s in schedules):
        return data, notes
    if any(one.at_risk is not None for one in schedules):
        notes.append("The deaths are taken as Poisson, over the years lived by those at risk.")
    if any(one.stand_in is not None for one in schedules):
        notes.append("Likely counts stand in for suppressed ones, so the intervals are too narrow.")
    if not data.has_exposure:
        notes.append(NO_EXPOSURES)
    counted = [replace(one, deaths=one.counts, exposure=person_years(one)) for one in schedules]
    return data_of(counted, data.time_name, data.notes), notes


def closed_at_100(data: MortalityData) -> MortalityData:
    """If they run past it. The rates of later single ages are noisy and often wrong."""
    return data.close_at(100) if runs_past(data, 100) else data


def check_years(data: MortalityData, fewest: int = FEWEST_YEARS) -> None:
    """Each group needs so many years with data, and all groups need two in common."""
    time, years, name = data.time_name, dict[str, set[int]](), group_labeller(data)
    for one in data.schedules():
        seen = {one.year} if one.year is not None and one.observed.any() else set()
        years.setdefault(name(one), set()).update(seen)
    for label, own in years.items():
        if len(own) < fewest:
            task = "A trend" if fewest < FEWEST_YEARS else "A forecast"
            has = f"{label!r} has" if len(years) > 1 else "these have"
            raise DataError(
                f"{task} needs at least {fewest} {time}s with data to learn the trend and its "
                f"noise, and {has} {len(own)}. Select more {time}s."
            )
    if len(set.intersection(*years.values())) < min(fewest, 2):
        spans = "; ".join(f"{label} has {runs(sorted(own))}" for label, own in years.items())
        raise DataError(
            f"The groups' {time}s do not overlap, so they cannot share a trend: {spans}. They "
            f"need at least two {time}s in common. Fit them one by one."
        )


def with_one_open_class(data: MortalityData) -> tuple[MortalityData, list[str]]:
    """The other age groups must agree already."""
    schedules, notes = data.schedules(), []
    if len(lasts := {int(s.age[-1]) for s in schedules}) > 1 and all(
        np.isinf(one.width[-1]) for one in schedules
    ):
        data = data.close_at(min(lasts))
        schedules = data.schedules()
        notes.append(f"The open class differs, so all ages from {min(lasts)} are pooled.")
    first = schedules[0]
    for one in schedules:
        if not (np.array_equal(one.age, first.age) and np.array_equal(one.width, first.width)):
            raise DataError(
                f"This needs the same age groups throughout, and those of {one.label} differ from "
                f"those of {first.label}. Select the {data.time_name}s or the ages that agree."
            )
    return data, notes


def _on_one_grid(data: MortalityData) -> tuple[MortalityData, list[str]]:
    data, notes = with_one_open_class(data)
    schedules = data.schedules()
    first, seen, label = schedules[0], dict[str, np.ndarray](), group_labeller(data)
    for one in schedules:
        seen[label(one)] = one.observed | seen.get(label(one), False)
    if not len(shared := first.age[np.all(list(seen.values()), axis=0)]):
        raise DataError("The groups have no ages in common. Fit them one by one.")
    if (shared[0], shared[-1]) != (first.age[0], first.age[-1]):
        data = data.sel(age=slice(int(shared[0]), int(shared[-1])))
        notes.append(f"Only ages {shared[0]}-{shared[-1]} have data in every group, and are used.")
    return data, notes


def person_years(schedule: Schedule) -> np.ndarray:
    """The exposures, or else those at which the schedule's deaths have its life table's rates."""
    if schedule.exposure is not None:
        return schedule.exposure
    table = TableBuilder(smooth=False).table(schedule)
    with np.errstate(all="ignore"):
        scale = np.nansum(schedule.counts) / np.nansum(table["dx"][schedule.observed])
        implied = schedule.counts / table["mx"]
    return np.where(np.isfinite(implied) & (implied > 0), implied, scale * table["Lx"])
