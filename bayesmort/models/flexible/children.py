"""The mixture as `Flexible` takes it, with a tail of children's deaths on its infant component.

The half-normal ends by age 4. Without a tail the rates at 4-14 can be millions of times too low,
which a small population has no deaths to correct, and a large one bends the premature component to.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

from bayesmort.core.grid import Grid
from bayesmort.core.parameters import Parameter, Values
from bayesmort.core.priors import Prior
from bayesmort.laws.components import half_normal_steps
from bayesmort.laws.mixture import Mixture
from bayesmort.models.law.model import Law
from bayesmort.util.arrays import Array, Namespace, with_axes

# The tail is a second half-normal, with this scale in years.
_SCALE = 10.0
CHILD_WEIGHT = {
    "child_weight": Parameter(
        Prior("LogNormal", mu=-1, sigma=0.7),
        "Weight of a tail of children's deaths, relative to eta",
    )
}


class MixtureWithChildren(Mixture):
    name: ClassVar[str] = "mixture with children"

    def _curve_parameters(self) -> Mapping[str, Parameter]:
        return {**super()._curve_parameters(), **CHILD_WEIGHT}

    def _components(self, grid: Grid, p: Values, xp: Namespace) -> dict[str, tuple[Array, Array]]:
        parts, p = super()._components(grid, p, xp), with_axes(p, 1)
        tail = half_normal_steps(grid, p["eta"] * p["child_weight"], _SCALE, xp)
        return parts | {"infant": (parts["infant"][0] + tail[0], parts["infant"][1] + tail[1])}


def lacks_children(law: Law | None) -> bool:
    return type(law) is Mixture and law.infant


def with_children(law: Law, priors: Mapping[str, Prior]) -> Law:
    own = {name: priors[name] for name in CHILD_WEIGHT}
    settings: dict[str, Any] = vars(law) | {"priors": {**law.priors, **own}}
    return MixtureWithChildren(**settings)
