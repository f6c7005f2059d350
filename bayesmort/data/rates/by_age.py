"""Results by age: the rates and their life tables. Large ones are computed when they are read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from bayesmort.data.cautions import DRAWS_LOOKED_AT, is_not_human, joined, not_human, with_caution
from bayesmort.data.rates.block import Block, Columns
from bayesmort.data.rates.rates import OLDEST, Rates
from bayesmort.data.rates.support import caution_of, flagged
from bayesmort.demography.life_table import COLUMNS, OPEN_AGE
from bayesmort.errors import DataError
from bayesmort.util.summaries import SAMPLE_DIMS, tidy_columns

# Of all columns together: the most values that are held without being asked for.
_MOST_HELD = 30_000_000
# Of one column, in a part of a table that is summarised.
_VALUES_AT_ONCE = 1_000_000
# Later ages are marked only in the life table, as they hardly move any other result.
_LAST_AGE_THAT_MATTERS = 100


@dataclass(frozen=True, eq=False)
class ByAge:
    """Columns that `read` gives for a block: at `starts`, or else in the block's own age groups."""

    rates: Rates
    names: Sequence[str]
    read: Callable[[Block], Columns]
    starts: np.ndarray | None = None

    @property
    def ages(self) -> np.ndarray:
        return self.rates.ages if self.starts is None else self.starts

    def draws(self) -> xr.Dataset:
        """As in a file that xarray opens, a column that is computed late is kept once read."""
        rates, ages = self.rates, self.ages
        size = rates.count * len(rates.rows) * len(ages) * len(self.names)
        if size <= _MOST_HELD or rates.most_values is not None:
            return self.computed(ages)
        coords = rates.labelled({}, ages).coords
        labels = {dim: coords[dim].values for dim in (*SAMPLE_DIMS, *rates.labels, "age")}
        columns = {}
        for name in self.names:
            source = _Column(replace(self, names=[name]), labels)
            lazy = indexing.CopyOnWriteArray(indexing.LazilyIndexedArray(source))  # type: ignore[arg-type]
            columns[name] = (list(labels), indexing.MemoryCachedArray(lazy))
        return xr.Dataset(columns, coords)

    def computed(self, ages: np.ndarray) -> xr.Dataset:
        return self.rates.labelled(self.values(ages), ages)

    def table(self) -> pd.DataFrame:
        """A row for each schedule and age, since all their draws may not fit in memory."""
        size = max(_VALUES_AT_ONCE // (self.rates.count * len(self.ages)), 1)
        firsts = range(0, len(self.rates.rows), size)
        parts = (replace(self, rates=self.rates.taken(slice(at, at + size))) for at in firsts)
        return pd.concat(map(ByAge.summarised, parts), ignore_index=True)

    def summarised(self) -> pd.DataFrame:
        places = self.rates.places
        table = places.loc[places.index.repeat(len(self.ages))].reset_index(drop=True)
        columns = tidy_columns(self.values(self.ages))
        ages = np.tile(self.ages, len(places))
        return table.assign(age=ages, **{name: x.ravel() for name, x in columns.items()})

    def values(self, ages: np.ndarray) -> Columns:
        def of_block(block: Block) -> Columns:
            own, columns = block.like.age if self.starts is None else self.starts, self.read(block)
            if np.array_equal(own, ages):
                return {name: columns[name] for name in self.names}
            at = pd.Index(own).get_indexer(ages)
            return {name: np.where(at < 0, np.nan, columns[name][:, at]) for name in self.names}

        return self.rates.values(of_block)


def rates_by_age(rates: Rates) -> ByAge:
    return ByAge(rates, ["mx"], lambda block: {"mx": rates.source(block).grouped.mx})


def life_table_columns(rates: Rates, ages: Sequence[int] | None = None) -> ByAge:
    """By default a curve has single ages, and other rates have the data's groups."""
    if ages is None and rates.curve_from is not None:
        ages = range(rates.curve_from, max(OPEN_AGE, rates.curve_from) + 1)
    starts = None if ages is None else np.array(checked_ages(ages, rates.first_age))

    def read(block: Block) -> Columns:
        columns = rates.source(block).columns(starts)
        if rates.withheld is None:
            return columns
        is_withheld = np.tile(rates.withheld[block.rows], len(block.draw))[:, None]
        return columns | {n: np.where(is_withheld, np.nan, columns[n]) for n in ("Tx", "ex")}

    return ByAge(rates, COLUMNS, read, starts)


def life_table(rates: Rates, ages: Sequence[int] | None = None) -> xr.Dataset:
    rates = rates.affordable(weight=4, ages=None if ages is None else np.size(ages))
    table = flagged(life_table_columns(rates, ages).draws(), rates, is_blanked=True)
    few = _few_expectancies(rates, ages)
    return table if rates.is_prior else with_caution(table, few.computed(few.ages))


def not_human_in(rates: Rates) -> str:
    """Which life expectancies are not human; empty if all are."""

    def compute() -> str:
        few = _few_expectancies(rates, None)
        ages = few.ages[few.ages <= _LAST_AGE_THAT_MATTERS]
        is_whole = rates.ending != "temporary" or rates.supported_to == OLDEST
        values = few.values(ages)
        # Every fit is checked, and labelling the values would slow the quickest ones.
        if not is_not_human(values["ex"], ages, is_whole).any():
            return ""
        return not_human(few.rates.labelled(values, ages), is_whole)

    return "" if rates.is_prior else rates.remembered(not_human_in, compute)


def cautions_of(rates: Rates) -> str:
    """All that should stand beside its life expectancies."""
    return joined(caution_of(rates), not_human_in(rates))


def _few_expectancies(rates: Rates, ages: Sequence[int] | None) -> ByAge:
    few = life_table_columns(rates.thinned(DRAWS_LOOKED_AT * len(rates.chain)), ages)
    return replace(few, names=["ex"])


def checked_ages(ages: Sequence[int], first_age: int) -> list[int]:
    values = np.asarray(ages, dtype=float).ravel()
    whole = values.size and np.all(values == np.round(values)) and np.all(np.diff(values) > 0)
    if not whole or values[0] < first_age or values[-1] > OLDEST:
        raise DataError(
            f"ages must be rising whole numbers from {first_age}, the first age fitted, to "
            f"{OLDEST}."
        )
    return values.astype(int).tolist()


@dataclass
class _Column(BackendArray):
    """xarray's interface for an array that is read on demand."""

    column: ByAge
    labels: dict[str, np.ndarray]

    def __post_init__(self) -> None:
        self.shape = tuple(map(len, self.labels.values()))
        self.dtype = np.dtype(float)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        outer = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, outer, self._read)

    def _read(self, key: tuple) -> np.ndarray:
        wanted = {dim: x[at] for (dim, x), at in zip(self.labels.items(), key, strict=True)}
        shape = [len(labels) for labels in wanted.values() if np.ndim(labels)]
        wanted = {dim: np.atleast_1d(labels) for dim, labels in wanted.items()}
        rates = self.column.rates
        places = {dim: wanted[dim] for dim in rates.labels}
        kept = np.ones(len(rates.places), bool)
        for dim, labels in places.items():
            kept &= rates.places[dim].isin(labels).to_numpy()
        if 0 in shape or not kept.any():
            return np.full(shape, np.nan)
        chain, draw = rates.chain.loc[wanted["chain"]], rates.draw.loc[wanted["draw"]]
        part = replace(self.column, rates=replace(rates.taken(kept), chain=chain, draw=draw))
        (found,) = part.computed(wanted["age"]).reindex(places, copy=False).values()
        return found.values.reshape(shape)

    def __deepcopy__(self, _: object) -> "_Column":
        return self
