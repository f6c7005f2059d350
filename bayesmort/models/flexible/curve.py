"""A flexible fit's curve: a death rate at each single age, with the law's components."""

from dataclasses import dataclass

import numpy as np

from bayesmort.core.curve import Curve
from bayesmort.core.grid import Grid
from bayesmort.core.parameters import Values
from bayesmort.data.rates.closure import LATEST
from bayesmort.demography.life_table import infant_ax
from bayesmort.demography.measures import component_measures
from bayesmort.models.law.formula import Formula
from bayesmort.util.arrays import Array, Namespace, numpy_namespace, sum_from

CURVE, CURVE_AGE = "curve", "curve_age"
# Without the irregular part, by which a single heaped age could become the mode.
SMOOTH_MODE = "smooth_modal_age"
_MOST_DYING = 1 - 1e-12


@dataclass(frozen=True)
class SingleAges:
    """Converts rates at single ages from `first_age`, by the rules of an observed life table."""

    first_age: int
    sex: str

    def hazards(self, rates: np.ndarray) -> np.ndarray:
        """The hazard integrated over each year of age."""
        dying = rates / (1 + (1 - self._ax(rates)) * rates)
        return -np.log1p(-np.minimum(dying, _MOST_DYING))

    def rates(self, hazards: np.ndarray) -> np.ndarray:
        dying, rates = -np.expm1(-hazards), hazards
        for _ in range(4 if self.first_age == 0 else 1):  # a(0) depends weakly on m(0).
            rates = dying / (1 - (1 - self._ax(rates)) * dying)
        return rates

    def _ax(self, rates: np.ndarray) -> np.ndarray:
        ax = np.full(rates.shape, 0.5)
        if self.first_age == 0:
            ax[..., 0] = infant_ax(rates[..., 0], self.sex)
        return ax


def table_steps(rates: np.ndarray, hazards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Deaths and person-years in consecutive steps. All who reach the last one die in it."""
    alive = np.exp(hazards - np.cumsum(hazards, axis=-1))
    deaths = -alive * np.expm1(-hazards)
    deaths[..., -1] = alive[..., -1]
    return deaths, deaths / rates


@dataclass(frozen=True)
class RatesCurve(Curve):
    """Reads the rates from the draws' variable `curve`, whose last rate holds from then on."""

    ages: SingleAges

    def _steps(self, grid: Grid, p: Values, xp: Namespace) -> tuple[Array, Array]:
        rates = p[CURVE].astype(float, copy=False)
        middle = (grid.start + (grid.width - 1) // 2).astype(int) - self.ages.first_age
        at = np.minimum(middle, rates.shape[-1] - 1)
        return table_steps(rates[..., at], grid.width * self.ages.hazards(rates)[..., at])

    def _steps_and_measures(self, grid: Grid, p: Values) -> tuple[Array, Array, dict[str, Array]]:
        return *self._steps(grid, p, numpy_namespace), {"modal_age": p[SMOOTH_MODE].astype(float)}


@dataclass(frozen=True)
class FlexibleCurve(RatesCurve):
    law: Formula

    def _steps_and_measures(self, grid: Grid, p: Values) -> tuple[Array, Array, dict[str, Array]]:
        """The components divide the fitted deaths, so that their shares still add up."""
        deaths, person_years = self._steps(grid, p, numpy_namespace)
        own = self.law._steps_and_measures(grid, self._of_law(p))[2]
        survivors = sum_from(deaths, np) - deaths
        of_the_dying = person_years - grid.width * survivors
        if own and (shares := self._component_shares(grid, p)):
            parts = {name: (s * deaths, s * of_the_dying) for name, s in shares.items()}
            own |= component_measures(grid.start, parts)
        return deaths, person_years, own | {"modal_age": p[SMOOTH_MODE]}

    def _component_shares(self, grid: Grid, p: Values) -> dict[str, Array]:
        """A law's tail is not followed, so the shares stay as they are at the start of it."""
        shares = self.law._component_shares(grid, self._of_law(p))
        held = np.minimum(np.arange(len(grid.start)), np.searchsorted(grid.start, LATEST))
        return {name: share[..., held] for name, share in shares.items()}

    def _of_law(self, p: Values) -> Values:
        return {name: p[name] for name in self.law._curve_parameters()}
