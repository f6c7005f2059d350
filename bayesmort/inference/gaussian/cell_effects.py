"""Poisson deaths whose log rates have a normal effect of their own in each cell.

Unlike gamma noise it cannot be integrated out, so it is whitened given the other coefficients.
That suits large counts, whose likelihood is nearly normal.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayesmort.inference.gaussian.counts import LARGEST_LOG_RATE, Noise
from bayesmort.inference.gaussian.prior import Sizes

_NEWTON_STEPS = 3


@dataclass(frozen=True, eq=False)
class LogNormalCounts:
    """The likelihood is expanded around the log rates `centre`, which include the cell effects."""

    deaths: np.ndarray
    exposure: np.ndarray
    variation: Noise
    centre: np.ndarray

    @property
    def size(self) -> int:
        return self.deaths.size

    @property
    def noise(self) -> str:
        return self.variation.name

    @cached_property
    def expansion(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's negative Hessian, and its gradient at the log rate 0."""
        mean = self.exposure * np.exp(np.minimum(self.centre, LARGEST_LOG_RATE))
        return mean, self.deaths - mean + mean * self.centre

    def around(self, log_rates: np.ndarray, sizes: Sizes) -> Self:
        counts = replace(self, centre=log_rates)
        for _ in range(_NEWTON_STEPS):
            mode = log_rates + counts.given(sizes).effects(log_rates, np.zeros(self.size))
            counts = replace(counts, centre=counts.centre + np.clip(mode - counts.centre, -2, 2))
        return counts

    def scoring(self, log_rates: np.ndarray, sizes: Sizes) -> tuple[np.ndarray, np.ndarray]:
        given = self.given(sizes)
        return given.linear - given.weights * log_rates, given.weights

    def given(self, sizes: Sizes) -> "CellEffects":
        return CellEffects(self, np.sqrt(self.variation.variances(sizes))[self.variation.kinds])


class CellEffects:
    def __init__(self, counts: LogNormalCounts, sd: np.ndarray) -> None:
        mean, gradient = counts.expansion
        kept = 1 / (1 + mean * sd**2)
        self._counts = counts
        self._sd = sd
        # The expansion with the cell effects integrated out.
        self.weights = mean * kept
        self.linear = gradient * kept
        self._spread = np.sqrt(kept)
        self._log_jacobian = 0.5 * np.log(kept).sum()

    def effects(self, log_rates: np.ndarray, white: np.ndarray) -> np.ndarray:
        return self._sd * self._standard(log_rates, white)

    def value(self, log_rates: np.ndarray, white: np.ndarray) -> float:
        return self._evaluated(log_rates, white)[0]

    def __call__(
        self, log_rates: np.ndarray, white: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        value, mean, standard = self._evaluated(log_rates, white)
        by_rates = self._counts.deaths - mean
        by_standard = self._sd * by_rates - standard
        by_smooth = by_rates - self._sd * self.weights * by_standard
        return value, by_smooth, (self._spread * by_standard).ravel()

    def _standard(self, log_rates: np.ndarray, white: np.ndarray) -> np.ndarray:
        mode = self._sd * (self.linear - self.weights * log_rates)
        return mode + self._spread * white.reshape(mode.shape)

    def _evaluated(
        self, log_rates: np.ndarray, white: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        standard = self._standard(log_rates, white)
        whole = log_rates + self._sd * standard
        mean = self._counts.exposure * np.exp(np.minimum(whole, LARGEST_LOG_RATE))
        value = np.vdot(self._counts.deaths, whole) - mean.sum() - 0.5 * np.vdot(standard, standard)
        return value + self._log_jacobian, mean, standard
