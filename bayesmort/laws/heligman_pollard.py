"""Heligman and Pollard's eight-parameter law."""

from collections.abc import Mapping
from typing import ClassVar

from bayesmort.core.parameters import Parameter, Values
from bayesmort.core.priors import Prior
from bayesmort.laws.components import HUMP_AGES, PIVOT_AGE
from bayesmort.models.law.forms import OddsLaw
from bayesmort.util.arrays import Array, Namespace


class HeligmanPollard(OddsLaw):
    """Childhood, a hump and senescence in the odds of dying.

    q(x) / (1 − q(x)) = A^((x + B)^C) + D exp(−E ln²(x / F)) + G H^x,   with no hump at age 0

    Args:
        priors, likelihood, overdispersion: As for any law.

    Example:
        >>> men = bm.example("denmark").sel(sex="male", year=2010)
        >>> fit = bm.HeligmanPollard().fit(men, seed=1)
        >>> round(float(fit.measures()["e0"].mean()))
        77
    """

    name: ClassVar[str] = "heligman-pollard"
    _spelled: ClassVar[str] = "Heligman-Pollard"
    parameters: ClassVar[Mapping[str, Parameter]] = {
        "A": Parameter(
            Prior("LogitNormal", mu=-5.8, sigma=1.8),
            "Childhood odds near age 1",
            link="logit",
            search=(1e-8, 0.9),
        ),
        "B": Parameter(
            Prior("LogNormal", mu=-3, sigma=1.6),
            "Age shift: the smaller, the more age 0 exceeds age 1",
            search=(1e-8, 10),
        ),
        "C": Parameter(
            Prior("LogitNormal", mu=-1.7, sigma=0.6),
            "Speed of the childhood fall",
            link="logit",
            search=(0.002, 0.999),
        ),
        "D": Parameter(
            Prior("LogNormal", mu=-7, sigma=1.5), "Height of the hump", search=(1e-8, 1)
        ),
        "E": Parameter(
            Prior("LogNormal", mu=1.8, sigma=0.9), "Sharpness of the hump", search=(0.3, 50)
        ),
        "F": Parameter(
            Prior("LogNormal", mu=3.2, sigma=0.3, lower=15, upper=70),
            "Age of the hump",
            link="age",
            search=(15, 70),
        ),
        "G": Parameter(
            Prior("LogNormal", mu=-10.3, sigma=1.4), "Senescent odds at birth", search=(1e-12, 0.1)
        ),
        "H": Parameter(
            Prior("LogNormal", mu=0.1, sigma=0.018, lower=1),
            "Their factor of growth a year",
            link="log-log",
            search=(1.005, 1.35),
        ),
    }

    def odds(self, age: Array, p: Values, xp: Namespace) -> dict[str, Array]:
        distance = xp.log(xp.maximum(age, 1.0)) - xp.log(p["F"])
        return {
            "childhood": xp.exp(xp.log(p["A"]) * xp.exp(p["C"] * xp.log(age + p["B"]))),
            "hump": (age > 0) * p["D"] * xp.exp(-self._sharpness(age, p, xp) * distance**2),
            "senescent": p["G"] * xp.exp(age * xp.log(p["H"])),
        }

    def _sharpness(self, age: Array, p: Values, xp: Namespace) -> Array:
        return p["E"]

    def _peaks(self, p: Values) -> dict[str, tuple[Array, float, float]]:
        return {"hump": (p["F"], *HUMP_AGES)}

    def _align(self, name: str, later: Values, xp: Namespace) -> tuple[Array, Array]:
        if name == "G":
            return -PIVOT_AGE * xp.log(later["H"]), 1.0
        if name == "B":  # Is parameterised by B^C, which the step from age 0 to age 1 fixes.
            return 0.0, 0.15 / later["C"]
        return 0.0, 1.0
