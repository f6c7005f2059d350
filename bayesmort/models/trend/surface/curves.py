"""Each year's rates at single ages, from the pooled ones and the change in each age group."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from bayesmort.data.groups import GROUP
from bayesmort.demography.modal_age import noisy_modal_age
from bayesmort.models.additive.patterns import middles
from bayesmort.models.flexible.curve import CURVE, CURVE_AGE, SMOOTH_MODE, SingleAges, table_steps
from bayesmort.models.flexible.design import Design
from bayesmort.models.flexible.ungrouping import matched
from bayesmort.util.summaries import SAMPLE_DIMS
from bayesmort.util.threads import in_threads

POOLED_CURVE, POOLED_RATE = "pooled_curve", "pooled_rate"
# So many schedules are worked on at once.
_BLOCK = 2000
_LARGEST_CHANGE = 30.0


def group_rates(design: Design, curve: np.ndarray) -> np.ndarray:
    """The life table's rate in each of the schedule's age groups."""
    spans = design.spans[: len(design.schedule.age)]
    return np.stack([design.row_rate(curve[..., s], row) for row, s in enumerate(spans)], axis=-1)


def yearly_curves(
    designs: Sequence[Design], pooled: xr.DataArray, changes: list[np.ndarray], years: xr.DataArray
) -> xr.Dataset:
    """From draws over (group, single age), and each chain's over (group, year, age group).

    The curves have single precision. `changes` is emptied as they grow, since both are large.
    """
    lead = (*pooled.shape[:-1], len(years))
    curves, modes = np.empty((*lead, pooled.shape[-1]), np.float32), np.empty(lead, np.float32)
    tables = [(SingleAges(d.ages[0], d.schedule.sex), _interpolation(d)) for d in designs]
    before, step = pooled.values, max(_BLOCK // len(years), 1)

    def fill(chain: int, change: np.ndarray, first: int) -> None:
        draws = slice(first, first + step)
        for g, (design, (ages, weights)) in enumerate(zip(designs, tables, strict=True)):
            at, moves = (chain, draws, g), change[draws, g].astype(float)
            with np.errstate(all="ignore"):
                rates = _moved(design, weights, before[at][:, None], moves)
                deaths = table_steps(rates, ages.hazards(rates))[0]
                modes[at] = noisy_modal_age(deaths[..., :-1], design.ages[:-1])
            curves[at] = rates

    for chain in range(len(before)):
        list(in_threads(partial(fill, chain, changes.pop(0)), range(0, lead[1], step)))
    dims = (*SAMPLE_DIMS, GROUP, years.name)
    found = {SMOOTH_MODE: (dims, modes), CURVE: ((*dims, CURVE_AGE), curves)}
    return xr.Dataset(found, {dim: pooled[dim] for dim in pooled.dims} | {years.name: years})


def _interpolation(design: Design) -> np.ndarray:
    """From the groups' change to that of single ages. Beyond the data it fades."""
    known, ages = middles(design.schedule.age, design.schedule.width), design.ages + 0.5
    weights = np.array([np.interp(ages, known, unit) for unit in np.eye(len(known))])
    return weights * np.minimum(design.usual.fading(ages, known[-1]), 1.0)


def _moved(
    design: Design, weights: np.ndarray, pooled: np.ndarray, change: np.ndarray
) -> np.ndarray:
    change = np.clip(change, -_LARGEST_CHANGE, _LARGEST_CHANGE)
    rates = pooled * np.exp(change @ weights)
    for row in np.flatnonzero(design.schedule.width > 1).tolist():
        span = design.spans[row]
        wanted = np.log(design.row_rate(pooled[..., span], row)) + change[..., row]
        rates[..., span] = matched(design, row, rates[..., span], wanted[..., None])
    return rates
