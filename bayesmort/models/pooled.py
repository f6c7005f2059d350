"""A law fitted to several groups at once, which borrow from each other."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from bayesmort.errors import DataError, unknown_choice
from bayesmort.models.base import Model
from bayesmort.models.groups import GROUP, group_schedules
from bayesmort.models.law import Law
from bayesmort.models.likelihoods import Observations
from bayesmort.models.parameters import Coordinates
from bayesmort.models.schedule import expectation, likelihood_of, observe

if TYPE_CHECKING:
    from bayesmort.data import MortalityData
    from bayesmort.results.fit import Fit
    from bayesmort.results.pooled import GroupFit

# The prior of each spread is log-normal, and holds 95% within a factor of 5 of its median.
LOG_SPREAD_SD = 0.8


@dataclass(frozen=True, kw_only=True, repr=False)
class Pooled(Model):
    """Partial pooling: each group has its own parameters, drawn around a common centre.

        z[group] ~ Normal(z[centre], spread),    spread ~ LogNormal(log(0.2), 0.8)

    z is a parameter's unbounded coordinate, on which 0.2 is 2 years of a component's mean age, or
    about 20% of a rate or a scale. The centre has the law's priors. The groups are the data's
    populations, its sexes, or both.

    Args:
        law: Any law, with its likelihood and priors.
        spread: The prior median of each parameter's standard deviation between groups.
    """

    name: ClassVar[str] = "pooled"

    law: Law = field(kw_only=False)
    spread: float = 0.2

    def __post_init__(self) -> None:
        if not isinstance(self.law, Law):
            raise DataError(f"Pooled takes a law, such as bm.Mixture(), not {self.law!r}.")
        if not isinstance(self.spread, Real) or not 0 < float(self.spread) < math.inf:
            raise DataError(f"spread must be a positive number, not {self.spread!r}.")

    def build(self, data: MortalityData) -> Any:
        """The model as an ordinary `pm.Model`, in the law's unbounded coordinates."""
        import pymc as pm
        import pytensor.tensor as pt

        law = self._resolved(data).law
        groups, coordinates = observe_groups(law, data), Coordinates.of(law)
        likelihood = likelihood_of(law)
        start = coordinates.unconstrain({n: p.quantile(0.5) for n, p in law.priors.items()})
        with pm.Model(coords={GROUP: list(groups), "parameter": list(law.priors)}) as model:
            centre = pm.Flat("centre", dims="parameter", initval=start)
            values, log_prior, _ = coordinates.constrain(centre, pt)
            for name, prior in law.priors.items():
                with pm.Model(model=None):
                    variable = prior.create_variable(name)
                log_prior += pm.logp(variable, pm.Deterministic(f"centre_{name}", values[name]))
            pm.Potential("centre_prior", log_prior)
            spread = pm.LogNormal("spread", math.log(self.spread), LOG_SPREAD_SD, dims="parameter")
            position = pm.Normal("position", centre, spread, dims=(GROUP, "parameter"))
            p = {
                name: pm.Deterministic(name, value, dims=GROUP)
                for name, value in coordinates.constrain(position, pt)[0].items()
            }
            terms = []
            for index, seen in enumerate(groups.values()):
                arrays = Observations(*(pt.as_tensor(np.asarray(v)) for v in vars(seen).values()))
                expected, extra = expectation(law, arrays, {n: p[n][index] for n in p}, pt)
                terms.append(
                    likelihood.log_kernel(arrays.deaths, expected, extra, pt)
                    + likelihood.log_constant(arrays.deaths, expected, pt)
                )
            pm.CustomDist(
                "deaths",
                pt.concatenate(terms),
                logp=lambda _, log_terms: log_terms,
                observed=np.concatenate([seen.deaths for seen in groups.values()]),
            )
        return model

    def fit(
        self,
        data: MortalityData,
        method: str = "nuts",
        *,
        seed: int | None = None,
        draws: int = 1000,
        chains: int = 4,
        cores: int | None = None,
        progress: bool = True,
    ) -> GroupFit:
        """Samples the posterior of all groups in one year. The options are those of a law's fit."""
        from bayesmort.inference.diagnostics import warn_if_failed
        from bayesmort.inference.settings import Settings
        from bayesmort.pooled_fitting import fit_groups

        if method != "nuts":
            raise unknown_choice("method for pooled groups", method, ["nuts"])
        settings = Settings.checked(seed, draws, chains, cores, progress)
        fit = fit_groups(self._resolved(data), data, settings)
        warn_if_failed(fit.diagnostics)
        return fit

    def __repr__(self) -> str:
        changed = "" if self.spread == Pooled.spread else f", spread={self.spread!r}"
        return f"Pooled({self.law!r}{changed})"

    def _resolved(self, data: MortalityData) -> Self:
        return replace(self, law=self.law._resolved(data))

    def _fit_class(self) -> type[Fit]:
        from bayesmort.results.pooled import GroupFit

        return GroupFit


def observe_groups(law: Law, data: MortalityData) -> dict[str, Observations]:
    schedules = group_schedules(data)
    if len(schedules) < 2:
        raise DataError(
            "Pooling needs at least two groups: populations, sexes or both. To make a column the "
            "groups, read the data with columns={'population': NAME}."
        )
    if "total" in data.sexes and len(data.sexes) > 1:
        raise DataError(
            "The sex 'total' would count the same deaths twice. "
            "Choose with data.sel(sex=['female', 'male']) or data.sel(sex='total')."
        )
    groups = {}
    for label, schedule in schedules.items():
        # A small group may well have no deaths, which with exposures is information like any other.
        empty = schedule.observed.any() and not np.nansum(schedule.deaths) > 0
        read = likelihood_of(law).observe if empty and law.likelihood == "poisson" else None
        try:
            groups[label] = read(schedule.trimmed()) if read else observe(law, schedule.trimmed())
        except DataError as error:
            raise DataError(f"Group {label!r}: {error}") from error
    if not any(seen.total > 0 for seen in groups.values()):
        raise DataError("No group has any deaths, so there is nothing to fit.")
    return groups
