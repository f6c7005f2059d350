"""Makes a forecast. A model supplies only its variables in the years ahead."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
import xarray as xr

from bayesmort.data.selection import runs
from bayesmort.data.shocks import shock_years
from bayesmort.errors import DataError
from bayesmort.fits.finishing import doubts_of, warn_if_not_human
from bayesmort.fits.fit import ADEQUACY, RESIDUALS, Fit
from bayesmort.fits.projection import Projection
from bayesmort.fits.trace import tree_of
from bayesmort.util.checks import whole_number
from bayesmort.util.summaries import thinned

# A shock within so many of the last years still moves a forecast.
_RECENT = 5
_LONGEST_HORIZON, _PAST_DRAWS_KEPT = 200, 400
_SHARED_STREAM = (
    "The fit was saved by an early release, whose random numbers depend on the seed alone. To "
    "compare this forecast with another draw by draw, give each its own seed."
)


@dataclass(frozen=True)
class Horizon:
    """The years ahead, and the source of their randomness.

    A model takes yearly `steps` from the last year that it fitted. If that was a period, they start
    at its middle, and the first of the `years` lies `lead` steps after it.
    """

    years: np.ndarray
    rng: np.random.Generator
    lead: float = 1.0

    @property
    def steps(self) -> int:
        return math.ceil(self.lead) + len(self.years) - 1

    def in_years(self, paths: np.ndarray, axis: int) -> np.ndarray:
        """From values after each step. A year may lie halfway between two."""
        if self.lead == 1:
            return paths
        at = self.lead - 1 + np.arange(len(self.years))
        before, after = (paths.take(end(at).astype(int), axis) for end in (np.floor, np.ceil))
        return (before + after) / 2


@runtime_checkable
class Forecasting(Protocol):
    """A fit that can be carried forward."""

    def forecast(self, n: int, *, seed: int | None = None) -> Projection: ...


def check_horizon(count: int, time: str) -> None:
    if whole_number(f"The number of {time}s to forecast", count, 1) > _LONGEST_HORIZON:
        raise DataError(
            f"A forecast reaches at most {_LONGEST_HORIZON} {time}s ahead, not {count}. "
            f"Give the number of {time}s, not the last one."
        )


def horizon(fit: Fit, count: int, seed: int | None, label: int) -> Horizon:
    """`label` sets the forecast's stream apart from the others of its fit."""
    check_horizon(count, time := fit.data.time_name)
    rng = fit._generator((fit.seed or 0) if seed is None else seed, label)
    last = int(fit._rates.labels[time][-1])
    length = max(one.period_length for one in fit._rates.sel(year=last).schedules)
    return Horizon(last + length + np.arange(count), rng, (length + 1) / 2)


def history_of(draws: xr.Dataset) -> xr.Dataset:
    return thinned(draws, _PAST_DRAWS_KEPT)


def as_forecast(
    fit: Fit,
    groups: Mapping[str, xr.Dataset],
    warnings: Sequence[str] = (),
    routine: Sequence[str] = (),
    dropped: tuple[str, ...] = (),
) -> Any:
    """`groups` has the `posterior` of the years ahead, and the `history` of the fitted ones.

    A forecast keeps the model, the data, the two verdicts and the residuals of its fit. It also
    keeps its notes, but for those that begin as any of `dropped` does.
    """
    time, span = fit.data.time_name, fit.data._last_year - fit.data.years[0] + 1
    groups = dict(groups)
    notes = [*(doubt for doubt in doubts_of(fit.data) if doubt in fit.notes), *warnings]
    if fit.adequacy.ok is not None:
        groups[ADEQUACY] = fit.adequacy._as_group()
    if RESIDUALS in fit.trace or not fit._is_forecast:
        groups[RESIDUALS] = xr.Dataset({RESIDUALS: (("quantity", "cell"), fit._residuals)})
    if (reach := groups["posterior"][time].values[-1] - fit.data._last_year) > span:
        notes.append(f"This looks {reach} {time}s ahead from data that span only {span}.")
    recent = [year for year in shock_years(fit.data) if year > fit.data.years[-1] - _RECENT]
    if recent and not fit.model._settings().get("shocks"):
        notes.append(
            f"Mortality in {runs(recent)} lay far above its trend, and this model may carry that "
            "forward. bm.forecast does not, nor does TimeSmoothed with shocks=True."
        )
    notes += [_SHARED_STREAM] * (not fit._stream)
    notes += [
        note for note in fit.notes if not note.startswith((*dropped, "This looks", "Dispersion"))
    ]
    own = {"trace": tree_of(groups), "notes": tuple(dict.fromkeys([*notes, *routine]))}
    forecast = fit.model._forecast_class(**fit.__getstate__() | own)
    warn_if_not_human(forecast._rates)
    return forecast
