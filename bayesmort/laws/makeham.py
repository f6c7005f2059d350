"""Makeham's addition to Gompertz's law."""

from collections.abc import Mapping
from typing import ClassVar

from bayesmort.core.parameters import Parameter, Values
from bayesmort.laws import adult
from bayesmort.util.arrays import Array, Namespace


class Makeham(adult.AdultLaw):
    """A constant and an exponentially rising adult hazard.

    μ(x) = a1 + a2 exp(b2 x)

    Args:
        priors, likelihood, overdispersion: As for any law.

    Example:
        >>> old = bm.example("denmark").sel(sex="male", year=2010, age=slice(60, None))
        >>> fit = bm.Makeham().fit(old, seed=1)
        >>> round(float(fit.measures()["e60"].mean()))
        21
    """

    name: ClassVar[str] = "makeham"
    _spelled: ClassVar[str] = "Makeham"
    parameters: ClassVar[Mapping[str, Parameter]] = {
        "a1": adult.CONSTANT,
        "a2": adult.LEVEL,
        "b2": adult.SLOPE,
    }
    _first_age: ClassVar[int] = 30

    def hazard(self, age: Array, p: Values, xp: Namespace) -> dict[str, Array]:
        return {"constant": p["a1"] + 0 * age, "senescent": p["a2"] * xp.exp(p["b2"] * age)}

    def _integral(self, start: Array, span: Array, p: Values, xp: Namespace) -> Array:
        return p["a1"] * span + adult.exponential_integral(start, span, p["a2"], p["b2"], xp)

    def _align(self, name: str, later: Values, xp: Namespace) -> tuple[Array, Array]:
        return -adult.ADULT_PIVOT * later["b2"] if name == "a2" else 0.0, 1.0
