"""The two life tables that a decomposition compares, with their draws in pairs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data import MortalityData
from bayesmort.data.rates.observed import REPLICATES, has_counts
from bayesmort.data.schedule import Schedule
from bayesmort.data.selection import listing, places_of, row_of, runs, some
from bayesmort.demography.lifespans import AgesAtDeath
from bayesmort.errors import DataError
from bayesmort.fits.fit import Fit
from bayesmort.util.summaries import SAMPLE_DIMS, evenly_spaced

type Source = Fit | MortalityData


@dataclass(frozen=True)
class Side:
    """One schedule of a fit or of data. `place` has a label for each of their dimensions."""

    source: Source
    place: dict[str, Any]

    @property
    def data(self) -> MortalityData:
        return self.source.data if isinstance(self.source, Fit) else self.source

    @property
    def schedule(self) -> Schedule:
        """For a year that is forecast or missing, the last one without its deaths."""
        if isinstance(self.source, Fit):
            return self.source._rates.at(self.place).schedules[0]
        return self.source.schedules()[row_of(self.source._labels, self.place)]

    @property
    def sizes(self) -> tuple[int, int] | None:
        """Its chains and draws. Counts can be drawn again any number of times."""
        if isinstance(self.source, Fit):
            chains, draws = (self.source.trace["posterior"].sizes[dim] for dim in SAMPLE_DIMS)
            return chains, draws
        return None if has_counts(self.schedule) else (1, 1)

    def lifespans(self, count: int, seed: int) -> AgesAtDeath:
        if isinstance(self.source, MortalityData):
            if not self.schedule.observed.any():
                raise DataError(f"There are no deaths or rates for {self.schedule.label}.")
            rates = self.source._redrawn(count, seed, row_of(self.source._labels, self.place))
            return rates.with_ending("unknown").lifespans()
        table = self.source._rates.at(self.place).lifespans()
        return table.with_draws(paired_rows(len(table.deaths), count))


def sides_of(a: object, b: object, year: Any, group: Any) -> tuple[Side, Side]:
    """`year` and `group` are each one label for both sides, a pair, or None."""
    years, groups = _pair(year, "year"), _pair(group, "group")
    if b is None and years[0] == years[1] and groups[0] == groups[1]:
        raise DataError(
            "Give two fits or two sets of data; or one, with year=(A, B) or group=(A, B)."
        )
    first, second = map(side_of, (a, a if b is None else b), years, groups)
    return first, second


def common_draws(sides: Sequence[Side], draws: int | None = None) -> xr.Dataset:
    """Their coordinates. Fits of different lengths are thinned to one chain of the shorter."""
    sizes = {side.sizes for side in sides}
    fitted = {size for size in sizes if size and size != (1, 1)}
    if len(fitted) > 1:
        fitted = {(1, min(chains * length for chains, length in fitted))}
    shape = fitted.pop() if fitted else (1, (draws or REPLICATES) if None in sizes else 1)
    return xr.Dataset(coords=dict(zip(SAMPLE_DIMS, map(np.arange, shape), strict=True)))


def paired_rows(length: int, count: int) -> np.ndarray:
    return np.zeros(count, int) if length == 1 else evenly_spaced(length, count)


def _pair(given: Any, name: str) -> tuple[Any, Any]:
    if isinstance(given, str) or not isinstance(given, Sequence | np.ndarray):
        return given, given
    if len(given) != 2:
        raise DataError(f"{name} takes one label, or a pair such as (a's, b's), not {given!r}.")
    return given[0], given[1]


def side_of(source: object, year: Any, group: Any) -> Side:
    if not isinstance(source, Fit | MortalityData):
        raise DataError(f"decompose takes fits, forecasts or data, not {type(source).__name__}.")
    data = source.data if isinstance(source, Fit) else source
    places = places_of(source._rates.places if isinstance(source, Fit) else source._labels)
    time, place = data.time_name, {}
    years = places.pop(time, None)
    if years is not None:
        place[time] = _chosen(years, year, f"{time} (year=)", runs(years))
    elif year is not None:
        _chosen(list(data.years), year, time, runs(data.years) or "none")
    if len(places) > 1:  # Populations and sexes, named as a pooled fit names them.
        pairs = {f"{p}, {s}": (p, s) for p in places["population"] for s in places["sex"]}
        label = _chosen(list(pairs), group, "group (group=)", some(pairs))
        place |= dict(zip(("population", "sex"), pairs[label], strict=True))
    elif places:
        ((dim, labels),) = places.items()
        place[dim] = _chosen(labels, group, f"{dim} (group=)", listing(labels))
    elif group is not None:
        _chosen([*data.populations, *data.sexes], group, "group", data._description())
    return Side(source, place)


def _chosen(labels: list[Any], wanted: Any, kind: str, listed: str) -> Any:
    if wanted is None and len(labels) == 1:
        return labels[0]
    if (found := next((x for x in labels if str(x) == str(wanted)), None)) is None:
        problem = "Choose one" if wanted is None else f"There is no {wanted!r}. Choose another"
        raise DataError(f"{problem} {kind}, from: {listed}.")
    return found
