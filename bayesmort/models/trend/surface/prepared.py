"""The data of a flexible law over time, as its model and its fit read them."""

from dataclasses import dataclass

from bayesmort.core.prepared import Prepared
from bayesmort.data.surface import Surface
from bayesmort.models.flexible.design import Design, PreparedDesigns
from bayesmort.models.trend.surface.dynamics import Dynamics


@dataclass(frozen=True, eq=False)
class PreparedTrend(Prepared):
    """Beside the cells, the same counts as arrays, and what the two parts of the model need.

    Attributes:
        places: Each schedule's year and group in the `surface`.
        pooled: Each group's deaths in all years together, by its label.
        dynamics: Those of the change, with the shocks that are found in the data.
    """

    surface: Surface
    places: list[tuple[int, int]]
    pooled: dict[str, PreparedDesigns]
    dynamics: Dynamics

    @property
    def designs(self) -> list[Design]:
        return [group.designs[0] for group in self.pooled.values()]
