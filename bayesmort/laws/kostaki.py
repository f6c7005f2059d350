"""Kostaki's nine-parameter form of Heligman and Pollard's law."""

from collections.abc import Mapping
from typing import ClassVar

from bayesmort.core.parameters import Parameter, Values
from bayesmort.core.priors import Prior
from bayesmort.laws.heligman_pollard import HeligmanPollard
from bayesmort.util.arrays import Array, Namespace


class Kostaki(HeligmanPollard):
    """Heligman and Pollard's law with a hump that may fall more slowly than it rises.

    q(x) / (1 − q(x)) = A^((x + B)^C) + D exp(−E ln²(x / F)) + G H^x,   with no hump at age 0,
    and E = E1 up to the age F and E2 after it

    Args:
        priors, likelihood, overdispersion: As for any law.

    Example:
        >>> men = bm.example("denmark").sel(sex="male", year=2010)
        >>> fit = bm.Kostaki().fit(men, seed=1)
        >>> round(float(fit.measures()["e0"].mean()))
        77
    """

    name: ClassVar[str] = "kostaki"
    _spelled: ClassVar[str] = "Kostaki"
    parameters: ClassVar[Mapping[str, Parameter]] = {
        **{name: HeligmanPollard.parameters[name] for name in "ABCD"},
        "E1": Parameter(
            Prior("LogNormal", mu=2.5, sigma=0.9), "Sharpness of the hump's rise", search=(0.3, 200)
        ),
        "E2": Parameter(
            Prior("LogNormal", mu=1, sigma=1.2), "Sharpness of its fall", search=(0.01, 200)
        ),
        **{name: HeligmanPollard.parameters[name] for name in "FGH"},
    }

    def _sharpness(self, age: Array, p: Values, xp: Namespace) -> Array:
        return xp.where(age <= p["F"], p["E1"], p["E2"])
