"""A birth cohort's life table, from the period rates of the years in which it has each age."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import xarray as xr

from bayesmort.data.cautions import with_caution
from bayesmort.data.periods import Periods
from bayesmort.data.rates.measures import FOLLOWED_TO
from bayesmort.data.rates.rates import Rates
from bayesmort.data.rates.support import flagged
from bayesmort.data.selection import GROUP, runs
from bayesmort.demography.life_table import COLUMNS, OPEN_AGE, life_table_from_rates
from bayesmort.demography.lifespans import AgesAtDeath
from bayesmort.errors import DataError


def cohort_table(
    cohort: int, future: Rates, past: Rates | None, earlier: xr.DataArray | None
) -> xr.Dataset:
    """`earlier` has the observed rates of any years before the fitted ones."""
    if future.time_name != "year":
        raise DataError("These data are by cohort already. Leave cohort= out.")
    labels = {year: year for year in future.labels["year"].tolist()}
    if earlier is not None:
        labels |= {year: year for year in earlier["year"].values.tolist()}
    if past is not None:  # A fitted period gives its rates to each of its years.
        labels |= Periods.of(past.schedules).labels_by_year()
    years = sorted(labels)
    ages = _cohort_ages(cohort, years, future.first_age)
    # After age 100, the forecast's last year stands in for any later one.
    needed = [labels[year] for year in np.minimum(cohort + ages, years[-1]).tolist()]
    groups = future.in_year(None)

    @lru_cache(maxsize=1)
    def table_in(number: int, year: int) -> AgesAtDeath:
        place, like = groups.place(number) | {"year": year}, groups.schedules[number]
        if year in future.labels["year"]:
            return future.at(place).lifespans()
        if earlier is not None and year in earlier["year"]:
            rates = earlier.sel(year=year, group=place.get(GROUP, like.population)).values
            columns = life_table_from_rates(rates[None], like.age, like.width, like.sex)
            return AgesAtDeath.of_table(columns, like.age, like.width)
        assert past is not None
        # Fewer draws of the past are kept, so each serves several of the forecast's.
        draws = np.arange(future.count) * past.count // future.count
        return past.at(place).lifespans().with_draws(draws)

    width = np.append(np.ones(len(ages) - 1), np.inf)
    tables = []
    for number, like in enumerate(groups.schedules):
        pairs = zip(needed, ages.tolist(), strict=True)
        rates = [_rate(table_in(number, year), age, age == ages[-1]) for year, age in pairs]
        by_age = np.stack(np.broadcast_arrays(*rates), axis=-1)
        tables.append(life_table_from_rates(by_age, ages, width, like.sex))
    shape = (len(future.chain), len(future.draw), len(tables), len(ages))
    values = {name: np.stack([x[name] for x in tables], 1).reshape(shape) for name in COLUMNS}
    found = groups.labelled(values, ages).squeeze("year", drop=True).assign_coords(cohort=cohort)
    note = f"Ages {ages[0]}-{ages[-1]}+, with forecast rates from {future.labels['year'][0]} on."
    return with_caution(flagged(found, future)).assign_attrs(notes=note)


def _cohort_ages(cohort: int, years: Sequence[int], first_age: int) -> np.ndarray:
    """From the first age that the cohort has within these years."""
    ages = np.arange(max(first_age, years[0] - cohort), OPEN_AGE + 1)
    if not len(ages) or ages[0] >= FOLLOWED_TO:
        raise DataError(f"Those born in {cohort} are past age {FOLLOWED_TO} by {years[0]}.")
    if (needed := cohort + FOLLOWED_TO) > years[-1]:
        raise DataError(
            f"Those born in {cohort} have to be followed to age {FOLLOWED_TO} in {needed}, and "
            f"the forecast ends in {years[-1]}. Forecast {needed - years[-1]} more years."
        )
    if len(lacking := np.setdiff1d(cohort + ages[ages <= FOLLOWED_TO], years)):
        raise DataError(f"Those born in {cohort} need rates for {runs(lacking.tolist())}.")
    return ages


def _rate(table: AgesAtDeath, age: int, is_open: bool) -> np.ndarray:
    step = int(np.searchsorted(table.start, age, side="right")) - 1
    steps = slice(step, None if is_open else step + 1)
    with np.errstate(all="ignore"):
        return table.deaths[:, steps].sum(-1) / table.person_years[:, steps].sum(-1)
