"""The latent distributions and the populations' rates that each estimator implies, as arrays.

An estimate covers some draws and some years, and its arrays run over (draw, year, age).
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property

import numpy as np
import xarray as xr

from bayesmort.models.latent.by_cell import grid_quantile
from bayesmort.models.latent.panel import Panel
from bayesmort.models.latent.surface import HALF_NORMAL_MEAN, slant_of
from bayesmort.models.latent.terms import EFFECT, SHARED_AGE, Terms
from bayesmort.models.latent.true_rates import true_rates
from bayesmort.util.arrays import special

_MOST_DELTA = 1 - 1e-9


class Distributions(ABC):
    # The places of its years among the panel's.
    years: np.ndarray

    @abstractmethod
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The centre and the spread of the log rates."""

    @abstractmethod
    def rates(self, populations: np.ndarray) -> np.ndarray:
        """True rates over (draw, population, year, age)."""

    def smooth_rates(self, populations: np.ndarray) -> np.ndarray:
        """The same without what is confined to one age, if the estimator can tell that apart."""
        return self.rates(populations)

    def log_quantile(self, level: float) -> np.ndarray:
        centre, spread = self.moments()
        return centre + spread * self._standard_quantile(level)

    def density(self, log_rate: np.ndarray) -> np.ndarray:
        """At log rates over (age, point); the result runs over (draw, year, age, point)."""
        centre, spread = (values[..., None] for values in self.moments())
        # A spread of zero is a point mass, which is shown as narrow as the points allow.
        spread = np.maximum(spread, np.diff(log_rate[:, :2]))
        return self._standard_density((log_rate - centre) / spread) / spread

    def _standard_quantile(self, level: float) -> np.ndarray:
        from scipy.special import ndtri

        return ndtri(level)

    def _standard_density(self, z: np.ndarray) -> np.ndarray:
        return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


class NormalCells(Distributions):
    """The normal fit of each cell on its own."""

    def __init__(
        self, draws: Mapping[str, np.ndarray], cells: xr.Dataset, years: np.ndarray
    ) -> None:
        self._draws, self._cells, self.years = draws, cells, years

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        return self._draws["centre"][:, self.years], self._draws["spread"][:, self.years]

    def rates(self, populations: np.ndarray) -> np.ndarray:
        return np.moveaxis(self._in_years("rates")[..., populations], -1, 0)[None]

    def _in_years(self, name: str) -> np.ndarray:
        return self._cells[name].values[self.years]


class GridCells(NormalCells):
    """The masses that EM gives each cell."""

    def log_quantile(self, level: float) -> np.ndarray:
        return grid_quantile(self._in_years("log_rate"), self._in_years("mass"), level)[None]

    def density(self, log_rate: np.ndarray) -> np.ndarray:
        grid, mass = self._in_years("log_rate"), self._in_years("mass")
        density = np.full((*grid.shape[:2], log_rate.shape[1]), np.nan)
        for year, age in np.argwhere(np.isfinite(mass[..., 0])):
            points, height = grid[year, age], mass[year, age]
            density[year, age] = np.interp(log_rate[age], points, height, 0, 0) / np.diff(points)[0]
        return density[None]


class Hierarchy(Distributions):
    """Draws of the hierarchical model; `seed` fixes those of the cells' own gamma factors."""

    def __init__(
        self,
        draws: Mapping[str, np.ndarray],
        panel: Panel,
        terms: Terms,
        years: np.ndarray,
        seed: list[int],
    ) -> None:
        self._draws, self._panel, self._terms, self.years = draws, panel, terms, years
        self._surface = terms.surface
        self._seed = [word for number in seed for word in _words(int(number))]
        self._shape = np.atleast_2d(terms.surface.noise_shape(draws))

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        from scipy.special import digamma

        centre = self._surface.expand(self._draws["centre_surface"], self.years)
        centre += self._terms.shared_part(self._draws, self.years)
        return centre + (digamma(self._shape) - np.log(self._shape))[:, None], self._spread

    def rates(self, populations: np.ndarray) -> np.ndarray:
        # Each schedule's draws lie together, over (population, year, draw, age).
        logs = self._terms.log_rates(self._draws, populations, self.years)
        rates = np.exp(np.moveaxis(logs, 0, 2), order="C")
        for row, column in np.ndindex(rates.shape[:2]):
            # A stream for each schedule, so that its rates are the same in any selection.
            schedule = int(populations[row]), int(self.years[column])
            rng = np.random.default_rng(np.array([*self._seed, *schedule], np.uint32))
            smooth = rates[row, column]
            smooth[:] = true_rates(self._panel, schedule, smooth, self._shape, rng)
        return np.moveaxis(rates, 2, 0)

    def smooth_rates(self, populations: np.ndarray) -> np.ndarray:
        draws = {name: values for name, values in self._draws.items() if name != SHARED_AGE}
        return np.exp(self._terms.log_rates(draws, populations, self.years))

    @cached_property
    def _covariance(self) -> np.ndarray:
        return self._surface.covariance(self._draws)

    @cached_property
    def _spread(self) -> np.ndarray:
        from scipy.special import polygamma

        variance = self._surface.cell_variance(self._covariance, self.years)
        if self._terms.coding:  # The populations also differ by their covariates.
            rows = self._terms.coding.matrix[self._panel.has_data]
            effects = self._draws[EFFECT] @ self._surface.age_basis.T
            variance += (rows.T @ rows / len(rows) @ effects * effects).sum(1, keepdims=True)
        return np.sqrt(variance + polygamma(1, self._shape)[:, None])

    @cached_property
    def _delta(self) -> np.ndarray:
        """The skew-normal's δ in each cell, where the normal parts dilute the mean's skewness."""
        slant = self._surface.expand(slant_of(self._covariance, self._draws["skew"]), self.years)
        delta = slant / np.hypot(self._spread, HALF_NORMAL_MEAN * slant)
        return np.clip(delta, -_MOST_DELTA, _MOST_DELTA)

    def _standard_quantile(self, level: float) -> np.ndarray:
        if "nu" in self._draws:
            return special("stdtrit")(self._draws["nu"], level)[:, None, None]
        if "skew" in self._draws:
            from scipy import stats

            angles = np.linspace(-1, 1, 201) * np.arcsin(_MOST_DELTA)
            mean = HALF_NORMAL_MEAN * np.sin(angles)
            table = (stats.skewnorm.ppf(level, np.tan(angles)) - mean) / np.sqrt(1 - mean**2)
            return np.interp(np.arcsin(self._delta), angles, table)
        return super()._standard_quantile(level)

    def _standard_density(self, z: np.ndarray) -> np.ndarray:
        if not {"nu", "skew"} & self._draws.keys():
            return super()._standard_density(z)
        from scipy import stats  # It takes a second to import.

        if "nu" in self._draws:
            return stats.t.pdf(z, self._draws["nu"][:, None, None, None])
        delta = self._delta[..., None]
        mean = HALF_NORMAL_MEAN * delta
        sd = np.sqrt(1 - mean**2)
        return sd * stats.skewnorm.pdf(mean + sd * z, delta / np.sqrt(1 - delta**2))


def _words(number: int) -> list[int]:
    """The 32-bit words into which NumPy splits a seed. From these it makes a stream much faster."""
    return [number >> shift & 0xFFFFFFFF for shift in range(0, max(number.bit_length(), 1), 32)]
