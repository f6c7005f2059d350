"""One schedule's deaths as the arrays that a likelihood reads."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from bayesmort.core.grid import Grid
from bayesmort.data.suppressed import WIDEST
from bayesmort.util.arrays import Array, Namespace, sum_by

# Added to a law's deaths and person-years, so that where they underflow the optimiser meets a very
# low likelihood rather than none. No posterior comes near it.
FLOOR = 1e-150


class Terms(Protocol):
    """Where a likelihood's terms lie among the cells of one schedule, or of several."""

    @property
    def index(self) -> tuple[Array, ...]:
        """Picks the terms from the result of `in_cells`."""
        ...

    @property
    def exposure(self) -> Array: ...

    @property
    def total(self) -> Array: ...

    def in_cells(self, steps: Array, xp: Namespace) -> Array: ...


@dataclass(frozen=True)
class Observations:
    """One schedule as the arrays that a likelihood reads.

    A cell is an age group with data. `cell` gives the cell of each grid step, or `cell_count`
    for a step in none. `term` lists the cells that have a term in the likelihood, and `deaths`
    and `exposure` their counts. For the multinomial and the binomial the exposure is the number
    at risk, who reach the cell.

    A term's deaths lie between `fewest` and `fewest + spare`. Only suppressed counts have any
    spare. Their `deaths` are stand-ins, which the likelihood does not read.
    """

    start: Array
    width: Array
    cell: Array
    cell_count: Array
    term: Array
    deaths: Array
    exposure: Array
    total: Array
    fewest: Array
    spare: Array

    @property
    def grid(self) -> Grid:
        return Grid(self.start, self.width)

    @property
    def cell_ages(self) -> np.ndarray:
        return self.start[np.unique(self.cell, return_index=True)[1][: self.cell_count]].astype(int)

    @property
    def ages(self) -> np.ndarray:
        """The first age of each term."""
        return self.cell_ages[self.term]

    @property
    def replicated_ages(self) -> np.ndarray:
        """Those of the terms, and then of any cell that follows them."""
        return np.append(self.ages, self.cell_ages[self.term[-1] + 1 :][:1])

    @property
    def gaps(self) -> np.ndarray:
        """The cells without a term that lie before one with a term."""
        return np.setdiff1d(np.arange(np.max(self.term, initial=0)), self.term)

    @property
    def counts(self) -> np.ndarray:
        """The multinomial's deaths in every cell, those without a term too."""
        counts = np.zeros(self.cell_count)
        counts[self.term] = self.deaths
        after = np.searchsorted(self.term, self.gaps)
        counts[self.gaps] = (self.exposure - self.deaths)[after - 1] - self.exposure[after]
        if self.cell_count - 1 not in self.term:
            counts[-1] = max(self.total - counts.sum(), 0.0)
        return counts

    @property
    def index(self) -> tuple[Array, ...]:
        return (self.term,)

    def in_cells(self, steps: Array, xp: Namespace) -> Array:
        return sum_by(steps, self.cell, self.cell_count + 1, xp)[..., :-1] + FLOOR

    def without(self, index: int | np.ndarray) -> "Observations":
        """The same observations with one term left out, or several."""
        kept = ~np.isin(np.arange(len(self.term)), index)
        by_term = ("term", "deaths", "exposure", "fewest", "spare")
        return replace(self, **{name: getattr(self, name)[kept] for name in by_term})

    def with_deaths(self, counts: np.ndarray) -> "Observations":
        """Other counts in the same terms."""
        fewest, spare = suppressed_alike(counts, self.fewest, self.spare)
        return replace(self, deaths=counts, total=counts.sum(), fewest=fewest, spare=spare)


def steps_in_cells(
    age: np.ndarray, width: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """The grid's starts and widths, the cell of each step, and the number of cells."""
    end = age[-1] + width[-1]
    grid = Grid.covering(int(age[0]), int(end if np.isfinite(end) else age[-1]))
    group = np.searchsorted(age, grid.start, side="right") - 1
    count = int(known.sum())
    cell = np.where(known[group] & (grid.start < end), (np.cumsum(known) - 1)[group], count)
    return grid.start, grid.width, cell, count


def reach_of(spare: np.ndarray) -> int:
    """How many counts to sum above the fewest; rounded up, so that compiled code is shared."""
    return next(reach for reach in (0, 8, 32, WIDEST) if reach >= np.max(spare, initial=0))


def suppressed_alike(
    counts: np.ndarray, fewest: np.ndarray, spare: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `fewest` and `spare` of new counts, under the commonest limits among the given ones."""
    if not spare.any():
        return counts, np.zeros(len(counts))
    limits, times = np.unique(np.array([fewest, spare])[:, spare > 0], axis=1, return_counts=True)
    low, more = limits[:, times.argmax()]
    hidden = (counts >= low) & (counts <= low + more)
    return np.where(hidden, low, counts), more * hidden
