"""A trend carried on into the years after its data."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real

import numpy as np
import xarray as xr

from bayesmort.data.groups import GROUP
from bayesmort.data.surface import check_years
from bayesmort.errors import DataError, unknown_choice
from bayesmort.fits.forecast import as_forecast, history_of, horizon
from bayesmort.fits.projection import HISTORY, Projection
from bayesmort.fits.trace import Dimensions
from bayesmort.models.trend.curves import TrendCurves
from bayesmort.models.trend.future import future_parameters
from bayesmort.models.trend.jump_off import RECENT_YEARS, recent_ratios

JUMP_OFFS = ("observed", "fitted")


class Forecast(Projection, TrendCurves):
    """Its trace has the law's parameters in the years ahead. The checks are the fit's.

    The modal age and the components are always those of the law's smooth curve.

    Example:
        >>> old = bm.example("denmark").sel(sex="male", year=slice(2005, 2010), age=slice(60, None))
        >>> forecast = bm.TimeSmoothed(bm.Gompertz()).fit(old, seed=1).forecast(5)
        >>> forecast.trace["posterior"]["b"].sizes["year"]
        5
    """


def make_forecast(
    fit: TrendCurves,
    parts: Sequence[TrendCurves],
    count: int,
    jump_off: str,
    half_life: float | None,
    seed: int | None,
) -> Forecast:
    """`parts` has the fit of each group."""
    time, ahead = fit.data.time_name, horizon(fit, count, seed, 1)
    if jump_off not in JUMP_OFFS:
        raise unknown_choice("jump_off", jump_off, JUMP_OFFS)
    if half_life is not None and not (isinstance(half_life, Real) and 1 <= half_life < np.inf):
        raise DataError(
            f"half_life must be a number of {time}s from 1, or None, not {half_life!r}."
        )
    check_years(fit.data)
    paths = future_parameters(parts, ahead, half_life)
    labels = fit._rates.labels | {time: ahead.years}
    future = Dimensions(dict.fromkeys(paths, tuple(labels)), labels).label(paths)
    groups = {"posterior": future, HISTORY: history_of(fit._curves)}
    notes = []
    if half_life is not None and fit._trend.trend == "random-walk":
        notes.append(
            f"The drift may change: the weight of a past step in it halves every {half_life:g} "
            f"{time}s, and the intervals allow for more such change."
        )
    if jump_off == "observed":
        ratios = [recent_ratios(fit._law, one.data, history_of(one._curves)) for one in parts]
        joined = xr.concat(ratios, future[GROUP]) if len(parts) > 1 else ratios[0]
        groups["jump_off"] = joined.to_dataset()
        notes.append(
            "Life tables and life expectancies keep each age's ratio of observed to fitted deaths "
            f"in its last {RECENT_YEARS} {time}s. The modal age and the components are the law's."
        )
    return as_forecast(fit, groups, _cautions(fit), notes)


def _cautions(fit: TrendCurves) -> list[str]:
    notes = []
    if fit._trend.trend == "polynomial":
        notes.append(
            "Polynomials soon run wild beyond their data, and "
            + (
                "a point estimate has no intervals."
                if fit.method == "mle"
                else "the intervals leave out any change of trend."
            )
            + " The random walk is the safer forecast."
        )
    return notes
