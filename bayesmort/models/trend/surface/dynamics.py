"""How the coefficient of each age pattern moves over the years.

    common level    level(t) = level(t-1) + pace(t-1) + own pace + step
    its pace        pace(t) = usual + 0.85 (pace(t-1) - usual) + step
    own pace        a constant, which is near 0 unless the data insist
    a year's own    passing(t), which does not last
    between groups  gap(t) = 0.95 gap(t-1) + gap pace(t-1) + step,  which stays bounded
    its pace        gap pace(t) = 0.95 gap pace(t-1) + step

The constants were chosen by back-tests, and are part of what a saved fit means.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort.core.parameters import Parameter, Values
from bayesmort.core.priors import Prior
from bayesmort.inference.gaussian.counts import CELL_SD
from bayesmort.models.additive.patterns import Patterns
from bayesmort.util.arrays import Array, Namespace


def _sd(median: float, sigma: float, meaning: str) -> Parameter:
    return Parameter(Prior("LogNormal", mu=round(np.log(median), 1), sigma=sigma), meaning)


OWN_PACE_SD = "own_pace_sd"
SIZES = {
    "level_sd": _sd(0.008, 0.5, "Lasting yearly step of the broad age patterns"),
    "shape_sd": _sd(0.003, 0.7, "Lasting yearly step of the finer age patterns"),
    "pace_sd": _sd(0.0015, 0.5, "Yearly change in the pace of improvement"),
    OWN_PACE_SD: _sd(0.0005, 1.2, "Lasting difference from the usual pace"),
    "year_sd": _sd(0.007, 0.7, "A year's passing effect, as of influenza"),
    "gap_sd": _sd(0.003, 0.7, "Yearly step of the differences between groups"),
    "gap_pace_sd": _sd(0.0005, 0.5, "Yearly change in the pace of those differences"),
    CELL_SD: _sd(0.015, 0.7, "Passing effect of one age in one year"),
}
# Of a whole schedule's 20 patterns, so many of the broadest have each part.
_BROAD, _PACED, _PASSING, _GAPS, _PACED_GAPS = 3, 8, 5, 10, 6
_PACE_KEPT, GAP_KEPT = 0.85, 0.95
# The stationary variance of a gap, over that of its pace's step.
_FROM_PACE = (1 + GAP_KEPT**2) / (1 - GAP_KEPT**2) ** 3
# Multiples of a shock's size. The passing patterns then have about its variance at each age.
_SHOCK_IN_PATTERN, _SHOCK_IN_CELL = 0.58, 0.25


@dataclass(frozen=True)
class State:
    """One coefficient.

    Attributes:
        weights: How much each group's log rates take of it; zeros for a pace.
        size: The name of its step's standard deviation, or "" if it has none.
        kept: The share of itself that it keeps from year to year.
        paces: How many of the next states are added to it each year.
        usual: Its mean, or its drift if `kept` is 1.
    """

    pattern: int
    weights: np.ndarray
    size: str
    kept: float
    paces: int = 0
    usual: float = 0.0


@dataclass(frozen=True, eq=False)
class StateSpace:
    """x(t) = transition @ x(t - 1) + intercept + step, and x(0) = first + step."""

    transition: np.ndarray
    intercept: np.ndarray
    first: np.ndarray
    length: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.length, len(self.first)

    def step(self, states: Array) -> Array:
        """The mean of the next states."""
        return states @ self.transition.T + self.intercept


@dataclass(frozen=True, eq=False)
class Dynamics:
    """`shocks` has each year's size of shock, which is 0 in an ordinary year.

    `lengths` are those of any periods. A period averages the passing effects of so many years.
    """

    patterns: Patterns
    groups: int
    shocks: np.ndarray
    has_cell_effects: bool
    lengths: np.ndarray | float = 1.0

    @cached_property
    def states(self) -> list[State]:
        from scipy.linalg import helmert

        common, none, first = np.ones(self.groups), np.zeros(self.groups), self.patterns.first
        contrasts = np.sqrt(self.groups) * helmert(self.groups)
        states = []
        for k, usual in enumerate(self.patterns.usual_pace):
            broad, paced = k < first(_BROAD), k < first(_PACED)
            size = "level_sd" if broad else "shape_sd"
            states.append(State(k, common, size, 1.0, broad + paced, 0.0 if paced else usual))
            states += [State(k, none, OWN_PACE_SD, 1.0)] * broad
            states += [State(k, none, "pace_sd", _PACE_KEPT, usual=usual)] * paced
            states += [State(k, common, "year_sd", 0.0)] * (k < first(_PASSING))
            for weights in contrasts if k < first(_GAPS) else ():
                paced = k < first(_PACED_GAPS)
                # The mean gap cancels from the rates. Saved fits have a place for it.
                states += [
                    State(k, weights, "", 1.0),
                    State(k, weights, "gap_sd", GAP_KEPT, paced),
                ]
                states += [State(k, none, "gap_pace_sd", GAP_KEPT)] * paced
        return states

    @cached_property
    def names(self) -> list[str]:
        """Of the standard deviations that these data need."""
        used = {state.size for state in self.states} | {CELL_SD * self.has_cell_effects}
        return [name for name in SIZES if name in used]

    @cached_property
    def space(self) -> StateSpace:
        kept, usual = np.array([(state.kept, state.usual) for state in self.states]).T
        transition = np.diag(kept)
        for index, state in enumerate(self.states):
            transition[index, index + 1 : index + 1 + state.paces] = 1.0
        intercept = usual * np.where(self.is_arbitrary, 1.0, 1 - kept)
        return StateSpace(transition, intercept, usual * ~self.is_arbitrary, len(self.shocks))

    @cached_property
    def is_arbitrary(self) -> np.ndarray:
        """The states to which a constant can be added without changing any rate."""
        return np.array([state.kept == 1 and state.weights.any() for state in self.states])

    @cached_property
    def moves(self) -> np.ndarray:
        """The states that are not always 0."""
        return np.array([bool(state.size) for state in self.states])

    @cached_property
    def loadings(self) -> np.ndarray:
        """Over (state, group × age)."""
        values = self.patterns.values
        return np.array([np.outer(s.weights, values[:, s.pattern]).ravel() for s in self.states])

    def step_variances(self, p: Values, xp: Namespace) -> Array:
        """Of an ordinary year, over (..., state)."""
        return self._squares(p, xp) @ self._variance_weights[0]

    def variances(self, p: Values, xp: Namespace) -> Array:
        """Over (year, state), for one value of each size. The first year's are stationary."""
        later, first = (self._squares(p, xp) @ weights for weights in self._variance_weights)
        is_first = (np.arange(len(self.shocks)) == 0)[:, None]
        is_passing = np.array([state.kept == 0 for state in self.states])
        shocks = np.outer(_SHOCK_IN_PATTERN * self.shocks, is_passing) ** 2
        averaged = np.where(is_passing, np.reshape(self.lengths, (-1, 1)), 1.0)
        return xp.where(is_first, first, later) / averaged + shocks

    def cell_variances(self, cell_sd: Array) -> Array:
        """Over (..., year)."""
        return cell_sd**2 / self.lengths + (_SHOCK_IN_CELL * self.shocks) ** 2

    def _squares(self, p: Mapping[str, Array], xp: Namespace) -> Array:
        return xp.stack([p[name] for name in self.names], axis=-1) ** 2

    @cached_property
    def _variance_weights(self) -> np.ndarray:
        """From the squared sizes to the states' variances, in later years and in the first."""
        weights = np.zeros((2, len(self.names), len(self.states)))
        for index, state in enumerate(self.states):
            if state.size == OWN_PACE_SD:
                weights[1, self.names.index(OWN_PACE_SD), index] = 1.0
            elif state.size:
                first = 0.0 if state.kept == 1 else 1 / (1 - state.kept**2)
                weights[:, self.names.index(state.size), index] = 1.0, first
            if state.size == "gap_sd" and state.paces:
                weights[1, self.names.index("gap_pace_sd"), index] = _FROM_PACE
        return weights
