"""The observed life expectancy of each schedule, to be set beside a fit's."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bayesmort.core.cells import Cells
from bayesmort.data import MortalityData
from bayesmort.data.observed_tables import TableBuilder
from bayesmort.data.rates.by_age import life_table_columns
from bayesmort.data.rates.measures import measures
from bayesmort.data.rates.rates import Rates
from bayesmort.data.rates.support import flagged
from bayesmort.data.schedule import Schedule
from bayesmort.demography.measures import RETIREMENT_AGE
from bayesmort.errors import DataError
from bayesmort.fits.adequacy import replicates_for
from bayesmort.util.summaries import SAMPLE_DIMS

_CURVES_DRAWN = 200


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


def mean_expectancies(rates: Rates, cells: Cells, ages: Sequence[int]) -> np.ndarray:
    """Over (observed schedule, age)."""
    names = [f"e{age}" for age in ages]
    # A lone schedule's agree with its printed measures. Many take too long for all draws.
    if len(rates.rows) == 1 and set(names) <= set(found := measures(rates)):
        return np.array([[float(found[name].mean()) for name in names]])
    rates = rates.thinned(replicates_for(len(cells.deaths)))
    if rates.curve_from is None:
        found = rates.map(lambda tables: {f"e{age}": tables.expectancy(age) for age in ages})
    else:
        table = life_table_columns(rates.thinned(_CURVES_DRAWN), ages).draws()
        found = table["ex"].assign_coords(age=names).to_dataset("age")
    means = flagged(found, rates).mean(SAMPLE_DIMS).to_dataarray()
    return np.array([means.sel(cells.place(index)).values for index in cells.observed])


def at_ages(schedule: Schedule, values: np.ndarray, ages: Sequence[int]) -> list[float]:
    """NaN at an age where no group starts."""
    by_age = dict(zip(schedule.age.tolist(), values.tolist(), strict=True))
    return [by_age.get(age, np.nan) for age in ages]


def _observed(builder: TableBuilder, schedule: Schedule, ages: Sequence[int]) -> list[float]:
    try:
        return at_ages(schedule, builder.table(schedule)["ex"], ages)
    except DataError:  # Deaths alone, and not of all ages.
        return [np.nan] * len(ages)
