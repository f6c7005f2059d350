"""Several populations' deaths and exposures on one grid of years and age groups."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.core.cells import Cells, group_timing
from bayesmort.core.likelihoods import LIKELIHOODS, Likelihood
from bayesmort.data import MortalityData
from bayesmort.data.periods import Periods
from bayesmort.data.schedule import Schedule
from bayesmort.data.selection import some
from bayesmort.data.suppressed import WIDEST
from bayesmort.errors import DataError

FEWEST_POPULATIONS = 3


@dataclass(frozen=True, eq=False)
class Panel:
    """The counts run over (population, year, age), and are zero where missing.

    A cell has between `fewest` and `fewest + spare` deaths; where that is a range, `deaths` is a
    stand-in. `exposure` is always person-years. `at_risk` is there if the likelihood is binomial.
    """

    populations: tuple[str, ...]
    sex: str
    time_name: str
    periods: Periods
    age: np.ndarray
    width: np.ndarray
    deaths: np.ndarray
    exposure: np.ndarray
    notes: tuple[str, ...]
    fewest: np.ndarray
    spare: np.ndarray
    at_risk: np.ndarray | None = None

    @property
    def year(self) -> np.ndarray:
        return self.periods.first

    @property
    def likelihood(self) -> Likelihood:
        return LIKELIHOODS["poisson" if self.at_risk is None else "binomial"]

    @property
    def has_data(self) -> np.ndarray:
        return self.exposure.any(axis=(1, 2))

    @cached_property
    def timing(self) -> np.ndarray:
        """The `group_timing` of every cell: its width, and a(x)."""
        by_schedule = np.array([group_timing(one) for one in self.cells.schedules])
        return by_schedule.swapaxes(0, 1).reshape(2, *self.deaths.shape)

    def without(self, population: int) -> Panel:
        kept = (np.arange(len(self.populations)) != population)[:, None, None]
        counts = {n: v for n, v in vars(self).items() if np.ndim(v) == self.deaths.ndim}
        return replace(self, **{name: values * kept for name, values in counts.items()})

    @property
    def coords(self) -> dict[str, np.ndarray]:
        names = np.array(self.populations, dtype=object)
        return {"population": names, self.time_name: self.year, "age": self.age}

    @cached_property
    def cells(self) -> Cells:
        """A schedule for each population and year."""
        keys = list(product(self.populations, self.year.tolist()))
        hidden, known = self.spare > 0, (self.exposure > 0) & (self.spare == 0)
        arrays = {"deaths": np.where(known, self.deaths, np.nan), "exposure": self.exposure}
        if hidden.any():
            limits = {"deaths_min": self.fewest, "deaths_max": self.fewest + self.spare}
            limits["stand_in"] = self.deaths
            arrays |= {name: np.where(hidden, values, np.nan) for name, values in limits.items()}
        if self.at_risk is not None:
            arrays["at_risk"] = self.at_risk
        schedules = []
        for (name, year), at in zip(keys, np.ndindex(known.shape[:2]), strict=True):
            own: dict[str, Any] = {n: values[at] for n, values in arrays.items()}
            own["period_length"] = int(self.periods.length[at[1]])
            schedules.append(Schedule(name, self.sex, year, self.age, self.width, **own))
        labels = pd.DataFrame(keys, columns=["population", self.time_name])
        return Cells.of(self.likelihood, schedules, labels)

    @property
    def observed_rates(self) -> np.ndarray:
        return self.deaths / np.where(
            (self.exposure > 0) & (self.spare == 0), self.exposure, np.nan
        )


def align(data: MortalityData, likelihood: str | None = None, extra: tuple[str, ...] = ()) -> Panel:
    """The data as a panel, finer age groups merged into the coarser ones that contain them.

    The `extra` populations come last, and have no data.
    """
    _check_usable(data)
    schedules, populations = data.schedules(), (*data.populations, *extra)
    rows = {name: row for row, name in enumerate(populations)}
    edges = _common_edges(schedules)
    periods = Periods.of(schedules)
    year = periods.first
    counts = np.zeros((5, len(populations), len(year), len(edges) - 1))
    deaths, exposure, fewest, most, at_risk = counts
    merged = incomplete = 0
    for schedule in schedules:
        assert schedule.exposure is not None
        group = np.searchsorted(edges, schedule.age, side="right") - 1
        # Nobody at risk adds nothing to a group, whereas an unknown count makes it unknown.
        known = schedule.observed | (schedule.exposure == 0)
        whole = np.bincount(group, ~known, len(edges) - 1) == 0
        whole &= (edges[:-1] >= schedule.age[0]) & (edges[1:] <= _end(schedule))
        used = schedule.observed & whole[group]
        row = rows[schedule.population], np.searchsorted(year, schedule.year or 0)
        own = [schedule.counts, schedule.exposure, *schedule.limits()]
        if likelihood == "binomial":
            own.append(_persons(schedule, group))
        for total, values in zip(counts, own, strict=False):
            np.add.at(total[row], group[used], values[used])
        merged += len(group) - len(set(group.tolist()))
        incomplete += int((schedule.observed & ~used).sum())
    if (most - fewest).max() > WIDEST:
        raise DataError("A merged age group holds too many suppressed counts. Use like age groups.")
    if likelihood == "binomial":  # It has no term for an open class.
        counts[..., np.isinf(edges[1:])] = 0.0
    _check_counts(populations, deaths, exposure)

    notes = []
    if empty := _without_data(populations, exposure):
        notes.append(
            f"{len(empty)} population(s) have no data, and their results are predictions from the "
            f"others: {some(empty)}."
        )
    if merged:
        starts = ", ".join(f"{edge:.0f}" for edge in edges[:-1])
        notes.append(f"The age groups differ and were merged into those that start at {starts}.")
    if incomplete:
        notes.append(f"{incomplete} cells cover only part of a merged age group and are not used.")
    if not data.years:
        notes.append(f"The data state no {data.time_name}; results are labelled 0.")
    return Panel(
        populations,
        data.sexes[0],
        data.time_name,
        periods,
        edges[:-1].astype(int),
        np.diff(edges),
        deaths,
        exposure,
        tuple(notes),
        fewest,
        most - fewest,
        at_risk if likelihood == "binomial" else None,
    )


def _persons(schedule: Schedule, group: np.ndarray) -> np.ndarray:
    if schedule.at_risk is None and not schedule.observed.any():
        return np.zeros(len(group))
    if schedule.at_risk is None or len(set(group.tolist())) < len(group):
        raise DataError(
            "The binomial likelihood needs the persons at risk of every population, in the same "
            f"age groups, and {schedule.label} differs. Choose likelihood='poisson'."
        )
    return np.nan_to_num(schedule.at_risk)


def _check_usable(data: MortalityData) -> None:
    if len(data.populations) < FEWEST_POPULATIONS:
        raise DataError(
            f"A latent distribution needs at least three populations, and the data hold "
            f"{len(data.populations)}: {', '.join(data.populations)}. Give a folder of "
            "countries, or a table with a population column."
        )
    if len(data.sexes) > 1:
        raise DataError(
            f"The data hold more than one sex: {', '.join(data.sexes)}. "
            "Choose one with --sex or data.sel(sex=...)."
        )
    if not data.has_exposure:
        raise DataError(
            "The latent model weighs each population by its size, so it needs deaths and "
            "exposures for all of them. Add the exposures; rates or life tables are not enough."
        )


def _without_data(populations: tuple[str, ...], exposure: np.ndarray) -> list[str]:
    return [name for name, cells in zip(populations, exposure, strict=True) if not cells.any()]


def _check_counts(populations: tuple[str, ...], deaths: np.ndarray, exposure: np.ndarray) -> None:
    empty = _without_data(populations, exposure)
    if len(populations) - len(empty) < FEWEST_POPULATIONS:
        raise DataError(
            f"Every chosen cell is missing or has zero exposure for {some(empty)}. Choose "
            "other years or ages, or keep three or more other populations with "
            "data.sel(population=[...])."
        )
    if (exposure > 0).sum(0).max() < FEWEST_POPULATIONS:
        raise DataError(
            "No age and year is observed in three populations, so they cannot be compared. "
            "Choose populations whose years and ages overlap."
        )
    if not deaths.any():
        raise DataError("The data hold no deaths, so there is nothing to fit.")


def _end(schedule: Schedule) -> float:
    return float(schedule.age[-1] + schedule.width[-1])


def _common_edges(schedules: list[Schedule]) -> np.ndarray:
    """The boundaries of the groups that lie inside no other, which must not overlap."""
    layouts = {(*schedule.age.tolist(), _end(schedule)): schedule for schedule in schedules}
    groups = {group: schedule for edges, schedule in layouts.items() for group in pairwise(edges)}
    widest = sorted(
        (start, end)
        for start, end in groups
        if sum(low <= start and end <= high for low, high in groups) == 1
    )
    for first, second in pairwise(widest):
        if second[0] < first[1]:
            raise DataError(
                f"The age groups cannot be aligned: {_name(*first)} of {groups[first].label} "
                f"overlap {_name(*second)} of {groups[second].label}, and neither group contains "
                "the other. Regroup the ages to shared boundaries, or leave one population out."
            )
    return np.unique(np.array(widest, dtype=float))


def _name(start: float, end: float) -> str:
    return f"ages {start}+" if np.isinf(end) else f"ages {start}-{end - 1:.0f}"
