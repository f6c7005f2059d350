"""What Lee-Carter's PyMC model and its faster sampler share: the priors, and the prepared data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort.core.cells import RATES
from bayesmort.core.prepared import Prepared
from bayesmort.core.priors import Prior
from bayesmort.data.groups import GROUP
from bayesmort.data.surface import Surface
from bayesmort.fits.trace import Dimensions
from bayesmort.models.additive.classical import COHORT_KEPT, COHORT_SD
from bayesmort.models.additive.cohorts import CohortTerm
from bayesmort.models.additive.effects import Effect
from bayesmort.models.additive.factors import Autoregression
from bayesmort.models.additive.grid import COHORT, Levels, TableGrid
from bayesmort.util.arrays import Array

PRIORS = {
    "a": Prior("Normal", mu=-4, sigma=3),
    "drift": Prior("Normal", mu=0, sigma=0.05),
    # These priors vanish fast near 0, where the steps would form a funnel.
    "step_size": Prior("InverseGamma", alpha=2, beta=0.03),
    "persistence": Prior("Beta", alpha=8, beta=2),
    "own_step_size": Prior("InverseGamma", alpha=2, beta=0.02),
}
OF_EACH_GROUP = ("persistence", "own_step_size")


class WithoutTrend(Autoregression):
    """Given that the fitted levels have no linear trend, as in Hunt and Villegas (2015).

    Such a trend of the cohorts can be traded for one of k, along a ridge that no sampler follows.
    """

    def of_levels(self, levels: Levels) -> np.ndarray:
        covariance = super().of_levels(levels)
        line = levels.centred * (np.arange(len(levels)) < levels.fitted)
        with_line = covariance @ line
        return covariance - np.outer(with_line, with_line) / (line @ with_line)


def cohort_effects(grid: TableGrid) -> list[Effect]:
    factor = WithoutTrend(COHORT, COHORT_KEPT, rank=len(grid[COHORT]) - 1)
    return [Effect(COHORT, [factor], COHORT_SD)]


@dataclass(frozen=True, eq=False)
class PreparedLeeCarter(Prepared):
    surface: Surface
    cohorts: CohortTerm

    @cached_property
    def places(self) -> np.ndarray:
        """Rows of each schedule's year and group in the `surface`."""
        return np.transpose(Surface.places(self.data))

    @cached_property
    def patterns(self) -> np.ndarray:
        return own_patterns(self.surface)

    @property
    def dimensions(self) -> Dimensions:
        """As `build` has them."""
        surface = self.surface
        time = self.data.time_name
        coords = {"age": surface.age, time: surface.years, GROUP: np.array(list(surface.groups))}
        coords |= self.cohorts.dimensions.coords
        dims = {
            "a": (GROUP, "age")[len(surface.groups) == 1 :],
            "k": (time,),
            "own_k": (GROUP, time),
        }
        dims |= dict.fromkeys(("b", "b_offset"), ("age",)) | dict.fromkeys(OF_EACH_GROUP, (GROUP,))
        rows = self.cells.rows
        of_rates = rows.coords if rows.is_rectangular else {"cell": np.arange(len(rows.labels))}
        dims[RATES] = ()
        for name, labels in of_rates.items():
            own = name if np.array_equal(coords.get(name, labels), labels) else f"{RATES}_{name}"
            coords[own] = labels
            dims[RATES] += (own,)
        return Dimensions(dims | dict(self.cohorts.dimensions.dims), coords)


def sum_variance(persistence: Array, count: int) -> Array:
    """Of a stationary autoregression's sum over √count, as a multiple of one year's."""
    lags = np.arange(1, count)
    return 1 + 2 * ((1 - lags / count) * persistence[..., None] ** lags).sum(-1)


def own_patterns(surface: Surface) -> np.ndarray:
    """Over (group, age), with a mean square of 1. Each age counts by its number of deaths."""
    expected = surface.exposure * surface.pooled_rates
    logs = np.log((surface.deaths + 1) / (expected + 1))
    weights = np.sqrt(np.minimum(expected.mean(axis=0), 1000.0))

    def main_index(values: np.ndarray) -> np.ndarray:
        return np.linalg.svd(values, full_matrices=False)[0][:, 0]

    shared = main_index((weights * logs).mean(axis=1))
    left = logs - shared[:, None, None] * (shared @ logs.mean(axis=1))
    by_group = zip(left.swapaxes(0, 1), weights, strict=True)
    patterns = np.array([main_index(own * weight) @ own for own, weight in by_group])
    patterns *= np.where(patterns.sum(axis=1, keepdims=True) < 0, -1, 1)
    return patterns / np.sqrt((patterns**2).mean(axis=1, keepdims=True) + 1e-12)
