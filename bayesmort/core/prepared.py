"""A model's data in the forms that it reads. They are made once for a fit, and passed on."""

from dataclasses import dataclass, replace
from typing import Any, Self

from bayesmort.core.cells import Cells
from bayesmort.data import MortalityData

# In a hook of `Model`: whichever kind of `Prepared` that model's own `_prepare` returns.
type OwnPrepared = Any


@dataclass(frozen=True, eq=False)
class Prepared:
    """A family that needs more than the cells has a subclass."""

    data: MortalityData
    cells: Cells

    def one_year(self, index: int) -> Self:
        """One of the schedules of a single population and sex, as if it had been prepared alone."""
        if len(self.data.years) <= 1:
            return self
        cells, schedule = self.cells, self.cells.schedules[index]
        no_labels = cells.labels[[]].head(1)
        return replace(
            self,
            data=self.data.sel(**{self.data.time_name: schedule.year}),
            cells=Cells(cells.likelihood, [schedule], no_labels, [cells.observations[index]]),
        )
