"""Ishii's Linear Difference model of adult mortality over time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from bayesmort.core.likelihoods import require_separable, separable_likelihood
from bayesmort.core.parameters import OVERDISPERSION, Parameter
from bayesmort.core.prepared import Prepared
from bayesmort.core.priors import Prior
from bayesmort.data import MortalityData
from bayesmort.data.groups import require_data
from bayesmort.fits.description import Description
from bayesmort.fits.estimate import Estimate
from bayesmort.fits.model import ParametricModel
from bayesmort.fits.trace import Dimensions
from bayesmort.inference.sampling import Posterior
from bayesmort.inference.settings import Job
from bayesmort.models.linear_difference.estimation import maximise_surface
from bayesmort.models.linear_difference.fit import LinearDifferenceFit, LinearDifferenceForecast
from bayesmort.models.linear_difference.posterior import surface_posterior
from bayesmort.models.linear_difference.standard import FREE, SIZE, SLOPE_AGES
from bayesmort.models.linear_difference.surface import Surface, adult_cells, adult_data
from bayesmort.util.checks import require_switch

if TYPE_CHECKING:
    import pymc as pm

_WALKS = {
    "shift_drift": Parameter(
        Prior("Normal", mu=0, sigma=0.3), "Mean shift in a year, in years of age", link="identity"
    ),
    "shift_sd": Parameter(
        Prior("LogNormal", mu=-1.4, sigma=0.9), "Standard deviation of that shift"
    ),
    "g_drift": Parameter(
        Prior("Normal", mu=0, sigma=0.01), "Mean change of g in a year", link="identity"
    ),
    "g_sd": Parameter(Prior("LogNormal", mu=-5, sigma=0.9), "Standard deviation of that change"),
    "coupling": Parameter(
        Prior("Normal", mu=0, sigma=20), "Shift that goes with a unit step of g", link="identity"
    ),
}


@dataclass(frozen=True, eq=False)
class PreparedAdults(Prepared):
    surface: Surface


@dataclass(frozen=True, kw_only=True, repr=False)
class LinearDifference(ParametricModel[LinearDifferenceFit]):
    """Ishii's model: one rising log hazard, moved and stretched along the age axis over time.

        log μ(x, t) = h((x − S(t)) exp(−g(t))),   h(0) = log 0.5

    S is the age at which the hazard is 0.5, and a falling g compresses the deaths. Data that start
    below age 20 are fitted from age 50; any other range of ages is taken as it is.

    `fit` takes all years of one population and sex. With the method "mle", S and g are free in
    every year and only the standard is smoothed.

    Args:
        likelihood: "poisson", or "binomial", which is the default for persons at risk.
        overdispersion: Whether counts may vary more than that, by an estimated factor.
        priors: Priors in place of the defaults for the random walks (`shift_drift`, `shift_sd`,
            `g_drift`, `g_sd`, `coupling`) and for `overdispersion`.

    Example:
        >>> women = bm.example("denmark").sel(sex="female", year=slice(2000, 2010))
        >>> fit = bm.LinearDifference().fit(women, method="mle")
        >>> round(float(fit.summary().loc["S[2010]", "mean"]))
        103
    """

    name: ClassVar[str] = "linear-difference"
    _spelled: ClassVar[str] = "Linear Difference"
    _methods: ClassVar[tuple[str, ...]] = ("nuts", "laplace", "mle")
    _bootstrapped: ClassVar[tuple[str, ...]] = ("mle",)
    _spans: ClassVar[tuple[str, ...]] = ("year",)
    _density_source: ClassVar[str] = "compiled from PyMC"

    likelihood: str | None = None
    overdispersion: bool = True

    def __post_init__(self) -> None:
        require_separable(self.likelihood)
        require_switch("overdispersion", self.overdispersion)
        super().__post_init__()

    def build(self, data: MortalityData) -> pm.Model:
        """The model of one population and sex over the years, as an ordinary `pm.Model`.

        Args:
            data: All years.

        Example:
            >>> "S" in bm.LinearDifference().build(women).named_vars
            True
        """
        from bayesmort.models.linear_difference.pymc import build_linear_difference

        require_data(data)
        prepared = self._prepare(self._selected(data)[0])
        return build_linear_difference(self.priors, prepared.cells, self._dimensions(prepared))

    def _parameters(self) -> dict[str, Parameter]:
        return _WALKS | ({"overdispersion": OVERDISPERSION} if self.overdispersion else {})

    def _resolved(self, data: MortalityData, method: str = "nuts") -> Self:
        return replace(self, likelihood=separable_likelihood(self.likelihood, data).name)

    def _selected(self, data: MortalityData) -> tuple[MortalityData, list[str]]:
        return adult_data(data)

    def _prepare(self, data: MortalityData) -> PreparedAdults:
        cells = adult_cells(data, self.likelihood)
        return PreparedAdults(data, cells, Surface.of(cells))

    def _estimate(self, prepared: PreparedAdults, method: str, job: Job) -> Estimate:
        if method == "nuts":
            return self._sample(prepared, job)
        return maximise_surface(
            prepared.surface, self.overdispersion, self._dimensions(prepared), job
        )

    def _accelerator(self, prepared: PreparedAdults, job: Job) -> Posterior:
        posterior = surface_posterior(self.priors, prepared.surface)
        posterior.auxiliary = self._auxiliary()
        return posterior

    def _dimensions(self, prepared: PreparedAdults) -> Dimensions:
        """A step is labelled by the year that it leads to."""
        time, years = prepared.data.time_name, prepared.cells.labels.to_numpy().ravel()
        dims = dict.fromkeys(("S", "g", "shift"), (time,)) | dict.fromkeys(FREE[:2], ("step",))
        dims |= {"standard": ("score",), "slope": ("standard_age",)}
        coords = {time: years, "step": years[1:], "score": np.arange(SIZE)}
        return Dimensions(dims, coords | {"standard_age": SLOPE_AGES})

    def _describe(self) -> Description:
        paths = (("S", "The age at which the hazard is 0.5"), ("g", "The log of the stretch"))
        return replace(super()._describe(), derived=paths)

    def _auxiliary(self) -> tuple[str, ...]:
        return FREE

    _fit_class = LinearDifferenceFit
    _forecast_class = LinearDifferenceForecast
