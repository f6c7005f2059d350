"""Draws reduced to tables: a mean, a standard deviation and a central 95% interval."""

import itertools
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.util.arrays import Array
from bayesmort.util.threads import in_threads

SAMPLE_DIMS = ("chain", "draw")
CAPTION = "caption"
_MOST_COLUMNS, _COLUMNS_AT_ONCE = 50, 128
INTERVAL, Z95 = (0.025, 0.975), 1.959964


def describe(draws: np.ndarray) -> dict[str, np.ndarray]:
    """The statistics of draws over (chain, draw, ...). One draw alone has no spread."""
    flat = draws.reshape(-1, *draws.shape[2:])
    if len(flat) == 1:
        nothing = np.full(flat.shape[1:], np.nan)
        return {"mean": flat[0], "sd": nothing, "lower95": nothing, "upper95": nothing}
    if flat.size and np.isfinite(flat).all():
        return _describe_finite(flat)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        lower, upper = np.nanquantile(flat, INTERVAL, axis=0)
        mean, sd = np.nanmean(flat, 0), np.nanstd(flat, 0, ddof=1)
    return {"mean": mean, "sd": sd, "lower95": lower, "upper95": upper}


def _describe_finite(flat: np.ndarray) -> dict[str, np.ndarray]:
    """Sorting rows that lie together is several times as fast as `np.quantile` on columns."""
    columns = flat.reshape(len(flat), -1)
    below, part = np.divmod(np.multiply(INTERVAL, len(flat) - 1), 1)

    def of_block(first: int) -> np.ndarray:
        rows = np.array(columns[:, first : first + _COLUMNS_AT_ONCE].T, float, order="C")
        rows.sort()
        low, high = rows[:, below.astype(int)], rows[:, below.astype(int) + 1]
        mean = rows.mean(axis=1)
        rows -= mean[:, None]
        sd = np.sqrt(np.einsum("ij,ij->i", rows, rows) / (len(flat) - 1))
        return np.vstack([mean, sd, (low + part * (high - low)).T])

    found = np.hstack(list(in_threads(of_block, range(0, columns.shape[1], _COLUMNS_AT_ONCE))))
    pairs = zip(("mean", "sd", "lower95", "upper95"), found, strict=True)
    return {name: values.reshape(flat.shape[1:])[()] for name, values in pairs}


def thinned(draws: xr.Dataset, count: int) -> xr.Dataset:
    """At least `count` of the draws, evenly spaced, or all if there are fewer."""
    return draws.thin(draw=max(draws.sizes["chain"] * draws.sizes["draw"] // count, 1))


def per_chain(draws: xr.Dataset, count: int) -> xr.Dataset:
    return thinned(draws, count * draws.sizes["chain"])


def taken_by_chain(draws: xr.Dataset, name: str) -> list[np.ndarray]:
    """Removes a variable from `draws`, and gives its chains as arrays that can be freed singly."""
    stack, chains = draws[name].values, list[np.ndarray]()
    del draws[name]
    for chain in reversed(range(len(stack))):
        chains.insert(0, stack[chain].copy())
        # So that it is never held twice. NumPy refuses while anything else refers to it.
        with suppress(ValueError):
            stack.resize((chain, *stack.shape[1:]))
    return chains


def flat_draws(draws: xr.Dataset) -> dict[str, np.ndarray]:
    """Each variable with its chains laid end to end."""
    return {str(name): x.values.reshape(-1, *x.shape[2:]) for name, x in draws.items()}


def evenly_spaced(length: int, count: int) -> np.ndarray:
    """Up to `count` of so many places, the first and the last among them."""
    return np.unique(np.linspace(0, length - 1, count).round().astype(int))


def excerpt(table: pd.DataFrame, rows: int, file: str = "measures.csv") -> pd.DataFrame:
    """Marks a table as some of so many rows, which that exported file has in full."""
    if len(table) < rows:
        table.attrs[CAPTION] = f"{len(table)} of {rows:,} rows. The exported {file} has them all."
    return table


def labels(variable: xr.DataArray) -> list[str]:
    """ArviZ's labels for the entries of a variable: `eta`, or `eta[2009]`."""
    axes = [variable[dim].values for dim in variable.dims if dim not in SAMPLE_DIMS]
    if not axes:
        return [str(variable.name)]
    return [f"{variable.name}[{', '.join(map(str, at))}]" for at in itertools.product(*axes)]


def summarise(draws: xr.Dataset, convergence: Callable | None = None) -> pd.DataFrame:
    """One row for each entry of each variable. `convergence` gives its R-hat and its ESS."""
    tables = []
    for variable in draws.data_vars.values():
        values = variable.transpose(*SAMPLE_DIMS, ...).values
        values = values.reshape(*values.shape[:2], -1)
        columns = describe(values)
        if convergence:
            columns["r_hat"], columns["ess"] = convergence(values)
        tables.append(pd.DataFrame(columns, index=labels(variable)))
    return pd.concat(tables).rename_axis("parameter")


def tidy_columns(draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """`x`, `x_lower95` and `x_upper95` of each x."""
    described = {name: describe(values) for name, values in draws.items()}
    suffixes = {"mean": "", "lower95": "_lower95", "upper95": "_upper95"}
    return {f"{n}{end}": one[key] for n, one in described.items() for key, end in suffixes.items()}


def tidy(draws: xr.Dataset) -> pd.DataFrame:
    """One row for each coordinate, with the columns of `tidy_columns`."""
    columns = {}
    for name, variable in draws.data_vars.items():
        variable = variable.transpose(*SAMPLE_DIMS, ...)
        for label, values in tidy_columns({str(name): variable.values}).items():
            columns[label] = (variable.dims[2:], values)
    dims = list(dict.fromkeys(dim for dims, _ in columns.values() for dim in dims))
    reduced = xr.Dataset(columns, {dim: draws[dim].values for dim in dims})
    if not dims:
        return pd.DataFrame({name: [float(value)] for name, value in reduced.items()})
    return reduced.to_dataframe(dims).reset_index()


def tidy_draws(measures: xr.Dataset, parameters: xr.Dataset) -> pd.DataFrame:
    """A row for each draw at each place of the measures, and a column for each quantity.

    A parameter with dimensions of its own is spread over columns, or left out if they are many.
    """
    dims = next(iter(measures.values())).dims
    columns = {str(name): draws.reset_coords(drop=True) for name, draws in measures.items()}
    for name, draws in parameters.sel(draw=measures["draw"]).reset_coords(drop=True).items():
        own = [dim for dim in draws.dims if dim not in dims]
        places = list(itertools.product(*(draws[dim].values for dim in own)))
        for place in places if len(places) <= _MOST_COLUMNS else ():
            label = f"{name}[{', '.join(map(str, place))}]" if own else str(name)
            columns.setdefault(label, draws.sel(dict(zip(own, place, strict=True)), drop=True))
    return xr.Dataset(columns).to_dataframe(dims).reset_index()


def without_empty(table: pd.DataFrame) -> pd.DataFrame:
    """Without the columns that have no value at all. The first one stays in any case."""
    return table.loc[:, table.notna().any().to_numpy() | (np.arange(table.shape[1]) == 0)]


def number(value: float) -> str:
    """Four significant digits, but whole thousands in full."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:#.4g}"


def decimals_apart(lower: float, upper: float, least: int = 1) -> int:
    """The decimals that an interval needs for its width to show, and at least so many."""
    width = upper - lower
    return int(np.clip(np.ceil(np.log10(2 / width)), least, 12)) if 0 < width < np.inf else least


def with_interval(mean: Array, lower: Array, upper: Array, unit: str = "", least: int = 1) -> str:
    """'76.23 years (95% interval 76.21 to 76.25)', or the mean alone if there is no interval."""
    digits = decimals_apart(lower, upper, least)
    interval = f" (95% interval {lower:.{digits}f} to {upper:.{digits}f})"
    return f"{mean:.{digits}f}{unit}{'' if np.isnan(lower) else interval}"


def printable(table: pd.DataFrame) -> pd.DataFrame:
    """An estimate and its interval become text if `number` would hide the interval's width."""
    table = table.copy()
    for lower in [name for name in table if str(name).endswith("lower95")]:
        stem = lower.removesuffix("lower95")
        columns = [stem.removesuffix("_") or "mean", lower, f"{stem}upper95"]
        if set(columns) <= set(table):
            table[columns] = [_texts(*row) for row in table[columns].to_numpy(float)]
    return table


def _texts(mean: float, lower: float, upper: float) -> list[str]:
    digits = decimals_apart(lower, upper, 0)
    shown = 3 - np.floor(np.log10(abs(mean))) if 0 < abs(mean) < np.inf else np.inf
    text = f"{{:,.{digits}f}}".format if digits > max(shown, 0) else number
    return ["" if np.isnan(value) else text(value) for value in (mean, lower, upper)]
