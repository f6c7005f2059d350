"""What follows from draws of the Linear Difference model: S, the modal age, and future paths.

Draws lie in one row along the first axis, and years along the second.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort.core.curve import Curve
from bayesmort.core.grid import Grid
from bayesmort.core.parameters import Values
from bayesmort.models.linear_difference.standard import Standard, deaths_and_years, true_age
from bayesmort.util.arrays import Array, Namespace

type Draws = Mapping[str, np.ndarray]

_SEARCH_AGES = np.arange(0.0, 141.0)
_NEWTON_STEPS = 4


@dataclass(frozen=True, eq=False)
class MovedStandard(Curve):
    """A year of a fit as a curve, for life tables and plots.

    Its values are `shift`, `g` and `row`, which picks the draw of the standard.
    """

    standard: Standard

    def modal_age(self, row: np.ndarray, shift: np.ndarray, g: np.ndarray) -> np.ndarray:
        """The top of the density of deaths, where the hazard equals its own log slope."""
        log_hazard, cumulated = self._on_search_ages
        top = np.argmax(log_hazard[row] - np.exp(g)[:, None] * cumulated[row], axis=1)
        standard, near = self.standard.take(row), _SEARCH_AGES[top]
        age = near
        for _ in range(_NEWTON_STEPS):
            slope, bend = standard.derivatives(age)
            miss = np.log(slope) - standard.log_hazard(age) - g
            age = np.clip(age + miss / np.maximum(slope - bend / slope, 1e-6), near - 1, near + 1)
        inside = (top > 0) & (top < len(_SEARCH_AGES) - 1)
        return np.where(inside, true_age(age, shift, g), np.nan)

    @cached_property
    def _on_search_ages(self) -> tuple[np.ndarray, np.ndarray]:
        ages = np.broadcast_to(_SEARCH_AGES, (len(self.standard.powers[0]), len(_SEARCH_AGES)))
        before = np.exp(self.standard.log_hazard(ages - 0.5))
        return self.standard.log_hazard(ages), np.cumsum(before, axis=1)

    def _steps(self, grid: Grid, p: Values, xp: Namespace) -> tuple[Array, Array]:
        standard = self.standard.take(p["row"])
        return deaths_and_years(standard, p["shift"], p["g"], grid.start, grid.width)

    def _steps_and_measures(self, grid: Grid, p: Values) -> tuple[Array, Array, dict[str, Array]]:
        modal_age = self.modal_age(p["row"], p["shift"], p["g"])
        return *self._steps(grid, p, np), {"modal_age": modal_age}


def age_at_half(draws: Draws) -> np.ndarray:
    """S."""
    half = Standard.of(draws["level"], draws["slope"]).age_at_half()
    return true_age(half[:, None], draws["shift"], draws["g"])


def modal_ages(law: MovedStandard, shift: np.ndarray, g: np.ndarray) -> np.ndarray:
    rows = np.arange(len(g))
    return np.transpose([law.modal_age(rows, *year) for year in zip(shift.T, g.T, strict=True)])


def modal_age_terms(law: MovedStandard, draws: Draws) -> dict[str, np.ndarray]:
    """Ishii's dM = dS + (M − S) dg − D dg, integrated from each year to the next.

    M − S depends on g alone, so the integrals do not depend on the path within the year. The
    second is by Simpson's rule; the third is the rest, which stays finite where D does not.
    """
    shift, g = draws["shift"], draws["g"]
    mode = modal_ages(law, shift, g)
    distance = mode - draws["S"]
    g_between = (g[:, 1:] + g[:, :-1]) / 2
    unshifted = np.zeros_like(g_between)
    half = true_age(law.standard.age_at_half()[:, None], unshifted, g_between)
    between = modal_ages(law, unshifted, g_between) - half
    compression = np.diff(g) * (distance[:, :-1] + 4 * between + distance[:, 1:]) / 6
    return {
        "shift": np.diff(draws["S"]),
        "compression": compression,
        "remainder": np.diff(distance) - compression,
        "total": np.diff(mode),
    }


def walks_of(draws: Draws, gaps: np.ndarray) -> dict[str, np.ndarray]:
    """The random walks' parameters that make these paths most likely."""
    drift = {name: np.diff(draws[name]).sum(axis=1) / gaps.sum() for name in ("shift", "g")}
    shift, g = ((np.diff(draws[n]) - d[:, None] * gaps) / np.sqrt(gaps) for n, d in drift.items())
    coupling = (shift * g).sum(axis=1) / np.maximum((g**2).sum(axis=1), 1e-20)
    return {
        "shift_drift": drift["shift"],
        "shift_sd": np.sqrt(((shift - coupling[:, None] * g) ** 2).mean(axis=1)),
        "g_drift": drift["g"],
        "g_sd": np.sqrt((g**2).mean(axis=1)),
        "coupling": coupling,
    }


def walk_on(draws: Draws, noise: np.ndarray) -> dict[str, np.ndarray]:
    """S, g and the shift after the last year, from normal scores over (2, draw, year)."""
    p = {name: values[:, None] for name, values in draws.items() if values.ndim == 1}
    g_surprise = p["g_sd"] * noise[0]
    steps = {
        "g": p["g_drift"] + g_surprise,
        "shift": p["shift_drift"] + p["coupling"] * g_surprise + p["shift_sd"] * noise[1],
    }
    paths = {name: draws[name][:, -1:] + np.cumsum(step, axis=1) for name, step in steps.items()}
    return paths | {"S": age_at_half({**draws, **paths})}
