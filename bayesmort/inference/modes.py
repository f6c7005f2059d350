"""The search for a posterior's modes, each with a normal approximation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesmort.errors import DataError
from bayesmort.inference.climb import climb_all, curvature
from bayesmort.inference.compiled.density import Density
from bayesmort.inference.warp import NormalMixture

# Takes a count and a generator, and returns that many starting positions.
type Starts = Callable[[int, np.random.Generator], np.ndarray]

_STARTS_A_ROUND, _MOST_ROUNDS = 24, 8
# The search goes on until this many starts have reached the best mode.
_ENOUGH_HITS = 5
# No direction is taken to be flatter than this, as a ridge's top says little of its length.
_WIDEST_SD = 2.0
_SAME_WITHIN_SDS = 0.7


@dataclass
class Peak:
    position: np.ndarray
    height: float
    scale: np.ndarray
    hits: int = 1

    @property
    def log_mass(self) -> float:
        """Laplace's approximation, up to a constant."""
        return self.height + float(np.log(np.diag(self.scale)).sum())

    def holds(self, position: np.ndarray) -> bool:
        distance = np.linalg.norm(np.linalg.solve(self.scale, position - self.position))
        return bool(distance < _SAME_WITHIN_SDS)


def find_peaks(
    density: Density, starts: Starts, rng: np.random.Generator, cores: int
) -> list[Peak]:
    """The modes, the most massive first. The rarer the best one is, the longer the search."""
    peaks: list[Peak] = []
    for finished in range(1, _MOST_ROUNDS + 1):
        peaks = add_peaks(density, peaks, starts(_STARTS_A_ROUND, rng), cores)
        if peaks and peaks[0].hits >= _ENOUGH_HITS and finished >= _rounds_needed(peaks):
            break
    if not peaks:
        raise DataError(
            "The model gives these data no probability at any starting point. "
            "Check that the priors allow for these ages and this level of mortality."
        )
    return peaks


def _rounds_needed(peaks: list[Peak]) -> int:
    """Where modes abound, the best one may be reached from only one start in fifteen."""
    if len(peaks) == 1:
        return 1
    return 2 if peaks[0].hits > 0.7 * sum(peak.hits for peak in peaks) else 4


def add_peaks(density: Density, known: list[Peak], starts: np.ndarray, cores: int) -> list[Peak]:
    peaks = list(known)
    for position, height in zip(*climb_all(density, starts, cores, tolerance=1e-5), strict=True):
        if not np.isfinite(height):
            continue
        if same := next((peak for peak in peaks if peak.holds(position)), None):
            same.hits += 1
            continue
        values, vectors = np.linalg.eigh(curvature(density, position))
        covariance = (vectors / np.clip(values, _WIDEST_SD**-2, 1e12)) @ vectors.T
        peaks.append(Peak(position, float(height), np.linalg.cholesky(covariance)))
    return sorted(peaks, key=lambda peak: -peak.log_mass)


def laplace_shares(peaks: list[Peak]) -> np.ndarray:
    masses = np.array([peak.log_mass for peak in peaks])
    masses = np.exp(masses - masses.max())
    return masses / masses.sum()


def as_mixture(peaks: list[Peak]) -> NormalMixture:
    positions, scales = [peak.position for peak in peaks], [peak.scale for peak in peaks]
    return NormalMixture(laplace_shares(peaks), np.array(positions), np.array(scales))
