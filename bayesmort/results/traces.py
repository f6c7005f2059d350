"""The groups of a law's ArviZ trace."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.arrays import numpy_namespace
from bayesmort.models.law import Law
from bayesmort.models.likelihoods import Observations
from bayesmort.models.schedule import expectation, likelihood_of

type Groups = dict[str, xr.Dataset]

_BLOCK = 250


def as_draws(arrays: Mapping[str, np.ndarray], ages: np.ndarray | None = None) -> xr.Dataset:
    """Arrays over (chain, draw), or over (chain, draw, age), as a labelled Dataset."""
    chains, draws = next(iter(arrays.values())).shape[:2]
    coords = {"chain": np.arange(chains), "draw": np.arange(draws)}
    coords |= {} if ages is None else {"age": ages}
    return xr.Dataset({name: (tuple(coords), values) for name, values in arrays.items()}, coords)


def expected_terms(law: Law, seen: Observations, draws: Mapping[Any, Any]) -> tuple[Any, Any]:
    """`expectation` for draws over (chain, draw), a block at a time to stay in the cache."""
    values = {name: np.asarray(draws[name]) for name in law.priors}
    shape = next(iter(values.values())).shape
    blocks = []
    for first in range(0, shape[0] * shape[1], _BLOCK):
        block = {name: value.ravel()[first : first + _BLOCK] for name, value in values.items()}
        with np.errstate(over="ignore", under="ignore"):
            blocks.append(np.broadcast_arrays(*expectation(law, seen, block, numpy_namespace)[0]))
    expected = tuple(np.concatenate(part).reshape(*shape, -1) for part in zip(*blocks, strict=True))
    return expected, values["overdispersion"][..., None] if law.overdispersion else None


def pearson_residuals(law: Law, seen: Observations, expected: Any) -> tuple[np.ndarray, np.ndarray]:
    """The mean count of each term, and its residual under the likelihood without overdispersion."""
    mean, variance = (m.mean(axis=(0, 1)) for m in likelihood_of(law).moments(expected))
    # Where a law expects next to nobody, one death would outweigh all other ages.
    return mean, (seen.deaths - mean) / np.sqrt(np.maximum(variance, 1.0))


def stack_years(yearly: Sequence[Groups], time: str, years: Sequence[int]) -> Groups:
    """One set of groups with a time axis after the draws. Empties `yearly` to save memory."""
    stacked = {}
    for name in list(yearly[0]):
        parts = [groups.pop(name) for groups in yearly]
        group = xr.concat(
            parts, xr.DataArray(list(years), dims=time), join="outer", data_vars="all"
        )
        stacked[name] = group.transpose("chain", "draw", time, ..., missing_dims="ignore")
    return stacked
