"""Where the data's years, or periods of several years, lie in time."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bayesmort.data.schedule import Schedule
from bayesmort.errors import DataError

# The reader's note. It also tells that a fit which was saved without lengths was of periods.
LABELLED_BY_FIRST = "A period of several years is labelled by its first"


@dataclass(frozen=True, eq=False)
class Periods:
    """A period is labelled by its `first` year, and its rates are those of its `middle`."""

    first: np.ndarray
    length: np.ndarray

    @classmethod
    def of(cls, schedules: Iterable[Schedule]) -> "Periods":
        """The distinct ones, in order. All groups must agree on them."""
        seen: dict[int, Schedule] = {}
        for one in schedules:
            other = seen.setdefault(one.year or 0, one)
            if other.period_length != one.period_length:
                raise DataError(
                    f"The periods that start in {one.year} differ in length: {other.label}, and "
                    f"{one.label}. Select the periods that agree, or fit the groups one by one."
                )
        ordered = [seen[year] for year in sorted(seen)]
        periods = cls(np.array(sorted(seen)), np.array([one.period_length for one in ordered]))
        if (nested := np.diff(periods.last) <= 0).any():
            outer, inner = ordered[int(np.argmax(nested)) :][:2]
            raise DataError(
                f"The period of {inner.label} lies within that of {outer.label}, so its deaths "
                "would count twice. Select one of them."
            )
        return periods

    @property
    def last(self) -> np.ndarray:
        return self.first + self.length - 1

    @property
    def middle(self) -> np.ndarray:
        return (self.first + self.last) / 2

    def notes(self) -> list[str]:
        """For a model over time."""
        notes = []
        if len(self.first) > 1 and (self.length > 1).any():
            notes.append("Each period stands at its middle year, though its label is its first.")
        if (self.first[1:] <= self.last[:-1]).any():
            notes.append(
                "The periods overlap, so deaths count more than once, and the intervals are too "
                "narrow. Select periods that follow each other."
            )
        return notes

    def labels_by_year(self) -> dict[int, int]:
        """For each calendar year that any period holds, the one whose middle is nearest."""
        years = np.arange(self.first[0], self.last[-1] + 1)[:, None]
        inside = (self.first <= years) & (years <= self.last)
        nearest = np.where(inside, np.abs(years - self.middle), np.inf).argmin(axis=1)
        held = inside.any(axis=1)
        return dict(zip(years[held, 0].tolist(), self.first[nearest[held]].tolist(), strict=True))
