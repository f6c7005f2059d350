"""The multi-start search for the modes of a posterior or the maxima of a likelihood."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesmort.compiler.density import LogDensity
from bayesmort.errors import DataError
from bayesmort.inference.optimise import negative_hessian, optimise_all
from bayesmort.inference.warp import NormalMixture
from bayesmort.util.weights import normalised

# From a count and the modes found so far, that many starting positions.
type Starts = Callable[[int, Sequence["LocalMode"]], np.ndarray]

_STARTS_A_ROUND, _MOST_ROUNDS = 24, 8
# The search goes on until this many starts have reached the best mode.
_ENOUGH_HITS = 5
# No direction is taken to be flatter than this, as a ridge's top says little of its length.
_WIDEST_SD = 2.0
_SAME_WITHIN_SDS = 0.7
# Maxima of a likelihood whose log densities are this close lie on one flat ridge.
_SAME_LOG_DENSITY = 0.02


@dataclass
class LocalMode:
    """A local maximum, the Cholesky factor of its Laplace approximation, and its starts."""

    position: np.ndarray
    log_density: float
    scale: np.ndarray
    hits: int = 1

    @property
    def log_mass(self) -> float:
        """Laplace's approximation, up to a constant."""
        return self.log_density + float(np.log(np.diag(self.scale)).sum())

    def holds(self, position: np.ndarray) -> bool:
        distance = np.linalg.norm(np.linalg.solve(self.scale, position - self.position))
        return bool(distance < _SAME_WITHIN_SDS)


def find_modes(
    density: LogDensity,
    starts: Starts,
    *,
    known: Sequence[LocalMode] = (),
    rounds: tuple[int, int] | None = None,
    round_size: int = _STARTS_A_ROUND,
    tolerance: float = 1e-5,
    highest: bool = False,
) -> list[LocalMode]:
    """Optimises from rounds of starts, until enough of them have reached the best mode.

    Args:
        rounds: The least and the most. By default there are more, the more modes there are.
        highest: Whether the best mode is the highest, as for a likelihood, or the most massive.
            The result is in that order. The highest have no `scale` yet; see `add_maxima`.
    """
    modes, add = list(known), add_maxima if highest else add_modes
    for finished in range(1, (rounds[1] if rounds else _MOST_ROUNDS) + 1):
        modes = add(density, modes, starts(round_size, modes), tolerance)
        least = rounds[0] if rounds else _rounds_needed(modes)
        if modes and modes[0].hits >= _ENOUGH_HITS and finished >= least:
            break
    if not modes:
        raise DataError(
            "The log density or its gradient is not a finite number at any starting point. In a "
            "formula of your own, look for a root, a logarithm or a division that fails at some "
            "age, even in the unused branch of a `where`. Otherwise check that the priors allow "
            "for these ages and this level of mortality."
        )
    return modes


def by_log_density(modes: Sequence[LocalMode]) -> list[LocalMode]:
    """The highest first, with maxima of the same log density counted as one."""
    kept: list[LocalMode] = []
    for mode in sorted(modes, key=lambda mode: -mode.log_density):
        if kept and kept[-1].log_density - mode.log_density < _SAME_LOG_DENSITY:
            kept[-1] = replace(kept[-1], hits=kept[-1].hits + mode.hits)
        else:
            kept.append(mode)
    return kept


def close_rivals(modes: Sequence[LocalMode], within: float) -> list[LocalMode]:
    """`by_log_density`, down to so far below the highest."""
    ranked = by_log_density(modes)
    return [mode for mode in ranked if mode.log_density >= ranked[0].log_density - within]


def _rounds_needed(modes: list[LocalMode]) -> int:
    """Where modes abound, the best one may be reached from only one start in fifteen."""
    if len(modes) <= 1:
        return 1
    return 2 if modes[0].hits > 0.7 * sum(mode.hits for mode in modes) else 4


def add_modes(
    density: LogDensity, known: Sequence[LocalMode], starts: np.ndarray, tolerance: float = 1e-5
) -> list[LocalMode]:
    """The known modes and those reached from `starts`, the most massive first."""
    modes = list(known)
    for position, log_density in optimise_all(density, starts, tolerance):
        if not np.isfinite(log_density):
            continue
        if same := next((mode for mode in modes if mode.holds(position)), None):
            same.hits += 1
            continue
        modes.append(LocalMode(position, float(log_density), _laplace_scale(density, position)))
    return sorted(modes, key=lambda mode: -mode.log_mass)


def add_maxima(
    density: LogDensity, known: Sequence[LocalMode], starts: np.ndarray, tolerance: float = 1e-5
) -> list[LocalMode]:
    """The same, the highest first. Each `scale` is the identity, which saves their Hessians."""
    reached, unit = optimise_all(density, starts, tolerance), np.eye(density.size)
    new = [LocalMode(at, float(value), unit) for at, value in reached if np.isfinite(value)]
    return by_log_density([*known, *new])


def _laplace_scale(density: LogDensity, position: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(negative_hessian(density, position))
    return np.linalg.cholesky((vectors / np.clip(values, _WIDEST_SD**-2, 1e12)) @ vectors.T)


def laplace_shares(modes: list[LocalMode]) -> np.ndarray:
    return normalised(np.array([mode.log_mass for mode in modes]))


def as_mixture(modes: list[LocalMode]) -> NormalMixture:
    positions, scales = [mode.position for mode in modes], [mode.scale for mode in modes]
    return NormalMixture(laplace_shares(modes), np.array(positions), np.array(scales))
