"""The table of measures that every fit has, from a life table's deaths and person-years."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from bayesmort.demography.modal_age import modal_age
from bayesmort.util.arrays import sum_from

# Life expectancy is given at this age too, unless other ages are asked for.
RETIREMENT_AGE = 65


@dataclass(frozen=True)
class AgesAtDeath:
    """Deaths and person-years in consecutive age steps, along the last axis and on any scale.

    Nobody outlives the last step, whose width may be infinite.
    """

    start: np.ndarray
    width: np.ndarray
    deaths: np.ndarray
    person_years: np.ndarray

    @cached_property
    def alive(self) -> np.ndarray:
        return sum_from(self.deaths, np)

    @cached_property
    def expectancy(self) -> np.ndarray:
        return sum_from(self.person_years, np) / self.alive


def _modal_age(table: AgesAtDeath) -> np.ndarray:
    single = table.width == 1
    if single.sum() < 3 or np.ptp(table.start[single]) >= single.sum():
        return np.full(table.deaths.shape[:-1], np.nan)
    return modal_age(table.deaths[..., single], table.start[single])


def _lifespan_sd(table: AgesAtDeath) -> np.ndarray:
    """Deaths are taken as even within a closed step, and as exponential in an open one."""
    closed, deaths = np.isfinite(table.width), table.deaths
    span = np.where(closed, table.width, 0.0)
    in_step = np.nan_to_num((table.person_years - span * (table.alive - deaths)) / deaths)
    in_step = np.clip(in_step, 0, table.width)
    from_mean = table.start + in_step - table.start[0] - table.expectancy[..., :1]
    squares = from_mean**2 + np.where(closed, span**2 / 12, in_step**2)
    return np.sqrt((deaths * squares).sum(axis=-1) / table.alive[..., 0])


@dataclass(frozen=True)
class Measure:
    """A measure in words. One without `compute` comes from the laws that have it."""

    subject: str
    unit: Literal["years", "share"] = "years"
    compute: Callable[[AgesAtDeath], np.ndarray] | None = None


MEASURES = {
    "modal_age": Measure("The modal age at death", compute=_modal_age),
    "lifespan_sd": Measure("The standard deviation of the age at death", compute=_lifespan_sd),
    "mode_premature": Measure("The most common age of premature death"),
    "mode_hump": Measure("The most common age of death in the hump"),
    "share_infant": Measure("The share of infant deaths", "share"),
    "share_hump": Measure("The share of deaths in the hump", "share"),
    "share_premature": Measure("The share of premature deaths", "share"),
}


def measures_of(table: AgesAtDeath, ages: Sequence[int]) -> dict[str, np.ndarray]:
    """Life expectancy at these ages, at which steps must start, and all measures of the table."""
    found = {f"e{age}": table.expectancy[..., np.searchsorted(table.start, age)] for age in ages}
    return found | {name: one.compute(table) for name, one in MEASURES.items() if one.compute}


def expectancy_age(name: str) -> int | None:
    """65 for "e65"; None for a measure that is no life expectancy."""
    return int(name[1:]) if re.fullmatch(r"e\d+", name) else None


def measure_named(name: str) -> Measure | None:
    if (age := expectancy_age(name)) is None:
        return MEASURES.get(name)
    return Measure(f"Life expectancy at {f'age {age}' if age else 'birth'}")


def component_measures(
    start: np.ndarray, parts: Mapping[str, tuple[np.ndarray, np.ndarray]]
) -> dict[str, np.ndarray]:
    """Each component's share of deaths, and its part of life expectancy at the first age.

    `parts` holds its deaths in the steps that begin at `start`, and the years they live in them.
    """
    first = int(start[0])
    total = sum(deaths.sum(axis=-1) for deaths, _ in parts.values())
    shares = {f"share_{name}": deaths.sum(axis=-1) / total for name, (deaths, _) in parts.items()}
    return shares | {
        f"e{first}_{name}": (deaths * (start - first) + person_years).sum(axis=-1) / total
        for name, (deaths, person_years) in parts.items()
    }
