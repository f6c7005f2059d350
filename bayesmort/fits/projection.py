"""What every forecast can do, whatever its model."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.cells import group_edges
from bayesmort.data import MortalityData
from bayesmort.data.cells import UNNAMED
from bayesmort.data.groups import GROUP, describe_data, group_labeller, require_data
from bayesmort.data.schedule import Schedule
from bayesmort.data.selection import runs
from bayesmort.data.surface import NO_EXPOSURES
from bayesmort.demography.life_table import life_table_from_rates
from bayesmort.demography.lifespans import AgesAtDeath
from bayesmort.errors import DataError
from bayesmort.fits.age_structure import AgeStructure, sums_between
from bayesmort.fits.cohort_table import cohort_ages, cohort_columns
from bayesmort.fits.excess import Expected, excess_deaths
from bayesmort.fits.over_time import OverTime
from bayesmort.fits.support import flagged
from bayesmort.util.checks import whole_number
from bayesmort.util.summaries import SAMPLE_DIMS, describe, with_interval

# Some draws of the fitted years, and the observed rates of any years before those.
HISTORY, EARLIER = "history", "earlier"
_MOST_GROUPS_IN_WORDS = 6


class Projection(OverTime):
    """A forecast. It reads and saves like a fit, and has the checks of its fit.

    Example:
        >>> old = bm.example("denmark").sel(sex="male", age=slice(60, None))
        >>> fit = bm.TimeSmoothed(bm.Gompertz()).fit(old.sel(year=slice(2005, 2010)), seed=1)
        >>> forecast = fit.forecast(12)
    """

    def life_table(
        self, *, ages: Sequence[int] | None = None, cohort: int | None = None
    ) -> xr.Dataset:
        """mx, qx, ax, lx, dx, Lx, Tx and ex for each draw and each year, at radix 100,000.

        Args:
            ages: The first age of each group, as for the fit.
            cohort: A year of birth, for that cohort's table in place of the years'. Age x has the
                rate of the year `cohort` + x, fitted or forecast. The table starts at the first
                age that has one, and the forecast must reach the cohort's age 100.

        Example:
            >>> int(forecast.life_table(cohort=1920)["age"].min())
            85
        """
        if cohort is None:
            return super().life_table(**{} if ages is None else {"ages": ages})  # type: ignore[safe-super]
        if ages is not None:
            raise DataError("A cohort's table has single ages. Leave ages= out.")
        return self._cohort_table(whole_number("cohort", cohort, 0))

    def excess_deaths(self, data: MortalityData, *, seed: int = 0) -> xr.DataArray:
        """Observed minus expected deaths by year and age, for each draw.

        Each draw takes new deaths at the forecast's rates and the data's exposures, so sums over
        ages or years have intervals that include the noise of the counts. The coordinates
        `observed` and `expected` hold the deaths and their mean forecast.

        The result has the age groups that both the data and the forecast can form, and
        `attrs["notes"]` says what that took.

        Args:
            data: Later deaths with exposures or persons at risk. Years, groups and ages that the
                forecast does not have are left out.
            seed: For the noise of the counts.

        Example:
            >>> forecast.excess_deaths(old)["year"].values.tolist()
            [2011, 2012]
        """
        require_data(data)
        schedules = self._comparable(data)
        places = pd.DataFrame([self._place_of(one) for one in schedules])
        pairs = [(one, self._expected_of(one)) for one in schedules]
        return excess_deaths(pairs, places, self._posterior, self._generator(seed, 6))

    @cached_property
    def _groups(self) -> dict[tuple[str, str], Schedule]:
        """The last schedule of each population and sex."""
        return {(one.population, one.sex): one for one in self.data.schedules()}

    def _group_of(self, schedule: Schedule) -> Schedule | None:
        if len(names := self.data.populations) == 1 and UNNAMED in (schedule.population, *names):
            return self._groups.get((names[0], schedule.sex))
        return self._groups.get((schedule.population, schedule.sex))

    def _place_of(self, schedule: Schedule) -> dict[str, Any]:
        own = self._group_of(schedule) or schedule
        known = {"population": own.population, "sex": own.sex, self.data.time_name: schedule.year}
        known[GROUP] = group_labeller(self.data)(own)
        return {dim: known[dim] for dim in self._places}

    def _tables_of(self, schedule: Schedule) -> list[AgesAtDeath]:
        """The period table of each year that a later schedule holds."""
        place = self._place_of(schedule)
        return [self._lifespans(place | {self.data.time_name: year}) for year in schedule._years]

    def _rates_for(self, schedule: Schedule, table: AgesAtDeath) -> np.ndarray:
        """Over (draw, the schedule's age groups), from a period table of its group."""
        edges = group_edges(schedule)
        if len(odd := np.setdiff1d(edges[np.isfinite(edges)], table.groups)):
            raise DataError(
                f"An age group of {schedule.label} starts or ends at {odd[0]:.0f}, and none of the "
                "forecast's does. Give data in the age groups that were fitted."
            )
        at = np.searchsorted(table.start, edges)
        with np.errstate(all="ignore"):
            return sums_between(table.deaths, at) / sums_between(table.person_years, at)

    def _expected_of(self, later: Schedule) -> Expected:
        group = self._group_of(later) or later
        past = [
            one
            for one in self.data.schedules()
            if (one.population, one.sex) == (group.population, group.sex) and one.observed.any()
        ]
        # Ages at the start that no year has observed are in no life table.
        past = [one._from_age(self._first_age) for one in past]
        rates = [self._rates_for(past[-1], table) for table in self._tables_of(later)]
        structure = AgeStructure.of(past, self.data.time_name == "cohort")
        has_exposures = NO_EXPOSURES not in self.notes
        return Expected(past[-1], np.mean(rates, axis=0), structure if has_exposures else None)

    def _comparable(self, data: MortalityData) -> list[Schedule]:
        """The schedules of later data that this forecast has all years of."""
        time, years = self.data.time_name, self._places[self.data.time_name]
        found = [
            one
            for one in data.schedules()
            if one._years and set(one._years) <= set(years) and self._group_of(one)
        ]
        if data.time_name != time or not found:
            raise DataError(
                f"The forecast is of {describe_data(self.data)}, for the {time}s {runs(years)}. "
                f"These data have nothing of that: {describe_data(data)}."
            )
        if len({one.population for one in found}) > len(self.data.populations):
            raise DataError("The forecast is of one population. Select it in these data too.")
        return found

    @cached_property
    def _past(self) -> Self | None:
        """The fitted years, as far as this forecast has kept them."""
        if HISTORY not in self.trace:
            return None
        return self._with_posterior(self.trace[HISTORY].to_dataset())

    def _cohort_table(self, cohort: int) -> xr.Dataset:
        if (time := self.data.time_name) != "year":
            raise DataError("These data are by cohort already. Leave cohort= out.")
        sources = [self._earlier_years, self._past._places[time] if self._past else []]
        # A fitted period gives its rates to each of its years.
        labels = {year: year for year in [*sources[0], *self._places[time]]}
        labels |= {y: at for y, at in self._periods.labels_by_year().items() if at in sources[1]}
        years = sorted(labels)
        ages, tables = cohort_ages(cohort, years, self._first_age), []
        # After age 100, the forecast's last year stands in for any later one.
        needed = np.array([labels[year] for year in np.minimum(cohort + ages, years[-1]).tolist()])
        draws = self._posterior
        for one in self._groups.values():
            columns = cohort_columns(self._tables_by_year(one), needed, ages, one.sex)
            shape, dims = (*(draws.sizes[d] for d in SAMPLE_DIMS), -1), (*SAMPLE_DIMS, "age")
            table = xr.Dataset({name: (dims, x.reshape(shape)) for name, x in columns.items()})
            place = {dim: [label] for dim, label in self._place_of(one).items() if dim != time}
            tables.append(table.assign_coords(age=ages).expand_dims(place))
        found = xr.merge(tables, join="outer", compat="no_conflicts").transpose(*SAMPLE_DIMS, ...)
        found = found.assign_coords({dim: draws[dim] for dim in SAMPLE_DIMS} | {"cohort": cohort})
        note = f"Ages {ages[0]}-{ages[-1]}+, with forecast rates from {self._places[time][0]} on."
        return flagged(found, self._caution).assign_attrs(notes=note)

    @property
    def _earlier_years(self) -> list[int]:
        return np.array(self.trace[EARLIER]["year"]).tolist() if EARLIER in self.trace else []

    def _tables_by_year(self, group: Schedule) -> Callable[[int], AgesAtDeath]:
        """The function from a year to this group's period table, with the forecast's draws."""
        count = self._posterior.sizes["chain"] * self._posterior.sizes["draw"]

        @lru_cache(maxsize=1)
        def table_in(year: int) -> AgesAtDeath:
            place = self._place_of(group) | {"year": year}
            if year in self._places["year"]:
                return self._lifespans(place)
            if self._past is None or year in self._earlier_years:
                label = group_labeller(self.data)(group)
                rates = self.trace[EARLIER].to_dataset()["mx"].sel(group=label, year=year).values
                columns = life_table_from_rates(rates[None], group.age, group.width, group.sex)
                return AgesAtDeath.of_table(columns, group.age, group.width)
            # Fewer draws of the past are kept, so each serves several of the forecast's.
            table = self._past._lifespans(place)
            return table.with_draws(np.arange(count) * len(table.deaths) // count)

        return table_in

    def _fans(self, ages: Sequence[int]) -> dict[str, xr.Dataset]:
        future = {"Forecast": super()._fans(ages)["Fit"]}
        return future if self._past is None else OverTime._fans(self._past, ages) | future

    def _title(self) -> str:
        return f"Forecast to {self._places[self.data.time_name][-1]} from {super()._title()}"

    def _findings(self) -> list[str]:
        time, name = self.data.time_name, f"e{self._first_age}"
        last = self._places[time][-1]
        found = [f"This is a forecast to {last}, from data up to {self.data._last_year}."]
        if 1 < len(self._groups) <= _MOST_GROUPS_IN_WORDS:
            draws, label = self._posterior.sel({time: [last]}), group_labeller(self.data)
            years = self._measures_from(draws, [self._first_age])[name]
            start = f"age {self._first_age}" if self._first_age else "birth"
            for one in self._groups.values():
                own = describe(years.sel(self._place_of(one) | {time: last}).values)
                text = with_interval(own["mean"], own["lower95"], own["upper95"], " years")
                sentence = f"Life expectancy at {start} in {last} ({label(one)})"
                found += [f"{sentence} is {text}."] * bool(np.isfinite(own["mean"]))
        return found + super()._findings()
