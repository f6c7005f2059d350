"""Divides a fitted life table among causes of death."""

import zlib
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from bayesmort.analysis.cause_shares import draw_shares
from bayesmort.data.rates.by_age import life_table
from bayesmort.demography.life_table import RADIX
from bayesmort.errors import DataError
from bayesmort.fits.curve_fit import CurveFit
from bayesmort.fits.slices import one_schedule
from bayesmort.util.summaries import SAMPLE_DIMS

PREMATURE = "dx_premature"
_DRAWS_A_CHAIN = 250
_FEWEST_GROUPS = 3


@dataclass(frozen=True)
class Split:
    """The life table from all causes, its parts, and the observed shares that were used."""

    table: xr.Dataset
    by_age: xr.Dataset
    observed: pd.DataFrame
    notes: tuple[str, ...]


def split_by_cause(
    fit: CurveFit, counts: pd.DataFrame, year: int | None, group: str | None, seed: int | None
) -> Split:
    """`counts` has a column for each cause, and is indexed by each group's age and width."""
    rates = one_schedule(fit, year, group)
    rates = rates.thinned(_DRAWS_A_CHAIN * len(rates.chain))
    table = life_table(rates).squeeze(list(rates.labels), drop=True)
    ages, deaths, first = table["age"].values, table["dx"], counts.index.get_level_values("age")
    # Two causes of one population may be compared draw by draw too.
    rng = fit._generator(seed, zlib.crc32(counts.to_numpy(float).tobytes()), abs(year or 0))
    used = counts[(first >= ages[0]) & (first <= ages[-1]) & (counts.sum(axis=1) > 0)]
    if len(used) < _FEWEST_GROUPS:
        raise DataError(
            f"Smoothing needs deaths in at least {_FEWEST_GROUPS} age groups from age {ages[0]}, "
            "where the fit starts."
        )
    start, width = (used.index.get_level_values(name).to_numpy() for name in ("age", "width"))
    inside = (ages >= start[:, None]) & (ages < (start + width)[:, None])
    weights = inside * deaths.mean(SAMPLE_DIMS).values
    weights /= weights.sum(axis=1, keepdims=True)
    drawn = draw_shares(ages, weights, used.to_numpy(float).T, deaths[..., 0].size, rng)
    coords = {dim: table[dim].values for dim in SAMPLE_DIMS} | {"cause": list(used), "age": ages}
    share = xr.DataArray(drawn.reshape(*deaths.shape[:2], *drawn.shape[1:]), coords)
    by_age = xr.Dataset({"share": share, "mx": share * table["mx"], "dx": share * deaths})
    parts = rates.map(lambda tables: tables.component_shares(ages), ages)
    if "premature" in parts:
        by_age[PREMATURE] = parts["premature"].squeeze(list(rates.labels), drop=True) * deaths

    notes = []
    if start[0] > ages[0]:
        notes.append(f"Below age {start[0]} the shares are extrapolated.")
    if (end := start[-1] + width[-1]) <= ages[-1]:
        notes.append(f"From age {end:.0f} the shares are extrapolated.")
    if first[0] < ages[0]:
        notes.append(f"The fit starts at age {ages[0]}, so groups that start earlier are left out.")
    if not fit.diagnostics.ok:
        notes.append("The fit failed its checks, so these results should not be trusted.")
    if fit.adequacy.ok is False:
        notes.append(
            "The fit does not follow its data, so the intervals are too narrow. Fit "
            "bm.Flexible(law)."
        )
    observed = used.div(used.sum(axis=1), axis=0)
    return Split(table, by_age, observed, (*notes, *fit.data.notes))


def likeness(by_age: xr.Dataset) -> xr.Dataset:
    """Each cause's share of all deaths, and how like the premature deaths its deaths are."""
    cause = by_age["dx"]
    measures = {"share_of_deaths": cause.sum("age") / RADIX}
    if PREMATURE in by_age:
        premature = by_age[PREMATURE]
        shapes = (deaths / deaths.sum("age") for deaths in (cause, premature))
        measures["overlap"] = xr.ufuncs.minimum(*shapes).sum("age", skipna=False)
        common = xr.ufuncs.minimum(cause, premature).sum("age")
        measures["premature_covered"] = common / premature.sum("age")
    return xr.Dataset(measures)
