"""Perks's logistic law."""

from collections.abc import Mapping
from typing import ClassVar

from bayesmort.core.parameters import Parameter, Values
from bayesmort.core.priors import Prior
from bayesmort.laws import adult
from bayesmort.util.arrays import Array, Namespace

# The levelling off is seen in the deaths around this age.
_PLATEAU_PIVOT = 95.0


class Perks(adult.AdultLaw):
    """A constant and a rising adult hazard that levels off at a2 / a3.

    μ(x) = a1 + a2 exp(b2 x) / (1 + a3 exp(b2 x))

    Args:
        priors, likelihood, overdispersion: As for any law.

    Example:
        >>> old = bm.example("denmark").sel(sex="male", year=2010, age=slice(60, None))
        >>> fit = bm.Perks().fit(old, seed=1)
        >>> round(float(fit.measures()["e60"].mean()))
        21
    """

    name: ClassVar[str] = "perks"
    _spelled: ClassVar[str] = "Perks"
    parameters: ClassVar[Mapping[str, Parameter]] = {
        "a1": adult.CONSTANT,
        "a2": adult.LEVEL,
        "a3": Parameter(
            Prior("LogNormal", mu=-11.5, sigma=1.8),
            "Brake on the rise: at 0 the law is Makeham's",
            search=(1e-16, 0.1),
        ),
        "b2": adult.SLOPE,
    }
    _first_age: ClassVar[int] = 30

    def hazard(self, age: Array, p: Values, xp: Namespace) -> dict[str, Array]:
        rising = p["a2"] / p["a3"] * adult.logistic(age, p["a3"], p["b2"], xp)
        return {"constant": p["a1"] + 0 * age, "senescent": rising}

    def _integral(self, start: Array, span: Array, p: Values, xp: Namespace) -> Array:
        rising = adult.logistic_integral(start, span, p["a3"], p["b2"], xp)
        return p["a1"] * span + p["a2"] / p["a3"] * rising

    def _align(self, name: str, later: Values, xp: Namespace) -> tuple[Array, Array]:
        if name == "a2":  # Is parameterised by the senescent hazard at the pivot.
            rise = adult.ADULT_PIVOT * later["b2"]
            return xp.softplus(xp.log(later["a3"]) + rise) - rise, 1.0
        return -_PLATEAU_PIVOT * later["b2"] if name == "a3" else 0.0, 1.0
