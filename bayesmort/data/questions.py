"""What can be asked of any life tables, whether observed, fitted or forecast."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from numbers import Real

import numpy as np
import xarray as xr

from bayesmort.data.cautions import with_caution
from bayesmort.data.selection import runs
from bayesmort.demography import actuarial
from bayesmort.demography.lifespans import AgesAtDeath
from bayesmort.demography.measures import RETIREMENT_AGE, dying_by, measure_named, measures_of
from bayesmort.errors import DataError
from bayesmort.util.checks import whole_number

type Compute = Callable[[AgesAtDeath], dict[str, np.ndarray]]

UNDEFINED = "undefined"
OLDEST = 130
# A cohort has to be followed to this age. After that, the last year's rates may stand in.
FOLLOWED_TO = 100


class LifeTables(ABC):
    """Each answer has the dimensions of `measures()`, and a value for each draw."""

    __slots__ = ()

    def probability_of_dying(self, start: int, end: int) -> xr.DataArray:
        """The chance that a person aged exactly `start` dies before age `end`.

        Args:
            start, end: Exact ages.

        Example:
            >>> men = bm.example("denmark").sel(sex="male", year=2010)
            >>> round(float(men.probability_of_dying(15, 60).mean()), 2)
            0.1
        """
        whole_number("start", start, 0, OLDEST - 1)
        name = f"{whole_number('end', end, start + 1, OLDEST) - start}q{start}"

        def compute(table: AgesAtDeath) -> dict[str, np.ndarray]:
            require_ages([start], table)
            return {name: dying_by(end, table.from_age(start))[..., 0]}

        return self._answer(self._over_lifespans(compute)[name], end)

    def annuity(
        self,
        age: int,
        interest: float,
        *,
        term: int | None = None,
        deferral: int = 0,
        cohort: int | None = None,
    ) -> xr.DataArray:
        """The present value of 1 at the start of each year for as long as a person lives.

        Args:
            age: The person's exact age.
            interest: The yearly rate, as 0.03 for 3%.
            term: The most payments. By default they last for life.
            deferral: The years before the first payment.
            cohort: A year of birth. Age x then has the rates of the year `cohort` + x. Without it,
                each year has a value of its own, from its period table.

        Example:
            >>> men = bm.example("denmark").sel(sex="male", year=2010)
            >>> round(float(men.annuity(65, interest=0.03).mean()), 1)
            13.2
        """
        value = partial(actuarial.annuity_due, interest=interest, deferral=deferral, term=term)
        return self._valued("annuity", value, age, cohort)

    def assurance(
        self,
        age: int,
        interest: float,
        *,
        term: int | None = None,
        deferral: int = 0,
        cohort: int | None = None,
    ) -> xr.DataArray:
        """The present value of 1 at the end of the year of death.

        Args:
            age, interest, cohort: As for `annuity`.
            term: The years of cover. By default it lasts for life.
            deferral: The years before the cover starts.

        Example:
            >>> men = bm.example("denmark").sel(sex="male", year=2010)
            >>> round(float(men.assurance(65, interest=0.03).mean()), 2)
            0.62
        """
        value = partial(actuarial.assurance, interest=interest, deferral=deferral, term=term)
        return self._valued("assurance", value, age, cohort)

    @abstractmethod
    def _over_lifespans(self, compute: Compute, ages: np.ndarray | None = None) -> xr.Dataset:
        """Labels what `compute` gives for every schedule, which may have a last axis of `ages`."""

    def _answer(self, values: xr.DataArray, last_age: int) -> xr.DataArray:
        """With what a reader should know of a result that needs the rates up to this age."""
        return explained(values.to_dataset())[values.name]

    def _valued(
        self, name: str, value: partial[np.ndarray], age: int, cohort: int | None
    ) -> xr.DataArray:
        interest, term, deferral = (value.keywords[k] for k in ("interest", "term", "deferral"))
        if (
            isinstance(interest, bool)
            or not isinstance(interest, Real)
            or not -0.1 < float(interest) < 1
        ):
            raise DataError(f"interest is a yearly rate such as 0.03 for 3%, not {interest!r}.")
        start = whole_number("age", age, 0, OLDEST - 1)
        first = start + whole_number("deferral", deferral, 0, OLDEST)
        end = OLDEST if term is None else min(first + whole_number("term", term, 1, 1000), OLDEST)
        ages = np.arange(start, end)

        def survival(table: AgesAtDeath) -> np.ndarray:
            if age < table.first_age:
                raise DataError(f"The life table starts at age {table.first_age:.0f}, not {age}.")
            return actuarial.yearly_survival(table, ages)

        with np.errstate(all="ignore"):
            if cohort is None:
                found = self._over_lifespans(lambda table: {name: value(survival(table))})[name]
            else:
                px = self._over_lifespans(lambda table: {name: survival(table)}, ages)[name]
                px = _along_cohort(px, whole_number("cohort", cohort, 0))
                found = xr.apply_ufunc(value, px, input_core_dims=[["age"]])
        return self._answer(found, end)


def require_ages(ages: Iterable[int], table: AgesAtDeath) -> None:
    known = table.groups[table.groups <= OLDEST]
    if lacking := [age for age in ages if age not in known]:
        raise DataError(
            f"No age group starts at {lacking[0]!r}. These ages can be asked for: "
            f"{runs(known.astype(int).tolist())}."
        )


def why_undefined(lacks_mode: bool) -> str:
    if lacks_mode:
        return "the deaths by single year of age have no peak"
    return "it needs ages at which the table has no rates, as after a closed last class"


def explained(measures: xr.Dataset) -> xr.Dataset:
    """A measure that is NaN in any draw says why, in `attrs["undefined"]`."""
    lacking = [str(name) for name, values in measures.items() if values.isnull().any()]
    no_mode, reasons = "modal_age" in lacking, {}
    for name in (name for name in lacking if UNDEFINED not in measures[name].attrs):
        measure = measure_named(name)
        of_mode = name.startswith("mode_") or (no_mode and measure and measure.needs_mode)
        reasons[name] = measures[name].assign_attrs({UNDEFINED: why_undefined(bool(of_mode))})
    return with_caution(measures.assign(reasons))


def undefined_notes(measures: Mapping[object, xr.DataArray]) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for name, values in measures.items():
        if UNDEFINED in values.attrs:
            share = float(values.isnull().mean())
            part = "" if share == 1 else f" in {max(share, 0.01):.0%} of the draws"
            by_reason.setdefault(f"{part}, because {values.attrs[UNDEFINED]}", []).append(str(name))
    return [f"Undefined{why}: {', '.join(names)}." for why, names in by_reason.items()]


def expectancy_ages(first: int, usual: Sequence[int], ages: Sequence[int] | None) -> list[int]:
    """The ages of the life expectancies among the measures."""
    wanted = [age for age in usual if age > first] if ages is None else np.ravel(ages).tolist()
    return sorted({first, *wanted})


def grouped_measures(
    groups: Iterable[np.ndarray], ages: Sequence[int] | None, from_age: int | None
) -> Compute:
    """For tables whose age groups start at `groups`. They are read from an age that all share."""
    shared = set.intersection(*(set(starts.tolist()) for starts in groups))
    first = min(shared, default=0) if from_age is None else from_age
    wanted = expectancy_ages(first, list(shared & {RETIREMENT_AGE}), ages)

    def compute(table: AgesAtDeath) -> dict[str, np.ndarray]:
        require_ages(wanted, table)
        return measures_of(table, wanted, first)

    return compute


def _along_cohort(px: xr.DataArray, cohort: int) -> xr.DataArray:
    if "year" not in px.dims:
        raise DataError(
            "cohort= needs period rates over a run of years, such as a forecast. For one year, or "
            "for data that are by cohort already, leave it out."
        )
    ages, years = px["age"].values, px["year"].values
    needed = cohort + ages[: max((ages <= FOLLOWED_TO).sum(), 1)]
    if len(lacking := np.setdiff1d(needed, years)):
        raise DataError(
            f"Those born in {cohort} are aged {ages[0]} in {needed[0]}, and have to be followed to "
            f"{needed[-1]}. There are no rates for {runs(lacking.tolist())}. Choose another "
            "cohort, give a term, or forecast further."
        )
    places = np.searchsorted(years, cohort + ages, side="right") - 1
    return px.isel(year=xr.DataArray(places, dims="age")).drop_vars("year")
