"""A trend model and its data as the objects that the estimators take."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, cast

import numpy as np

from bayesmort.errors import DataError
from bayesmort.inference.trend.chain import Walk
from bayesmort.inference.trend.design import Design
from bayesmort.inference.trend.polynomial import polynomial_design
from bayesmort.inference.trend.years import Years
from bayesmort.models.likelihoods import Observations
from bayesmort.models.schedule import likelihood_of, observe, yearly_schedules
from bayesmort.models.trend_scales import PolynomialScale, WalkScale

if TYPE_CHECKING:
    from bayesmort.data import MortalityData
    from bayesmort.models.trend import TimeSmoothed

type Seen = list[Observations | None]


def observe_years(model: TimeSmoothed, data: MortalityData) -> Seen:
    """Each year's observations, or None. A year may be too thin to be fitted on its own."""
    schedules, likelihood = (
        [one.trimmed() for one in yearly_schedules(data)],
        likelihood_of(model.law),
    )
    seen: Seen = []
    for schedule in schedules:
        counted = np.nansum(schedule.deaths) > 0 or model.law.likelihood == "poisson"
        one = likelihood.observe(schedule) if schedule.observed.any() and counted else None
        seen.append(one if one is not None and len(one.term) else None)
    present, time = sum(one is not None for one in seen), data.time_name
    if present < 2:
        raise DataError(
            f"A trend needs at least two {time}s with data, and there {'is' if present else 'are'} "
            f"{'one' if present else 'none'}. Select more {time}s, or fit the law without a trend."
        )
    if model.trend == "polynomial" and present <= (highest := max(degrees_of(model))):
        raise DataError(
            f"A polynomial of degree {highest} needs at least {highest + 1} {time}s with data, and "
            f"there are {present}. Select more {time}s, or lower the degrees."
        )
    # The richest year has to pass the checks of a single schedule.
    observe(
        model.law, max(schedules, key=lambda one: (np.nansum(one.deaths) > 0, one.observed.sum()))
    )
    return seen


def degrees_of(model: TimeSmoothed) -> list[int]:
    return [cast(Mapping[str, int], model.degrees)[name] for name in model.law.priors]


def walk_of(model: TimeSmoothed, times: np.ndarray, seen: Seen) -> Walk:
    years = Years(WalkScale(model.law), seen)
    counts = [years.shape[1]] * 3 + [years.shape[0]]
    priors = [[p.arguments["mu"], p.arguments["sigma"]] for p in model.priors.values()]
    return Walk(years, times, model.shocks, np.repeat(priors, counts[: len(priors)], axis=0).T)


def design_of(model: TimeSmoothed, times: np.ndarray, seen: Seen, method: str) -> Design:
    posterior = method == "nuts"
    years = Years(PolynomialScale(model.law, not posterior), seen, prior=posterior)
    spread = model.priors["coefficient"].arguments["sigma"] if posterior else None
    return polynomial_design(years, times, degrees_of(model), spread)
