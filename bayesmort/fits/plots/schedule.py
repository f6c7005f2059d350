"""One schedule: the data, the fit, and any components."""

import numpy as np
import xarray as xr

from bayesmort.core.curve import Curve
from bayesmort.core.grid import Grid
from bayesmort.data.schedule import Schedule
from bayesmort.demography.life_table import RADIX
from bayesmort.fits.curve_tables import OPEN_AGE, life_table, over_draws
from bayesmort.util.style import (
    BAND_OPACITY,
    COLOURS,
    DATA_POINTS,
    Axes,
    axes_or_new,
    finish,
    log_scale,
    series,
)
from bayesmort.util.summaries import SAMPLE_DIMS, describe, per_chain

_DRAWS_A_CHAIN = 250
_HIGHEST_RATE = 30.0


def plot_curve(
    curve: Curve, draws: xr.Dataset, schedule: Schedule | None, first_age: int, ax: Axes = None
) -> Axes:
    draws, ages = per_chain(draws, _DRAWS_A_CHAIN), np.arange(first_age, OPEN_AGE + 1)
    table = life_table(curve, draws, ages).isel(age=slice(-1))
    grid = Grid(ages[:-1].astype(float), np.ones(len(ages) - 1))
    shares = over_draws(lambda p: curve._component_shares(grid, p), draws, ages[:-1])
    return plot_schedule(table, grid.width, shares, schedule, ax)


def plot_schedule(
    table: xr.Dataset, width: np.ndarray, shares: xr.Dataset, schedule: Schedule | None, ax: Axes
) -> Axes:
    """A life table's closed age groups: deaths on the first axes and death rates on the second."""
    axes, middle = axes_or_new(ax, columns=2), table["age"].values + width / 2
    observed = {} if schedule is None else _observed(schedule.trimmed(), table)
    table = table.assign(dx=table["dx"] / width)

    for panel, column in zip(axes, ("dx", "mx"), strict=True):
        if column in observed:
            panel.plot(*observed[column], **DATA_POINTS, label="Data")
        fitted = describe(table[column].values)
        # The mean of a skewed rate can lie outside its band.
        median = table[column].median(SAMPLE_DIMS)
        panel.plot(middle, median, **series(0), linewidth=2, zorder=3, label="Fit")
        if np.isfinite(fitted["lower95"]).any():
            band = {"color": COLOURS[0], "alpha": BAND_OPACITY, "linewidth": 0}
            panel.fill_between(
                middle, fitted["lower95"], fitted["upper95"], **band, label="95% band"
            )
        for index, (name, share) in enumerate(shares.items(), start=1):
            part = share.mean(SAMPLE_DIMS) * median
            look = series(index) | {"linewidth": 1.2, "zorder": 1.5}
            panel.plot(middle, part, **look, label=str(name).capitalize())
    rates = table["mx"].median(SAMPLE_DIMS).values
    # Suppressed counts hide the lowest rates, so the points do not show how far down to go.
    complete = "mx" in observed and schedule is not None and not np.isnan(schedule.deaths).any()
    lowest = np.nanmin(observed["mx"][1]) if complete else rates.min()
    bottom = max(min(lowest / 3, rates.min() / 1.5), lowest / 30)
    log_scale(axes[1])
    axes[1].minorticks_off()
    axes[1].set(ylim=(bottom, np.clip(1.2 * rates.max(), 3, _HIGHEST_RATE)))
    axes[0].set_ylim(bottom=0)
    title = "" if schedule is None else schedule.title
    finish(axes[0], "Age (years)", "Deaths a year of age, per 100,000", title, legend=True)
    alone = ax is not None and np.ndim(ax) == 0
    finish(axes[1], "Age (years)", "Death rate (per person-year)", title * alone, legend=alone)
    return axes


def _observed(schedule: Schedule, table: xr.Dataset) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The closed age groups' deaths and rates, each at its group's middle."""
    counts, survivors = schedule.table_deaths()
    closed = np.isfinite(schedule.width)
    middle, width = (schedule.age + schedule.width / 2)[closed], schedule.width[closed]
    if survivors is None or np.isnan(counts).any():
        # The counts cover only part of all deaths: scale them to the fit over the same ages.
        fitted = table["dx"].mean(("chain", "draw")).values
        group = np.searchsorted(schedule.age, table["age"].values, side="right") - 1
        inside = table["age"].values < schedule.age[-1] + schedule.width[-1]
        scale = fitted[inside & (group >= 0) & np.isfinite(counts[group])].sum() / np.nansum(counts)
    else:
        scale = RADIX / (counts.sum() + survivors)
    shown = np.where(np.isnan(schedule.deaths), np.nan, 1.0)  # No stand-in passes for data.
    observed = {"dx": (middle, scale * (shown * counts)[closed] / width)}
    rates = schedule.rates()
    if rates is None and survivors is not None:
        alive = np.nancumsum(counts[::-1])[::-1] + survivors
        with np.errstate(invalid="ignore"):
            rates = counts / (schedule.width * (alive - counts / 2))
    if rates is not None and ((rates := shown * rates)[closed] > 0).any():
        observed["mx"] = (middle, np.where(rates > 0, rates, np.nan)[closed])
    return observed
