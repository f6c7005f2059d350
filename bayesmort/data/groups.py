"""The schedules in a set of data, as the models take them: by year or by group."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import MortalityData
from bayesmort.data.schedule import Schedule
from bayesmort.data.selection import GROUP as GROUP
from bayesmort.data.selection import runs
from bayesmort.errors import DataError


def group_schedules(data: MortalityData) -> dict[str, Schedule]:
    """Each group's schedule, by its label."""
    if len(data.years) > 1:
        time = data.time_name
        raise DataError(
            f"Groups are compared within one {time}, and the data hold {runs(data.years)}. "
            f"Choose one with data.sel({time}=...)."
        )
    label = group_labeller(data)
    return {label(one): one for one in data.schedules()}


def group_labeller(data: MortalityData) -> Callable[[Schedule], str]:
    """What names a schedule by whichever of population and sex tells these data's groups apart."""
    pattern = "{0}" if len(data.sexes) == 1 else "{1}" if len(data.populations) == 1 else "{0}, {1}"
    return lambda one: pattern.format(one.population, one.sex)


def schedules_at(data: MortalityData, places: pd.DataFrame) -> list[Schedule]:
    """One for each row of labels. A year that the data lack has the group's last exposures."""
    if not len(places.columns):
        return data.schedules()[:1]
    label, time = group_labeller(data), data.time_name
    known = {(label(one), one.year): one for one in data.schedules()}
    last = {group: one for (group, _), one in known.items()}
    groups = map(", ".join, places.drop(columns=time, errors="ignore").to_numpy(str))
    years = places[time].tolist() if time in places else [next(iter(known))[1]] * len(places)

    def found(group: str, year: int | None) -> Schedule:
        if (group, year) in known:
            return known[group, year]
        unknown = np.full(len(last[group].age), np.nan)
        return replace(last[group], year=year, period_length=1, deaths=unknown, stand_in=None)

    return [
        found(group or next(iter(last)), year) for group, year in zip(groups, years, strict=True)
    ]


def split_groups(data: MortalityData) -> dict[str, MortalityData]:
    """All the years of each group, by its label."""
    label = group_labeller(data)
    lasts = {label(one): one for one in data.schedules()}
    if len(lasts) == 1:
        return dict.fromkeys(lasts, data)
    return {name: data.sel(population=one.population, sex=one.sex) for name, one in lasts.items()}


def yearly_schedules(data: MortalityData) -> list[Schedule]:
    """The schedules of data that hold one population and one sex."""
    for axis, labels in (("population", data.populations), ("sex", data.sexes)):
        if len(labels) > 1:
            raise DataError(
                f"The data hold more than one {axis}: {', '.join(map(str, labels))}. "
                f"Choose one with --{axis} or data.sel({axis}=...), or fit them all as a batch."
            )
    return data.schedules()


def single_schedule(data: MortalityData) -> Schedule:
    first, *others = yearly_schedules(data)
    if others:
        raise DataError(
            f"This takes one {data.time_name}, and the data run from {first.year} to "
            f"{others[-1].year}. Choose one with data.sel({data.time_name}=...)."
        )
    return first


def runs_past(data: MortalityData, age: int) -> bool:
    """Whether every schedule has a group that starts at `age`, and an open class after it."""
    return all(age in one.age[:-1] and np.isinf(one.width[-1]) for one in data.schedules())


def require_data(data: object) -> None:
    if not isinstance(data, MortalityData):
        raise DataError(
            f"Expected MortalityData, not {type(data).__name__}. "
            "Use bm.read(path) or bm.MortalityData.from_frame(table)."
        )


def schedule_labels(data: MortalityData) -> pd.DataFrame:
    """A row for each schedule, with those of population, sex and year that tell them apart."""
    return data._labels


def describe_data(data: MortalityData) -> str:
    """'DNK, male, 2010', or '21 populations, female, 1970-2000'."""
    return data._description() or "one population"


def closed_rates(data: MortalityData) -> xr.DataArray:
    """The rates of `data.life_table()`, without any open class."""
    table = data.life_table()
    rates = table["mx"].where(table["qx"] < 1)
    has_open = any(np.isinf(schedule.width[-1]) for schedule in data.schedules())
    return rates.isel(age=slice(-1)) if has_open else rates
