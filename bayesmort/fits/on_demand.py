"""Tables of draws that are too large to hold, and so are computed in blocks when they are read."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from bayesmort.util.summaries import SAMPLE_DIMS

# Of all columns together: the most values that are held without being asked for, and a block's.
_MOST_HELD, _BLOCK_VALUES = 30_000_000, 8_000_000

type Tabulate = Callable[[xr.Dataset], xr.Dataset]


def on_demand(tabulate: Tabulate, draws: xr.Dataset, places: Sequence[str] = ()) -> xr.Dataset:
    """What `tabulate(draws)` gives. As in a file that xarray opens, a column is kept once read.

    `places` are the dimensions of the draws that `tabulate` can take a part of.
    """
    if (count := draws.sizes["chain"] * draws.sizes["draw"]) == 1:
        return tabulate(draws)
    like = tabulate(draws.isel(chain=[0], draw=[0]))
    per_draw = sum(column.size for column in like.values())
    if count * per_draw <= _MOST_HELD:
        return tabulate(draws)
    columns, divisible = {}, (*SAMPLE_DIMS, *places)
    for name, column in like.items():
        sizes = {d: draws.sizes[d] if d in SAMPLE_DIMS else n for d, n in column.sizes.items()}
        source = _Column(tabulate, draws, name, sizes, divisible, per_draw)
        lazy = indexing.CopyOnWriteArray(indexing.LazilyIndexedArray(source))  # type: ignore[arg-type]
        columns[name] = (column.dims, indexing.MemoryCachedArray(lazy), column.attrs)
    return xr.Dataset(columns, {**like.coords, **{d: draws[d] for d in SAMPLE_DIMS}}, like.attrs)


@dataclass
class _Column(BackendArray):
    tabulate: Tabulate
    draws: xr.Dataset
    name: object
    sizes: dict
    divisible: tuple[str, ...]
    per_draw: int

    def __post_init__(self) -> None:
        self.shape, self.dtype = tuple(self.sizes.values()), np.dtype(float)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        outer = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, outer, self._read)

    def _read(self, key: tuple) -> np.ndarray:
        wanted = [np.arange(size)[at] for size, at in zip(self.shape, key, strict=True)]
        index = dict(zip(self.sizes, map(np.atleast_1d, wanted), strict=True))
        before = {dim: at for dim, at in index.items() if dim in self.divisible}
        after = {dim: at for dim, at in index.items() if dim not in self.divisible}
        found, draws = np.empty([len(at) for at in index.values()]), self.draws.isel(before)
        share = math.prod(len(at) / self.sizes[dim] for dim, at in before.items() if dim != "draw")
        step = max(int(_BLOCK_VALUES / max(share * self.sizes["chain"] * self.per_draw, 1)), 1)
        for first in range(0, found.shape[1] if found.size else 0, step):
            block = slice(first, first + step)
            found[:, block] = self.tabulate(draws.isel(draw=block))[self.name].isel(after)
        return found.reshape([at.size for at in wanted if at.ndim])
