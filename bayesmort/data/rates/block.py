"""The unit of work on draws of rates: some draws of some schedules with the same age groups."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmort.data.rates.closure import Closure, Level
from bayesmort.data.schedule import Schedule

type Columns = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Block:
    """Its arrays have one row for each draw and schedule, with the schedules running fastest.

    Attributes:
        chain, draw: Each draw's position in the posterior.
        first: The place of its first draw among all that the result has.
        rows: The numbers of its schedules.
        like: One of them. All have its age groups and its sex.
        closure: How the rates go on after a closed last class, if they are to.
        drifts: The closure's standard normal numbers, for each draw.
        is_temporary: Whether life expectancy counts only the years to the end of a closed class.
        is_smooth: Whether only the smooth rates are read, so that a source need draw no noise.
        shared: Where a source can keep what the other blocks of the same draws need too.
    """

    chain: np.ndarray
    draw: np.ndarray
    first: int
    rows: np.ndarray
    like: Schedule
    closure: Closure | Level | None
    drifts: np.ndarray
    is_temporary: bool
    is_smooth: bool
    shared: dict[Any, Any]

    def take(self, values: np.ndarray, *positions: np.ndarray) -> np.ndarray:
        """From an array over (chain, draw, ...), with every schedule's position on further axes."""
        places = (position[self.rows] for position in positions)
        taken = values[self.chain[:, None], self.draw[:, None], *places]
        return taken.reshape(-1, *taken.shape[2:])
