"""Fits that were saved before format 3 and hold a wrong result, because of a fault since mended."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayesmort.core.likelihoods import usual_likelihood
from bayesmort.data import MortalityData
from bayesmort.data.periods import LABELLED_BY_FIRST
from bayesmort.data.plausibility import lacks_causes
from bayesmort.data.schedule import Schedule
from bayesmort.data.surface import Surface, as_counts
from bayesmort.data.totals import sexes_counted_twice
from bayesmort.errors import warn_of_data
from bayesmort.fits.fit import Fit
from bayesmort.fits.forecast import Forecasting
from bayesmort.models.flexible.model import Flexible

_FIRST_SOUND_FORMAT = 3
_FIT_AGAIN = "Read the data again, and fit them again."


def checked_for_faults(fit: Fit, format_number: int) -> Fit:
    """Warns of each fault. A note keeps it with the fit, also if that is saved again."""
    if format_number < _FIRST_SOUND_FORMAT and (faults := list(_faults(fit))):
        notes = (f"{_FIT_AGAIN} The release that saved this fit {fault}." for fault in faults)
        fit = replace(fit, notes=(*notes, *fit.notes))
    for note in fit.notes:
        if note.startswith(_FIT_AGAIN):
            warn_of_data(note)
    return fit


def _faults(fit: Fit) -> Iterator[str]:
    model, data = fit.model, fit.data
    schedules = [one.trimmed() for one in data.schedules()]
    likelihood = _likelihood(fit)
    flexible = model if isinstance(model, Flexible) else getattr(model, "law", None)
    has_standard = isinstance(flexible, Flexible) and flexible.standard is not None
    if has_standard and (likelihood != "poisson" or any(map(_has_groups, schedules))):
        yield "lost the shape of a standard in age groups, and for data without exposures"
    if isinstance(flexible, Flexible) and any(map(lacks_causes, schedules)):
        yield "made the rates of one cause rise at the oldest ages like those of all causes"
    if likelihood == "multinomial" and fit.method != "prior" and any(map(_has_gap, schedules)):
        yield "filled in missing ages, and then fitted them as if they were data"
    has_periods = any(LABELLED_BY_FIRST in note for note in data.notes)
    if has_periods and (fit._is_forecast or isinstance(fit, Forecasting)):
        yield "put each period at its first year, so that forecasts are too early"
    if model._joins_sexes and sexes_counted_twice(data):
        yield "counted the deaths of the sex 'total' twice"
    if model.name == "lee-carter":
        yield from _of_lee_carter(data, likelihood)


def _of_lee_carter(data: MortalityData, likelihood: str) -> Iterator[str]:
    surface = Surface.of(as_counts(data)[0])
    if len(surface.groups) > 1:
        yield "gave each group's own index a prior that was not the documented one"
    if not surface.exposure.any(axis=0).all() or (
        likelihood != "poisson" and np.isinf(surface.width[-1])
    ):
        yield "left the rates of some ages to the prior alone"


def _likelihood(fit: Fit) -> str:
    """As it was recorded, since a forecast has no terms of its own."""
    model: object = fit.model
    while getattr(model, "law", None) is not None:
        model = model.law  # type: ignore[attr-defined]
    recorded = getattr(model, "likelihood", None) or fit._posterior.attrs.get("likelihood")
    return recorded or usual_likelihood(fit.data)


def _has_groups(schedule: Schedule) -> bool:
    return bool((np.isfinite(schedule.width) & (schedule.width > 1)).any())


def _has_gap(schedule: Schedule) -> bool:
    """Ages that hardly anybody reaches make no difference."""
    return bool(np.nansum(schedule._bridged_table_deaths()[0][~schedule.observed]) >= 1)
