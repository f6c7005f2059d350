"""A law: one formula for mortality by age, with named parameters and default priors."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from bayesmort.arrays import Array, Namespace, numpy_namespace
from bayesmort.errors import DataError, unknown_choice
from bayesmort.models.base import Model
from bayesmort.models.grid import Grid
from bayesmort.models.likelihoods import LIKELIHOODS
from bayesmort.models.parameters import LINKS, Parameter, Values
from bayesmort.priors import Prior, Priors, cut_to

if TYPE_CHECKING:
    from bayesmort.data import MortalityData
    from bayesmort.results.fit import Fit
    from bayesmort.results.law_fit import LawFit

OVERDISPERSION = Parameter(
    # Any less makes no difference, and the likelihood's gamma functions lose their precision.
    Prior("LogNormal", mu=1, sigma=2, lower=1e-3),
    "Variance of the counts over that of the plain likelihood, less 1",
    search=(1e-3, 1e5),
)


@dataclass(frozen=True, kw_only=True, repr=False)
class Law(Model):
    """A mortality law with its likelihood and priors.

    Args:
        likelihood: "poisson" or "multinomial". By default Poisson if the data have exposures.
        overdispersion: Whether counts may vary more than the likelihood allows, by a factor
            that is estimated.
        priors: Priors by parameter name, in place of the defaults.
    """

    parameters: ClassVar[Mapping[str, Parameter]]
    # The age from which the law is meant to hold.
    _first_age: ClassVar[int] = 0
    # The parameters that are a skew-normal's shape, which a random walk treats in its own way.
    _shapes: ClassVar[tuple[str, ...]] = ()

    likelihood: str | None = None
    overdispersion: bool = False
    priors: Mapping[str, Prior] = None  # type: ignore[assignment]

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            cls.name = cls.__name__

    def __post_init__(self) -> None:
        if self.likelihood is not None and self.likelihood not in LIKELIHOODS:
            raise unknown_choice("likelihood", self.likelihood, LIKELIHOODS)
        if self.overdispersion not in (True, False):
            raise DataError(f"overdispersion must be True or False, not {self.overdispersion!r}.")
        parameters = self._parameters()
        chosen = Priors({name: entry.prior for name, entry in parameters.items()}, self.priors)
        priors = {
            name: cut_to(prior, name, LINKS[parameters[name].link].domain)
            for name, prior in chosen.items()
        }
        object.__setattr__(self, "priors", Priors(priors, None))

    def build(self, data: MortalityData) -> Any:
        """The model of one schedule as an ordinary `pm.Model`."""
        from bayesmort.models.schedule import build_model, observe, single_schedule

        law = self._resolved(data)
        return build_model(law, observe(law, single_schedule(data).trimmed()))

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
    ) -> LawFit:
        """Fits the law to one population and sex, each year on its own.

        Args:
            data: The deaths.
            method: "nuts" for the posterior, "mle" for maximum likelihood, or "em" for the same
                maximum by spreading the open class over its ages. "prior" ignores the deaths and
                draws from the priors, to show what they imply.
            seed: The same seed gives the same fit, on any number of cores.
            draws: Draws kept from each chain.
            chains: The number of chains.
            bootstrap: With "mle" or "em", the number of bootstrap replicates.
            cores: The most cores to use; by default all.
            progress: Whether to show progress in a terminal or a notebook.
        """
        from bayesmort.fitting import fit_law
        from bayesmort.inference.diagnostics import warn_if_failed
        from bayesmort.inference.settings import Settings

        settings = Settings.checked(seed, draws, chains, cores, progress)
        fit = fit_law(self._resolved(data, method), data, method, settings, bootstrap)
        warn_if_failed(fit.diagnostics)
        return fit

    def __repr__(self) -> str:
        changed = {
            field.name: getattr(self, field.name)
            for field in fields(self)
            if field.name != "priors" and getattr(self, field.name) != field.default
        }
        defaults = self._parameters()
        if own := {name: p for name, p in self.priors.items() if p != defaults[name].prior}:
            changed["priors"] = own
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in changed.items())})"

    def _resolved(self, data: MortalityData, method: str = "nuts") -> Self:
        """The same law with its likelihood chosen."""
        from bayesmort.data import MortalityData

        if not isinstance(data, MortalityData):
            raise DataError(
                f"Expected MortalityData, not {type(data).__name__}. "
                "Use bm.read(path) or bm.MortalityData.from_frame(table)."
            )
        default = "poisson" if data.has_exposure and method != "em" else "multinomial"
        return self if self.likelihood else replace(self, likelihood=default)

    def _fit_class(self) -> type[Fit]:
        from bayesmort.results.law_fit import LawFit

        return LawFit

    def _parameters(self) -> dict[str, Parameter]:
        """All that is estimated."""
        extra = {"overdispersion": OVERDISPERSION} if self.overdispersion else {}
        return {**self._curve_parameters(), **extra}

    def _curve_parameters(self) -> Mapping[str, Parameter]:
        """The parameters of the formula under this law's options."""
        return self.parameters

    @abstractmethod
    def _steps(self, grid: Grid, p: Values, xp: Namespace) -> tuple[Array, Array]:
        """Deaths and person-years in each step, on any common scale.

        The parameters share any leading axes; the results have those and then the step.
        """

    def _component_shares(self, grid: Grid, p: Values) -> dict[str, Array]:
        """Each component's share of the deaths in each step."""
        return {}

    def _measures(self, grid: Grid, p: Values) -> dict[str, Array]:
        """The measures that only this law has."""
        return {}

    def _steps_and_measures(self, grid: Grid, p: Values) -> tuple[Array, Array, dict[str, Array]]:
        return *self._steps(grid, p, numpy_namespace), self._measures(grid, p)

    def _align(self, name: str, later: Values, xp: Namespace) -> tuple[Array, Array]:
        """The offset and stretch of a coordinate, from the parameters declared after it."""
        return 0.0, 1.0

    def _ceiling(self, name: str, later: Values, xp: Namespace) -> Array | None:
        """An upper bound on a parameter, from those declared after it."""
        return None
