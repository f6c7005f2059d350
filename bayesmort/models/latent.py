"""The latent distribution of true death rates across populations."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar

from bayesmort.errors import DataError, unknown_choice
from bayesmort.inference.settings import Settings, whole_number
from bayesmort.models.base import Model
from bayesmort.models.parameters import Parameter
from bayesmort.priors import Prior, Priors, cut_to

if TYPE_CHECKING:
    from bayesmort.data import MortalityData
    from bayesmort.inference.latent.panel import Panel
    from bayesmort.results.latent import LatentFit


_SMALL, _RANGE = Prior("LogNormal", mu=-3.9, sigma=1), Prior("LogNormal", mu=3.4, sigma=0.75)
_PARAMETERS = {
    "spread": Parameter(
        Prior("LogNormal", mu=-1.9, sigma=1), "Typical size of a persistent deviation in log rate"
    ),
    "local": Parameter(_SMALL, "Typical size of a deviation that is confined to one knot"),
    "noise": Parameter(_SMALL, "Typical size of a deviation that is confined to one cell"),
    # A prior that shuns a share of one would shrink the spread of populations that never cross.
    "level_share": Parameter(
        Prior("Beta", alpha=0.5, beta=0.5), "Share of the persistent variance that never fades"
    ),
    # Fixed at one, it would read rough deviations as the ripples of far larger smooth ones.
    "smoothness": Parameter(
        Prior("Beta", alpha=1, beta=1), "From 0, if the rest drifts as an AR(1), to 1, if smoothly"
    ),
    "age_range": Parameter(_RANGE, "Years of age over which the rest fades"),
    "year_range": Parameter(_RANGE, "Calendar years over which the rest fades"),
}
_SHAPES: dict[str, dict[str, Parameter]] = {
    "normal": {},
    "student-t": {
        "nu": Parameter(Prior("Gamma", alpha=2, beta=0.1, lower=2), "Degrees of freedom")
    },
    "skew-normal": {
        "skew": Parameter(Prior("Normal", mu=0, sigma=3), "Shape; negative for a long low tail")
    },
}
_DOMAINS = {"level_share": (0.0, 1.0), "smoothness": (0.0, 1.0), "skew": (-math.inf, math.inf)}
# The settings that each estimator reads.
_METHODS = {
    "nuts": ("shape", "priors", "age_knots", "year_knots"),
    "em": ("smoothing",),
    "mle": (),
}


@dataclass(frozen=True, kw_only=True, repr=False)
class Latent(Model):
    """The distribution of true death rates across populations, and best practice as its low end.

        deaths ~ Poisson(exposure × rate)
        log rate = centre(year, age) + deviation(population, year, age) + noise

    The centre, and the spread of the deviations, vary smoothly. A deviation persists over ages and
    years, so that a thousand cells of one country count for little more than one country. After
    Gampe, Eilers and Muszyńska, whose estimate by cell is `fit(data, method="em")`.

    Args:
        shape: Of the latent distribution: "normal", "student-t" or "skew-normal".
        priors: Priors by parameter name, in place of the defaults.
        age_knots: Knots of the surfaces along age; by default one for each 9 adult years.
        year_knots: Knots along time; by default one for each 8 years.
        smoothing: λ for `method="em"`; 0 gives the NPMLE, and by default it is cross-validated.
    """

    name: ClassVar[str] = "latent"

    shape: str = "normal"
    priors: Mapping[str, Prior] = None  # type: ignore[assignment]
    age_knots: int | None = None
    year_knots: int | None = None
    smoothing: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.shape, str) or self.shape not in _SHAPES:
            raise unknown_choice("latent shape", self.shape, _SHAPES)
        for name in ("age_knots", "year_knots"):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name), 2)
        value = self.smoothing
        if value is not None and not (isinstance(value, Real) and 0 <= float(value) <= 1e4):
            raise DataError(f"smoothing must be a number from 0 to 10,000, not {value!r}.")
        priors = {
            name: cut_to(prior, name, _DOMAINS.get(name, (0.0, math.inf)))
            for name, prior in Priors(self._default_priors(), self.priors).items()
        }
        object.__setattr__(self, "priors", Priors(priors, None))

    def build(self, data: MortalityData) -> Any:
        """The hierarchical model as an ordinary `pm.Model`."""
        from bayesmort.inference.latent.surface import Surface
        from bayesmort.models.latent_pymc import build_model

        panel = _panel(data)
        surface = Surface.covering(panel, self.age_knots, self.year_knots)
        return build_model(panel, surface, self.shape, self.priors)

    def fit(
        self,
        data: MortalityData,
        method: str = "nuts",
        *,
        seed: int | None = None,
        draws: int | None = None,
        chains: int = 4,
        cores: int | None = None,
        progress: bool = True,
    ) -> LatentFit:
        """Fits three or more populations of one sex: one cell, one year or a whole surface.

        Args:
            data: Deaths and exposures.
            method: "nuts" for the hierarchical model. Each cell on its own is fitted by "em", the
                smoothed EM on a grid, or by "mle", a normal distribution.
            seed: The same seed gives the same fit.
            draws: Draws kept from each chain; by default 1,000 for one cell and otherwise 1,500.
            chains: The number of chains.
            cores: The most cores to use. This model needs only one.
            progress: Whether to show progress in a terminal or a notebook.
        """
        from bayesmort.models.latent_fitting import fit_latent

        if method not in _METHODS:
            raise unknown_choice("method", method, _METHODS)
        for name in self._changed().keys() - _METHODS[method]:
            owner = next(other for other, names in _METHODS.items() if name in names)
            raise DataError(
                f"{name} is a setting of method={owner!r}, and means nothing to {method!r}. "
                "Leave it out, or change the method."
            )
        panel = _panel(data)
        settings = Settings.checked(seed, 1500 if draws is None else draws, chains, cores, progress)
        if draws is None and panel.deaths[0].size == 1:
            settings = replace(settings, draws=1000)  # Fewer parameters must pass the checks.
        return fit_latent(self, data, panel, method, settings, may_lengthen=draws is None)

    def __repr__(self) -> str:
        return (
            f"Latent({', '.join(f'{name}={value!r}' for name, value in self._changed().items())})"
        )

    def _changed(self) -> dict[str, Any]:
        """The settings that differ from the defaults."""
        defaults = self._default_priors()
        own = {name: prior for name, prior in self.priors.items() if prior != defaults[name]}
        values = {field: getattr(self, field.name) for field in fields(self)}
        changed = {f.name: x for f, x in values.items() if f.name != "priors" and x != f.default}
        return changed | ({"priors": own} if own else {})

    def _default_priors(self) -> dict[str, Prior]:
        return {name: entry.prior for name, entry in self._parameters().items()}

    def _parameters(self) -> dict[str, Parameter]:
        return _PARAMETERS | _SHAPES[self.shape]

    def _fit_class(self) -> type[LatentFit]:
        from bayesmort.results.latent import LatentFit

        return LatentFit


def _panel(data: MortalityData) -> Panel:
    from bayesmort.data import MortalityData
    from bayesmort.inference.latent.panel import align

    if not isinstance(data, MortalityData):
        raise DataError(
            f"The latent model takes MortalityData with several populations, not "
            f"{type(data).__name__}. Use bm.read(folder), or join populations with bm.concat."
        )
    return align(data)
