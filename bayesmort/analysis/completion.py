"""The observed life table, completed by a fitted law where the data are silent."""

import numpy as np
import xarray as xr

from bayesmort.data.observed_tables import TableBuilder
from bayesmort.data.schedule import Schedule
from bayesmort.demography.life_table import life_table_from_rates
from bayesmort.errors import DataError
from bayesmort.fits import curve_tables
from bayesmort.fits.curve_fit import CurveFit
from bayesmort.fits.fit import Fit
from bayesmort.fits.slices import fit_of_kind
from bayesmort.util.summaries import SAMPLE_DIMS

# Keeps a probability of 0 or 1 from becoming a hazard that cannot be rescaled.
_LEAST, _MOST = 1e-300, 1 - 1e-12


def complete(fit: Fit) -> xr.Dataset:
    """The data's own life table by single age to 110+, filled in by the fit, for each draw.

    Unlike `fit.life_table()`, which is the law's at all ages, this keeps every observed
    probability of dying. The law only splits age groups, bridges missing ages, and carries on
    through the open class or past an unfinished cohort's age. There the intervals are the fit's:
    a `Flexible` fit allows for not knowing those ages, while a pure law takes itself to be exact.

    Beside the life table's columns, `deaths` holds the data's counts spread over single ages,
    with the deaths still to come of those who outlive the data.

    Args:
        fit: The fit of a pure or a flexible law.

    Example:
        >>> closed = bm.example("denmark").sel(sex="male", year=2010).close_at(85)
        >>> int(bm.complete(bm.Flexible().fit(closed, seed=1))["age"].max())
        110
    """
    source = fit_of_kind(fit, CurveFit, "complete")
    rates = source._rates
    places = {one: rates.place(at) for at, one in enumerate(rates.schedules) if one.observed.any()}
    if not places:
        raise DataError("This fit has no deaths to complete. Its own table is fit.life_table().")
    tables = [
        _completed(source, one.trimmed(), source._curves.sel(place)).expand_dims(list(place))
        for one, place in places.items()
    ]
    found = xr.merge(tables, join="outer", compat="no_conflicts").reindex(rates.labels)
    return found.transpose(*SAMPLE_DIMS, *rates.labels, "age")


def _completed(fit: CurveFit, schedule: Schedule, draws: xr.Dataset) -> xr.Dataset:
    end = schedule.age[-1] + schedule.width[-1]
    last = max(curve_tables.OPEN_AGE, int(end if np.isfinite(end) else schedule.age[-1]))
    ages = np.arange(schedule.age[0], last + 1)
    law = curve_tables.life_table(fit._curve, draws, ages).transpose(*SAMPLE_DIMS, "age")
    observed = TableBuilder(smooth=False, is_cohort=True).table(schedule)

    # The last group is the open class, or those who outlive a closed one.
    starts = np.append(schedule.age, end)[: len(schedule.age) + np.isfinite(end)] - ages[0]
    starts = starts.astype(int)
    group = np.searchsorted(starts, np.arange(len(ages)), side="right") - 1
    count = len(starts) - 1
    known = np.append((schedule.observed & np.isfinite(observed["qx"]))[:count], False)[group]
    observed_qx, observed_ax = (
        np.append(observed[name][:count], 0.0)[group] for name in ("qx", "ax")
    )

    hazard = -np.log1p(-np.clip(law["qx"].values, _LEAST, _MOST))
    by_group = np.add.reduceat(hazard, starts, axis=-1)
    within = hazard / by_group[..., group]
    qx = np.where(known, 1 - (1 - observed_qx) ** within, -np.expm1(-hazard))
    ax = np.where(known & (np.bincount(group)[group] == 1), observed_ax, law["ax"].values)
    mx = np.where(ages == last, law["mx"].values, qx / np.maximum(1 - (1 - ax) * qx, _LEAST))
    width = np.append(np.ones(len(ages) - 1), np.inf)
    table = life_table_from_rates(mx, ages, width, schedule.sex, ax=ax)

    totals = np.where(schedule.observed, schedule.counts, np.nan)
    if np.isfinite(end):
        survivors = schedule.table_deaths()[1]
        totals = np.append(totals, np.nan if survivors is None else survivors)
    dx = table["dx"] + _LEAST
    table["deaths"] = totals[group] * dx / np.add.reduceat(dx, starts, axis=-1)[..., group]
    return xr.Dataset({name: (law["qx"].dims, v) for name, v in table.items()}, law.coords)
