"""Kannisto's logistic law of old age."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from bayesmort.core.parameters import Parameter, Values
from bayesmort.laws import adult
from bayesmort.util.arrays import Array, Namespace
from bayesmort.util.checks import require_switch


@dataclass(frozen=True, kw_only=True, repr=False)
class Kannisto(adult.AdultLaw):
    """A constant and a rising old-age hazard that levels off at 1.

    μ(x) = a1 + a2 exp(b2 x) / (1 + a2 exp(b2 x))

    Args:
        constant: Whether the law has a1. Without it, it is the curve that the Human Mortality
            Database fits from age 80.
        priors, likelihood, overdispersion: As for any law.

    Example:
        >>> old = bm.example("denmark").sel(sex="male", year=2010, age=slice(60, None))
        >>> fit = bm.Kannisto().fit(old, seed=1)
        >>> round(float(fit.measures()["e60"].mean()))
        21
    """

    name: ClassVar[str] = "kannisto"
    _spelled: ClassVar[str] = "Kannisto"
    parameters: ClassVar[Mapping[str, Parameter]] = {
        "a1": adult.CONSTANT,
        "a2": adult.LEVEL,
        "b2": adult.SLOPE,
    }
    _first_age: ClassVar[int] = 60

    constant: bool = True

    def __post_init__(self) -> None:
        require_switch("constant", self.constant)
        super().__post_init__()

    def hazard(self, age: Array, p: Values, xp: Namespace) -> Array:
        rising = adult.logistic(age, p["a2"], p["b2"], xp)
        return {"constant": p["a1"] + 0 * age, "senescent": rising} if self.constant else rising

    def _integral(self, start: Array, span: Array, p: Values, xp: Namespace) -> Array:
        rising = adult.logistic_integral(start, span, p["a2"], p["b2"], xp)
        return rising + p["a1"] * span if self.constant else rising

    def _curve_parameters(self) -> Mapping[str, Parameter]:
        return {name: p for name, p in self.parameters.items() if self.constant or name != "a1"}

    def _align(self, name: str, later: Values, xp: Namespace) -> tuple[Array, Array]:
        return -adult.ADULT_PIVOT * later["b2"] if name == "a2" else 0.0, 1.0
