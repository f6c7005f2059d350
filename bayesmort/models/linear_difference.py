"""Ishii's Linear Difference model of adult mortality over time."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from bayesmort.errors import DataError, unknown_choice
from bayesmort.models.base import Model
from bayesmort.models.law import OVERDISPERSION
from bayesmort.priors import Prior, Priors, cut_to

if TYPE_CHECKING:
    from bayesmort.data import MortalityData
    from bayesmort.results.linear_difference import LinearDifferenceFit

_PRIORS = {
    "shift_drift": Prior("Normal", mu=0, sigma=0.3),
    "shift_sd": Prior("LogNormal", mu=-1.4, sigma=0.9),
    "g_drift": Prior("Normal", mu=0, sigma=0.01),
    "g_sd": Prior("LogNormal", mu=-5, sigma=0.9),
    "coupling": Prior("Normal", mu=0, sigma=20),
    "overdispersion": OVERDISPERSION.prior,
}
_POSITIVE = ("shift_sd", "g_sd", "overdispersion")


@dataclass(frozen=True, kw_only=True, repr=False)
class LinearDifference(Model):
    """Ishii's model: one rising log hazard, moved and stretched along the age axis over time.

        log μ(x, t) = h((x − S(t)) exp(−g(t))),   h(0) = log 0.5

    S is the age at which the hazard is 0.5, and a falling g compresses the deaths. Data that start
    below age 20 are fitted from age 50; any other range of ages is taken as it is.

    Args:
        likelihood: "poisson", the only one that this model has.
        overdispersion: Whether counts may vary more than Poisson counts, by an estimated factor.
        priors: Priors in place of the defaults for the random walks (`shift_drift`, `shift_sd`,
            `g_drift`, `g_sd`, `coupling`) and for `overdispersion`.
    """

    name: ClassVar[str] = "linear-difference"

    likelihood: str = "poisson"
    overdispersion: bool = True
    priors: Mapping[str, Prior] = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.likelihood != "poisson":
            raise unknown_choice("likelihood for this model", self.likelihood, ["poisson"])
        if self.overdispersion not in (True, False):
            raise DataError(f"overdispersion must be True or False, not {self.overdispersion!r}.")
        defaults = {
            n: p for n, p in _PRIORS.items() if self.overdispersion or n != "overdispersion"
        }
        priors = {
            name: cut_to(prior, name, (0, math.inf)) if name in _POSITIVE else prior
            for name, prior in Priors(defaults, self.priors).items()
        }
        object.__setattr__(self, "priors", Priors(priors, None))

    def build(self, data: MortalityData) -> Any:
        """The model of one population and sex over the years, as an ordinary `pm.Model`."""
        from bayesmort.models.linear_difference_graph import build_model
        from bayesmort.models.linear_difference_surface import adult_surface

        surface = adult_surface(data)[1]
        return build_model(self.priors, surface.arrays(), {data.time_name: surface.years})

    def fit(
        self,
        data: MortalityData,
        method: str = "nuts",
        *,
        seed: int | None = None,
        draws: int = 1000,
        chains: int = 4,
        bootstrap: int = 0,
        cores: int | None = None,
        progress: bool = True,
    ) -> LinearDifferenceFit:
        """Fits all years of one population and sex at once.

        `method` is "nuts", or "mle" for maximum likelihood, in which S and g are free in every
        year and only the standard is smoothed. The other arguments are those of a law's `fit`.
        """
        from bayesmort.inference.diagnostics import warn_if_failed
        from bayesmort.inference.settings import Settings
        from bayesmort.models.linear_difference_fitting import fit_linear_difference

        settings = Settings.checked(seed, draws, chains, cores, progress)
        fit = fit_linear_difference(self, data, method, settings, bootstrap)
        warn_if_failed(fit.diagnostics)
        return fit

    def __repr__(self) -> str:
        changed = [] if self.overdispersion else ["overdispersion=False"]
        if own := {name: p for name, p in self.priors.items() if p != _PRIORS[name]}:
            changed.append(f"priors={own!r}")
        return f"LinearDifference({', '.join(changed)})"

    def _fit_class(self) -> type[LinearDifferenceFit]:
        from bayesmort.results.linear_difference import LinearDifferenceFit

        return LinearDifferenceFit
