"""How groups are related before their data are seen: exchangeable, or in an order.

    z[group] = centre + design[group] · gradient + residual[group]

In an order, the design holds each group's place, and the residuals of neighbours are correlated.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesmort.data.schedule import Schedule

# The residuals' correlation falls by so many factors of e from the first group to the last.
_FADING = 3.0
CONTRASTS = ("order", "sex", "order by sex")


@dataclass(frozen=True)
class Relations:
    """`design` runs over (group, contrast). `ties` are the correlations of each with the next."""

    design: np.ndarray
    ties: np.ndarray

    @classmethod
    def exchangeable(cls, count: int) -> Relations:
        return cls(np.zeros((count, 0)), np.zeros(count - 1))

    @classmethod
    def ordered(cls, schedules: Sequence[Schedule], order: Sequence[str]) -> Relations:
        """The schedules are by sex, and within a sex in the order. Each sex has its own line."""
        place = np.array([order.index(one.population) for one in schedules]) / (len(order) - 1)
        sex = np.array([one.sex != schedules[0].sex for one in schedules])
        design = np.column_stack([place - 0.5, sex - 0.5, (place - 0.5) * (sex - 0.5)])
        ties = np.exp(-_FADING * np.abs(np.diff(place))) * ~np.diff(sex)
        return cls(design[:, : 3 if sex.any() else 1], ties)

    @property
    def precision(self) -> np.ndarray:
        """The inverse of the residuals' correlation matrix. It is tridiagonal."""
        scale = np.append(1.0, (1 - self.ties**2) ** -0.5)
        root = scale[:, None] * (np.eye(len(scale)) - np.diag(self.ties, -1))
        return root.T @ root
