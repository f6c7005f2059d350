"""Siler's competing hazards."""

from collections.abc import Mapping
from typing import ClassVar

from bayesmort.core.grid import Grid
from bayesmort.core.parameters import Parameter, Values
from bayesmort.core.priors import Prior
from bayesmort.laws.components import PIVOT_AGE
from bayesmort.models.law.forms import HazardLaw
from bayesmort.util.arrays import Array, Namespace, with_axes


class Siler(HazardLaw):
    """A falling, a constant and a rising hazard.

    μ(x) = a1 exp(−b1 x) + a2 + a3 exp(b3 x)

    Args:
        priors, likelihood, overdispersion: As for any law.

    Example:
        >>> men = bm.example("denmark").sel(sex="male", year=2010)
        >>> fit = bm.Siler().fit(men, seed=1)
        >>> round(float(fit.measures()["e0"].mean()))
        77
    """

    name: ClassVar[str] = "siler"
    _spelled: ClassVar[str] = "Siler"
    parameters: ClassVar[Mapping[str, Parameter]] = {
        "a1": Parameter(
            Prior("LogNormal", mu=-2.8, sigma=1.4), "Childhood hazard at birth", search=(1e-6, 20)
        ),
        "b1": Parameter(
            Prior("LogNormal", mu=0.6, sigma=0.6), "Its rate of fall a year", search=(0.02, 20)
        ),
        "a2": Parameter(
            Prior("LogNormal", mu=-7.2, sigma=1.6), "Hazard at every age", search=(1e-9, 0.5)
        ),
        "a3": Parameter(
            Prior("LogNormal", mu=-10.3, sigma=1.4),
            "Senescent hazard at birth",
            search=(1e-12, 0.1),
        ),
        "b3": Parameter(
            Prior("LogNormal", mu=-2.3, sigma=0.17), "Its rate of rise a year", search=(0.01, 0.3)
        ),
    }

    def hazard(self, age: Array, p: Values, xp: Namespace) -> dict[str, Array]:
        return {
            "childhood": p["a1"] * xp.exp(-p["b1"] * age),
            "constant": p["a2"] + 0 * age,
            "senescent": p["a3"] * xp.exp(p["b3"] * age),
        }

    def _step_hazards(self, grid: Grid, p: Values, xp: Namespace) -> tuple[Array, Array]:
        def integral(span: Array, p: Values) -> Array:
            falling = p["a1"] / p["b1"] * xp.exp(-p["b1"] * grid.start) * -xp.expm1(-p["b1"] * span)
            rising = p["a3"] / p["b3"] * xp.exp(p["b3"] * grid.start) * xp.expm1(p["b3"] * span)
            return falling + p["a2"] * span + rising

        return integral(grid.width, with_axes(p, 1)), integral(grid.offsets, with_axes(p, 2))

    def _align(self, name: str, later: Values, xp: Namespace) -> tuple[Array, Array]:
        if name == "a3":
            return -PIVOT_AGE * later["b3"], 1.0
        if name == "a1":  # Is parameterised by the childhood hazard over the first year.
            return xp.log(-later["b1"] / xp.expm1(-later["b1"])), 1.0
        return 0.0, 1.0
