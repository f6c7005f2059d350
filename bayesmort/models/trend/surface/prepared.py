"""The data of a flexible law over time, as its model and its fit read them."""

from dataclasses import dataclass

import numpy as np

from bayesmort.core.prepared import Prepared
from bayesmort.data.groups import GROUP
from bayesmort.data.surface import Surface
from bayesmort.fits.trace import Dimensions
from bayesmort.models.additive.cohorts import CohortTerm
from bayesmort.models.flexible.design import Design, PreparedDesigns
from bayesmort.models.trend.surface.change import CELL_Z, CHANGE, OFFSET, STATE, STEP_Z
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
    cohorts: CohortTerm

    @property
    def sizes(self) -> list[str]:
        """The names of the change's standard deviations."""
        return [*self.dynamics.names, *self.cohorts.priors]

    @property
    def designs(self) -> list[Design]:
        return [group.designs[0] for group in self.pooled.values()]

    @property
    def dimensions(self) -> Dimensions:
        """Those of the change."""
        surface, time = self.surface, self.data.time_name
        coords = {time: surface.labels, GROUP: np.array(list(surface.groups)), "age": surface.age}
        dims: dict[str, tuple[str, ...]] = dict.fromkeys((STATE, STEP_Z), (time, "state_index"))
        dims |= dict.fromkeys((CHANGE, CELL_Z), (time, GROUP, "age")) | {OFFSET: (GROUP, "age")}
        coords["state_index"] = np.arange(len(self.dynamics.states))
        cohorts = self.cohorts.dimensions
        return Dimensions({**dims, **cohorts.dims}, {**coords, **cohorts.coords})
