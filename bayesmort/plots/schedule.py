"""One schedule: the data, a law's fit, and its components."""

from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.schedule import Schedule
from bayesmort.models.grid import Grid
from bayesmort.models.law import Law
from bayesmort.plots.style import BAND_OPACITY, COLOURS, DATA_POINTS, axes_or_new, finish, series
from bayesmort.results.law_tables import OPEN_AGE, RADIX, life_table, over_draws
from bayesmort.results.summaries import describe

_DRAWS_A_CHAIN = 250


def plot_schedule(
    law: Law, draws: xr.Dataset, schedule: Schedule | None, first_age: int, ax: Any = None
) -> Any:
    """Deaths on the first axes and death rates on the second."""
    axes = axes_or_new(ax, columns=2)
    draws = draws.thin(draw=max(draws.sizes["draw"] // _DRAWS_A_CHAIN, 1))
    ages = np.arange(first_age, OPEN_AGE + 1)
    table = life_table(law, draws, ages).isel(age=slice(-1))
    grid = Grid(ages[:-1].astype(float), np.ones(len(ages) - 1))
    shares = over_draws(lambda p: law._component_shares(grid, p), draws, ages[:-1])
    middle = ages[:-1] + 0.5
    seen = {} if schedule is None else _observed(schedule.trimmed(), table)

    for panel, column in zip(axes, ("dx", "mx"), strict=True):
        if column in seen:
            panel.plot(*seen[column], **DATA_POINTS, label="Data")
        fitted = describe(table[column].values)
        panel.plot(middle, fitted["mean"], **series(0), label="Fit")
        if np.isfinite(fitted["lower95"]).any():
            band = {"color": COLOURS[0], "alpha": BAND_OPACITY, "linewidth": 0}
            panel.fill_between(
                middle, fitted["lower95"], fitted["upper95"], **band, label="95% band"
            )
        for index, (name, share) in enumerate(shares.items(), start=1):
            part = (share * table[column]).mean(("chain", "draw"))
            panel.plot(middle, part, **series(index), linewidth=1.2, label=str(name).capitalize())
    rates = table["mx"].mean(("chain", "draw")).values
    lowest = np.nanmin(seen["mx"][1]) if "mx" in seen else rates.min()
    axes[1].set(yscale="log", ylim=(max(min(lowest / 3, rates.min() / 1.5), lowest / 30), 3))
    axes[0].set_ylim(bottom=0)
    title = "" if schedule is None else schedule.label
    finish(axes[0], "Age (years)", "Deaths a year of age, per 100,000", title, legend=True)
    finish(axes[1], "Age (years)", "Death rate (per person-year)")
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
    observed = {"dx": (middle, scale * counts[closed] / width)}
    rates = schedule.rates()
    if rates is None and survivors is not None:
        alive = np.nancumsum(counts[::-1])[::-1] + survivors
        with np.errstate(invalid="ignore"):
            rates = counts / (schedule.width * (alive - counts / 2))
    if rates is not None and (rates[closed] > 0).any():
        observed["mx"] = (middle, np.where(rates > 0, rates, np.nan)[closed])
    return observed
