"""Weibull's power law."""

from collections.abc import Mapping
from typing import ClassVar

from bayesmort.core.grid import Grid
from bayesmort.core.parameters import Parameter, Values
from bayesmort.core.priors import Prior
from bayesmort.laws.adult import AdultLaw
from bayesmort.util.arrays import Array, Namespace, numpy_namespace


class Weibull(AdultLaw):
    """An adult hazard that is a power of age.

    μ(x) = shape / scale · (x / scale)^(shape − 1) = a x^b

    a and b are among the measures. They are not the parameters because a is near 1e-18 and moves
    by a factor of 80 with each unit of b, so that no independent priors on them are plausible.

    Args:
        priors, likelihood, overdispersion: As for any law.

    Example:
        >>> old = bm.example("denmark").sel(sex="male", year=2010, age=slice(60, None))
        >>> fit = bm.Weibull().fit(old, seed=1)
        >>> round(float(fit.measures()["e60"].mean()))
        21
    """

    name: ClassVar[str] = "weibull"
    _spelled: ClassVar[str] = "Weibull"
    parameters: ClassVar[Mapping[str, Parameter]] = {
        "shape": Parameter(
            Prior("LogNormal", mu=2, sigma=0.35), "Power of age, plus 1", search=(0.1, 40)
        ),
        "scale": Parameter(
            Prior("LogNormal", mu=4.38, sigma=0.13),
            "Age that 37% would reach if the law held from birth",
            search=(5, 200),
        ),
    }
    _first_age: ClassVar[int] = 40

    def hazard(self, age: Array, p: Values, xp: Namespace) -> Array:
        return p["shape"] / p["scale"] * (age / p["scale"]) ** (p["shape"] - 1)

    def _integral(self, start: Array, span: Array, p: Values, xp: Namespace) -> Array:
        def from_birth(age: Array) -> Array:  # The floor keeps the gradient finite at age 0.
            return xp.exp(p["shape"] * xp.log(xp.maximum(age, 1e-200) / p["scale"]))

        return from_birth(start + span) - from_birth(start)

    def _steps_and_measures(self, grid: Grid, p: Values) -> tuple[Array, Array, dict[str, Array]]:
        own = {"a": p["shape"] / p["scale"] ** p["shape"], "b": p["shape"] - 1}
        return *self._steps(grid, p, numpy_namespace), own
