"""Assembles a fit's ArviZ trace: labels the draws, and adds the groups that follow from them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike
from xarray.backends import BackendArray
from xarray.core import indexing

from bayesmort.core.cells import DEATHS, Cells
from bayesmort.core.expected import ExpectedDeaths
from bayesmort.core.priors import Prior, log_density
from bayesmort.fits.predictive import Predictive
from bayesmort.util.arrays import Array
from bayesmort.util.summaries import SAMPLE_DIMS, thinned

type Groups = dict[str, xr.Dataset]

_BY_TERM: dict[str, Callable[[ExpectedDeaths, np.random.Generator], np.ndarray]] = {
    "log_likelihood": lambda expected, _: expected.log_likelihood(),
    "posterior_predictive": ExpectedDeaths.draw,
}
# A derived group with more values than this is left out of a saved fit, and computed again.
_MOST_SAVED = 1_000_000
# Predictive draws are thinned to about this many values, but to no fewer than so many draws.
_MOST_PREDICTED, _FEWEST_PREDICTED = 10_000_000, 200
PRIOR_DRAWS = 500


@dataclass(frozen=True)
class Dimensions:
    """The dimensions of variables after (chain, draw), and the labels of those dimensions."""

    dims: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    coords: Mapping[str, np.ndarray] = field(default_factory=dict)

    def label(self, arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
        """Axes without a name or labels are numbered, as in PyMC."""
        variables = {}
        for name, values in arrays.items():
            numbered = tuple(f"{name}_dim_{axis}" for axis in range(values.ndim - 2))
            variables[name] = ((*SAMPLE_DIMS, *self.dims.get(name, numbered)), values)
        sizes = {d: n for dims, v in variables.values() for d, n in zip(dims, v.shape, strict=True)}
        return xr.Dataset(
            variables, {d: self.coords.get(d, np.arange(n)) for d, n in sizes.items()}
        )


def as_draws(arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
    return Dimensions().label(arrays)


def tree_of(groups: Groups) -> xr.DataTree:
    """`DataTree.from_dict` copies each node, which takes a tenth of a quick fit's time."""
    tree = xr.DataTree()
    tree.children = {name: xr.DataTree(group) for name, group in groups.items()}
    return tree


def stack_years(yearly: Sequence[Groups], time: str, years: Sequence[int | str]) -> Groups:
    """One set of groups with an axis of years or labels after the draws.

    Empties `yearly` to save memory.
    """
    stacked = {}
    for name in list(yearly[0]):
        parts = [groups.pop(name) for groups in yearly]
        group = xr.concat(
            parts, xr.DataArray(list(years), dims=time), join="outer", data_vars="all"
        )
        stacked[name] = group.transpose(*SAMPLE_DIMS, time, ..., missing_dims="ignore")
    return stacked


def groups_of(trace: xr.DataTree) -> Groups:
    return {name: node.to_dataset() for name, node in trace.children.items()}


def observed_data(cells: Cells) -> xr.Dataset:
    sizes, coords = cells.terms.unpadded()
    deaths = cells.known_deaths.reshape(tuple(sizes.values()))
    return xr.Dataset({DEATHS: (tuple(sizes), deaths)}, coords)


def log_priors(priors: Mapping[str, Prior], posterior: xr.Dataset) -> xr.Dataset:
    """For those of the priors that have a variable of their name."""
    draws = posterior[[name for name in priors if name in posterior]]
    return draws.map(lambda x: x.copy(data=log_density(priors[str(x.name)], x.values)))


def derived_groups(
    names: Sequence[str], source: Predictive, entropy: list[int]
) -> tuple[Groups, list[str]]:
    """The named groups, which are computed when first read, and those that need no saving.

    They are any of "log_likelihood", "posterior_predictive" and "prior". `source` must not hold
    the finished trace.
    """
    groups: Groups = {}
    if by_term := [name for name in names if name in _BY_TERM]:
        posterior, terms = source.draws, len(source.cells.deaths)
        if posterior.sizes["chain"] * posterior.sizes["draw"] * terms <= _MOST_SAVED:
            groups = _by_term(by_term, source, entropy, posterior, "f8")
            names = [name for name in names if name not in by_term]
        else:
            for name in by_term:
                draws = posterior if name == "log_likelihood" else predicted_draws(posterior, terms)
                groups |= _by_term([name], source, entropy, draws, "f4")
    return groups | ({"prior": _prior(source, entropy)} if "prior" in names else {}), list(names)


def predicted_draws(draws: xr.Dataset, terms: int) -> xr.Dataset:
    return thinned(draws, max(_MOST_PREDICTED // terms, _FEWEST_PREDICTED))


def _by_term(
    names: Sequence[str], source: Predictive, seed: list[int], draws: xr.Dataset, dtype: str
) -> Groups:
    """Groups of deaths over (chain, draw, cell), which share one pass over the draws."""
    sizes, coords = source.cells.terms.unpadded()
    samples = {dim: draws[dim].values for dim in SAMPLE_DIMS}
    shape, dims = (*map(len, samples.values()), *sizes.values()), (*SAMPLE_DIMS, *sizes)
    job = _Once(partial(_term_arrays, names, source, seed, draws, shape, dtype))
    return {
        name: xr.Dataset({DEATHS: (dims, _lazy(job, name, shape, dtype))}, samples | coords)
        for name in names
    }


def _term_arrays(
    names: Sequence[str],
    source: Predictive,
    seed: list[int],
    draws: xr.Dataset,
    shape: tuple[int, ...],
    dtype: str,
) -> dict[str, np.ndarray]:
    found = {name: np.empty((*shape[:2], math.prod(shape[2:])), dtype) for name in names}
    rng, first = np.random.default_rng([*seed, 3]), 0
    for expected in source.expected(draws):
        last = first + len(expected.observations.term)
        for name, values in found.items():
            values[..., first:last] = _BY_TERM[name](expected, rng)
        first = last
    return {name: values.reshape(shape) for name, values in found.items()}


def _prior(source: Predictive, seed: list[int]) -> xr.Dataset:
    """The posterior's variables under the prior. Drawing them may need PyMC, which loads slowly."""
    like = source.draws.isel(chain=0, draw=0, drop=True)
    job = _Once(partial(_prior_arrays, source, seed))
    variables = {
        name: ((*SAMPLE_DIMS, *v.dims), _lazy(job, str(name), (1, PRIOR_DRAWS, *v.shape), v.dtype))
        for name, v in like.items()
    }
    return xr.Dataset(variables, {"chain": [0], "draw": np.arange(PRIOR_DRAWS), **like.coords})


def _prior_arrays(source: Predictive, seed: list[int]) -> dict[str, np.ndarray]:
    prior = source.prior(PRIOR_DRAWS, np.random.default_rng([*seed, 4]))
    return {str(name): variable.values for name, variable in prior.items()}


class _Once:
    """A function that is run at most once, and that can be pickled."""

    def __init__(self, compute: Callable[[], dict[str, np.ndarray]]) -> None:
        self._compute = compute
        self._result: dict[str, np.ndarray] | None = None

    def __call__(self) -> dict[str, np.ndarray]:
        if self._result is None:
            self._result = self._compute()
        return self._result

    def __deepcopy__(self, _: object) -> Self:
        return self


@dataclass
class _Deferred(BackendArray):
    """xarray's interface for an array that is read on demand."""

    job: _Once
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        values, basic = self.job()[self.name], indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, values.__getitem__)


def _lazy(job: _Once, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    return indexing.LazilyIndexedArray(_Deferred(job, name, shape, np.dtype(dtype)))
