"""Gompertz's exponential hazard."""

from collections.abc import Mapping
from typing import ClassVar

from bayesmort.core.parameters import Parameter, Values
from bayesmort.laws.adult import ADULT_PIVOT, LEVEL, SLOPE, AdultLaw, exponential_integral
from bayesmort.util.arrays import Array, Namespace


class Gompertz(AdultLaw):
    """An adult hazard that rises by the same factor every year.

    μ(x) = a exp(b x)

    Args:
        priors, likelihood, overdispersion: As for any law.

    Example:
        >>> old = bm.example("denmark").sel(sex="male", year=2010, age=slice(60, None))
        >>> fit = bm.Gompertz().fit(old, seed=1)
        >>> round(float(fit.measures()["e60"].mean()))
        21
    """

    name: ClassVar[str] = "gompertz"
    _spelled: ClassVar[str] = "Gompertz"
    parameters: ClassVar[Mapping[str, Parameter]] = {"a": LEVEL, "b": SLOPE}
    _first_age: ClassVar[int] = 40

    def hazard(self, age: Array, p: Values, xp: Namespace) -> Array:
        return p["a"] * xp.exp(p["b"] * age)

    def _integral(self, start: Array, span: Array, p: Values, xp: Namespace) -> Array:
        return exponential_integral(start, span, p["a"], p["b"], xp)

    def _align(self, name: str, later: Values, xp: Namespace) -> tuple[Array, Array]:
        return -ADULT_PIVOT * later["b"] if name == "a" else 0.0, 1.0
