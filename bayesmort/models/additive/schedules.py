"""Curves over age for the age term: a usual schedule, a standard, or a law."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesmort.core.parameters import LINKS
from bayesmort.data.schedule import Schedule
from bayesmort.data.surface import data_of
from bayesmort.errors import DataError
from bayesmort.fits.trace import as_draws, tree_of
from bayesmort.inference.settings import Settings
from bayesmort.models.additive.effects import Effect, log_normal
from bayesmort.models.additive.factors import Curves, Factor, Polynomial, Smooth
from bayesmort.models.additive.grid import AGE, Levels
from bayesmort.models.flexible.standard import Standard
from bayesmort.models.law.model import Law
from bayesmort.util.arrays import numpy_namespace

_LAST_AGE = 140
# On the scale of a parameter's link, where 1 is a large change.
_NUDGE, _LAW_SD = 1e-4, 1.0


def usual_schedule(ages: Levels) -> Curves:
    """Roughly that of a rich country today. It gives the shape where there are few deaths."""
    age = np.arange(ages.labels[0], _LAST_AGE)
    children = 0.00035 / (age + 0.09)
    accidents = 0.0004 / (1 + np.exp((16 - age) / 1.5))
    ageing = 1 / (1 + 5e4 * np.exp(-0.1 * age))
    return _curves(ages, _in_groups(children + accidents + ageing, ages))


def standard_effects(
    standard: Standard, like: Sequence[Schedule], ages: Levels, label: str, who: Sequence[Factor]
) -> tuple[Effect, ...]:
    """The mean log rates of the standards for these schedules, with a tilt and a departure."""
    logs = np.mean([_in_groups(standard.rates_for(one)[0], ages) for one in like], axis=0)
    departure = (*who, Smooth(AGE, length=25.0))
    meaning = "Smooth departure from the standard"
    return (
        Effect(f"standard_{label}", (*who, _curves(ages, logs)), None),
        Effect(f"{label}_slope", (*who, Polynomial(AGE, 1)), 0.01, "", "age_slope_sd"),
        Effect(label, departure, log_normal(0.08), meaning, "age_sd"),
    )


def law_effects(
    law: Law, pooled: Schedule, ages: Levels, label: str, who: Sequence[Factor]
) -> tuple[Effect, ...]:
    """The law, expanded to first order around its maximum likelihood for the pooled deaths."""
    data = data_of([pooled], "year")
    try:
        fit = replace(law, likelihood="poisson")._fit(
            data, "mle", Settings.checked(0, 10, 2, 1, False)
        )
    except DataError as error:
        raise DataError(f"The law of the age term cannot be fitted. {error}") from error
    parameters = law._curve_parameters()
    nudges = _NUDGE * np.eye(len(parameters), len(parameters) + 1, 1)
    draws = {}
    for (name, parameter), nudge in zip(parameters.items(), nudges, strict=True):
        link = LINKS[parameter.link]
        at = link.forward(fit.trace["posterior"][name].item(), np)
        draws[name] = link.inverse(at + nudge, numpy_namespace)[None]
    nudged = replace(fit, trace=tree_of({"posterior": as_draws(draws)}))
    with np.errstate(all="ignore"):
        logs = np.log(nudged.rates().reindex(age=ages.labels).values[0])
    if not np.isfinite(logs[0]).all():
        raise DataError(f"{law!r} gives no death rate at some ages. Select ages that have deaths.")
    gradients = np.nan_to_num(logs[1:] - logs[0], posinf=0, neginf=0) / _NUDGE
    return (
        Effect(f"law_{label}", (*who, _curves(ages, logs[0])), None),
        Effect(label, (*who, _curves(ages, gradients)), _LAW_SD, "", "age_sd"),
    )


def _curves(ages: Levels, values: np.ndarray) -> Curves:
    return Curves(AGE, ages.middles, np.atleast_2d(values).round(6))  # type: ignore[arg-type]


def _in_groups(rates: np.ndarray, ages: Levels) -> np.ndarray:
    """The log rates of the groups, from the rates at single ages from the first."""
    starts = ages.labels - ages.labels[0]
    rates = rates[: int(min(starts[-1] + ages.widths[-1], len(rates)))]
    alive = np.exp(rates / 2 - np.cumsum(rates))
    return np.log(np.add.reduceat(rates * alive, starts) / np.add.reduceat(alive, starts))
