"""The observed life expectancy of each schedule, to be set beside a fit's."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bayesmort.core.cells import Cells
from bayesmort.data import MortalityData
from bayesmort.data.observed_tables import TableBuilder
from bayesmort.data.schedule import Schedule
from bayesmort.demography.lifespans import AgesAtDeath
from bayesmort.demography.measures import RETIREMENT_AGE
from bayesmort.errors import DataError

EVERY_AGE = np.arange(111)
LAST_AGE_THAT_MATTERS = 100


def expectancy_by_age(table: AgesAtDeath) -> dict[str, np.ndarray]:
    """`ex` at `EVERY_AGE`, with NaN where none of the table's groups starts."""
    at = np.minimum(np.searchsorted(table.start, EVERY_AGE), len(table.start) - 1)
    return {"ex": np.where(np.isin(EVERY_AGE, table.groups), table.expectancy[..., at], np.nan)}


def observed_and_fitted(
    data: MortalityData, cells: Cells, fitted: Callable[[Sequence[int]], np.ndarray]
) -> pd.DataFrame:
    """At the first age and at 65. `fitted` gives its values over (observed schedule, age).

    The observed ones are NaN where the data stop before an open class.
    """
    schedules = [cells.schedules[index] for index in cells.observed]
    first = max(int(one.trimmed().age[0]) for one in schedules)
    ages = sorted({first, max(first, RETIREMENT_AGE)})
    builder = TableBuilder(is_cohort=data.time_name == "cohort")
    observed, estimates = (
        np.array([_observed(builder, one, ages) for one in schedules]),
        fitted(ages),
    )
    columns: dict[str, np.ndarray] = {}
    for column, age in enumerate(ages):
        columns |= {f"e{age}_observed": observed[:, column], f"e{age}_fitted": estimates[:, column]}
    labels = cells.labels.take(list(cells.observed))
    index = labels.set_index(list(labels)).index if len(labels.columns) else None
    return pd.DataFrame(columns, index)


def at_ages(schedule: Schedule, values: np.ndarray, ages: Sequence[int]) -> list[float]:
    """NaN at an age where no group starts."""
    by_age = dict(zip(schedule.age.tolist(), values.tolist(), strict=True))
    return [by_age.get(age, np.nan) for age in ages]


def _observed(builder: TableBuilder, schedule: Schedule, ages: Sequence[int]) -> list[float]:
    try:
        return at_ages(schedule, builder.table(schedule)["ex"], ages)
    except DataError:  # Deaths alone, and not of all ages.
        return [np.nan] * len(ages)
