"""The PyMC model of one law on one schedule."""

from __future__ import annotations

from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmort.arrays import Array, Namespace, numpy_namespace
from bayesmort.errors import DataError
from bayesmort.models.likelihoods import LIKELIHOODS, Likelihood, Observations
from bayesmort.models.parameters import Values

if TYPE_CHECKING:
    from bayesmort.data import MortalityData
    from bayesmort.data.schedule import Schedule
    from bayesmort.models.law import Law

_FEWEST_AGE_GROUPS = 3


def yearly_schedules(data: MortalityData) -> list[Schedule]:
    """The schedules of data that hold one population and one sex."""
    for axis, labels in (("population", data.populations), ("sex", data.sexes)):
        if len(labels) > 1:
            raise DataError(
                f"The data hold more than one {axis}: {', '.join(map(str, labels))}. "
                f"Choose one with --{axis} or data.sel({axis}=...), or fit them all as a batch."
            )
    return data.schedules()


def single_schedule(data: MortalityData) -> Schedule:
    first, *others = yearly_schedules(data)
    if others:
        raise DataError(
            f"This takes one {data.time_name}, and the data run from {first.year} to "
            f"{others[-1].year}. Choose one with data.sel({data.time_name}=...)."
        )
    return first


def likelihood_of(law: Law) -> Likelihood:
    return LIKELIHOODS[str(law.likelihood)]


def observe(law: Law, schedule: Schedule) -> Observations:
    """The schedule as the law's likelihood reads it."""
    where = "The data" if schedule.year is None else f"The data for {schedule.year}"
    if not np.nansum(schedule.deaths) > 0:
        raise DataError(f"{where} hold no deaths, so there is nothing to fit.")
    seen = likelihood_of(law).observe(schedule)
    if seen.cell_count < _FEWEST_AGE_GROUPS:
        raise DataError(
            f"{where} hold {seen.cell_count} age group(s) with counts; "
            f"a law needs at least {_FEWEST_AGE_GROUPS}."
        )
    return seen


def expectation(law: Law, seen: Observations, p: Values, xp: Namespace) -> tuple[Any, Array]:
    """What the likelihood expects of each term, and the overdispersion or None."""
    expected = likelihood_of(law).expect(*law._steps(seen.grid, p, xp), seen, xp)
    return expected, p["overdispersion"][..., None] if law.overdispersion else None


def log_terms(law: Law, seen: Observations, expected: Any, extra: Array) -> np.ndarray:
    """The pointwise log-likelihood, with the terms along the last axis."""
    likelihood, xp = likelihood_of(law), numpy_namespace
    constant = likelihood.log_constant(seen.deaths, expected, xp)
    return likelihood.log_kernel(seen.deaths, expected, extra, xp) + constant


def build_model(law: Law, seen: Observations) -> Any:
    import pymc as pm
    import pytensor.tensor as pt

    likelihood = likelihood_of(law)

    def split(arguments: tuple[Any, ...]) -> tuple[Any, Any]:
        return (arguments[:-1], arguments[-1]) if law.overdispersion else (arguments, None)

    def logp(deaths: Any, *arguments: Any) -> Any:
        expected, extra = split(arguments)
        kernel = likelihood.log_kernel(deaths, expected, extra, pt)
        return kernel + likelihood.log_constant(deaths, expected, pt)

    def random(*arguments: Any, rng: np.random.Generator, size: Any) -> np.ndarray:
        return likelihood.replicate(*split(arguments), rng)[..., : np.shape(arguments[0])[-1]]

    with pm.Model(coords={"age": seen.ages}) as model:
        data = Observations(*(pm.Data(name, value) for name, value in _named_arrays(seen).items()))
        p = {name: prior.create_variable(name) for name, prior in law.priors.items()}
        for name in p:
            if (ceiling := law._ceiling(name, p, pt)) is not None:
                pm.Potential(f"{name}_order", pt.where(p[name] < ceiling, 0.0, -np.inf))
        expected, _ = expectation(law, data, p, pt)
        arguments = (*expected, p["overdispersion"]) if law.overdispersion else expected
        pm.CustomDist(
            "deaths", *arguments, logp=logp, random=random, observed=data.deaths, dims="age"
        )
    return model


def _named_arrays(seen: Observations) -> dict[str, np.ndarray]:
    return {f"data_{field.name}": np.asarray(getattr(seen, field.name)) for field in fields(seen)}
