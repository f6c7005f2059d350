"""The posterior of the change between years, as a latent Gaussian model with a block for each year.

Given each age's total over the years, the deaths are multinomial among the years, and say nothing
of the pooled rates. That equals a Poisson likelihood with a flat prior on each age's log level:

    log rate = level(group, age) + states(year) @ loadings + cohort effects + cell effect
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort.core.priors import Prior
from bayesmort.data.surface import Surface
from bayesmort.inference.alternating import AlternatingPosterior, Proposal, laplace
from bayesmort.inference.gaussian.arrow import Arrow
from bayesmort.inference.gaussian.cell_effects import LogNormalCounts
from bayesmort.inference.gaussian.counts import Noise
from bayesmort.inference.gaussian.field import Field, LatentGaussian, at_one_draw, optimised
from bayesmort.inference.gaussian.predictor import LinearPredictor
from bayesmort.inference.gaussian.prior import Hyperparameters, NormalPrior, Variances
from bayesmort.models.additive.cohorts import CohortTerm
from bayesmort.models.trend.surface.dynamics import OWN_PACE_SD, Dynamics
from bayesmort.util.arrays import numpy_namespace

STATE, CHANGE, OFFSET = "state", "change", "offset"
# The standard normal variables behind them in the PyMC model.
STEP_Z, CELL_Z = "step_z", "cell_z"
# A flat prior and a constant, as nearly as the factorisation allows.
_FLAT_SD, _STILL_SD = 100.0, 1e-5
_FAR_OWN_PACE = 0.01


@dataclass(frozen=True, eq=False, kw_only=True)
class Change(LatentGaussian):
    """Cells lie over (year, group × age). The border has the levels, and then the cohorts."""

    surface: Surface
    dynamics: Dynamics
    cohorts: CohortTerm

    def kept(self, coefficients: np.ndarray, given: Field, white: np.ndarray) -> np.ndarray:
        dynamics = self.dynamics
        log_rates = self.predictor(coefficients)
        log_rates += given.likelihood.effects(log_rates, white)  # type: ignore[attr-defined]
        ends = np.cumsum([self.prior.shape.local, log_rates.shape[1]])
        moving, levels, cohorts = np.split(coefficients, ends)
        states = np.zeros(dynamics.space.shape)
        states[:, dynamics.moves] = moving.reshape(len(states), -1)
        last = states[-1] * dynamics.is_arbitrary
        highest = log_rates.max(axis=0)
        mean = highest + np.log((np.exp(log_rates - highest) * self._shares).sum(axis=0))
        offset = (
            np.log(self.surface.pooled_rates).ravel() + levels + last @ dynamics.loadings - mean
        )
        return np.concatenate(
            [(states - last).ravel(), offset, (log_rates - mean).ravel(), cohorts]
        )

    def named(self, kept: np.ndarray, sizes: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        cells = self.surface.deaths.shape
        shapes = {STATE: self.dynamics.space.shape, OFFSET: cells[1:], CHANGE: cells}
        ends = np.cumsum([np.prod(shape) for shape in shapes.values()])
        # Copies, as a view that is kept would keep all the records.
        *parts, cohorts = map(np.copy, np.split(kept, ends, axis=-1))
        pairs = zip(shapes.items(), parts, strict=True)
        found = {name: part.reshape(*kept.shape[:-1], *shape) for (name, shape), part in pairs}
        return found | self.cohorts.variables(cohorts)

    @cached_property
    def _shares(self) -> np.ndarray:
        return exposure_shares(self.surface).reshape(len(self.surface.years), -1)


def exposure_shares(surface: Surface) -> np.ndarray:
    """Each year's part of an age's exposure. The years count alike where there is none."""
    exposure = surface.exposure + ~surface.exposure.any(axis=0)
    return exposure / exposure.sum(axis=0)


def change_posterior(
    surface: Surface,
    dynamics: Dynamics,
    cohorts: CohortTerm,
    priors: Mapping[str, Prior],
    rng: np.random.Generator,
) -> AlternatingPosterior:
    years = len(surface.years)
    names = (*dynamics.names, *cohorts.priors)
    deaths = surface.deaths.reshape(years, -1)
    # An age without any deaths says nothing about the change.
    exposure = surface.exposure.reshape(years, -1) * deaths.any(axis=0)
    # A few deaths at the pooled rate keep each cell's first guess finite.
    guess = np.log((deaths + 3) / (exposure + 3 / surface.pooled_rates.ravel()))
    fixed = dynamics.cell_variances(0.0)
    noise = Noise(np.arange(years)[:, None], dynamics.cell_variances(1.0) - fixed, fixed)
    change = Change(
        hyperparameters=Hyperparameters({name: priors[name] for name in names}),
        prior=_prior(dynamics, deaths.shape[1], cohorts, names),
        predictor=_predictor(surface, dynamics, cohorts),
        counts=LogNormalCounts(deaths, exposure, noise, guess),
        surface=surface,
        dynamics=dynamics,
        cohorts=cohorts,
    )
    change, hyper = optimised(change, np.zeros(change.prior.shape.size), guess, rng)
    value = at_one_draw(change, rng)
    own = names.index(OWN_PACE_SD)
    is_own = np.arange(len(hyper)) == own
    mu, sigma = (priors[OWN_PACE_SD].arguments[name] for name in ("mu", "sigma"))

    def without_own_pace(at: np.ndarray) -> float:
        return value(np.where(is_own, mu, at)) - 0.5 * ((at[own] - mu) / sigma) ** 2

    # A pace far from the usual one is either lasting or passing, and each can hold much mass.
    lasting = laplace(value, np.where(is_own, np.log(_FAR_OWN_PACE), hyper))
    passing = laplace(without_own_pace, np.where(is_own, mu, hyper))
    return AlternatingPosterior.of(change, Proposal([lasting, passing]))


def _predictor(surface: Surface, dynamics: Dynamics, cohorts: CohortTerm) -> LinearPredictor:
    from scipy import sparse

    pooled = np.log(surface.pooled_rates).ravel()
    identity = sparse.eye_array(len(pooled))
    levels = sparse.kron(np.ones((len(surface.years), 1)), identity), identity
    incidences, roots = zip(levels, *cohorts.designs(), strict=True)
    return LinearPredictor(
        np.tile(pooled, (len(surface.years), 1)),
        np.ascontiguousarray(dynamics.loadings[dynamics.moves].T),
        None,
        sparse.hstack(incidences, format="csr"),
        sparse.block_diag(roots, format="csr"),
    )


def _prior(
    dynamics: Dynamics, levels: int, cohorts: CohortTerm, names: tuple[str, ...]
) -> NormalPrior:
    """A row for each state's step in each year, and for each coefficient of the border."""
    from scipy import sparse

    space = dynamics.space
    moves = dynamics.moves
    border = levels + len(cohorts.sd_names)
    earlier = sparse.kron(sparse.eye_array(space.length, k=-1), space.transition[moves][:, moves])
    steps = sparse.eye_array(earlier.shape[0]) - earlier
    rows = sparse.block_diag([steps, sparse.eye_array(border)], format="csr")
    rows.eliminate_zeros()
    means = np.vstack([space.first, *[space.intercept] * (space.length - 1)])[:, moves]

    def variances(sizes: np.ndarray) -> np.ndarray:
        given = dict(zip(names, sizes, strict=True))
        of_states = dynamics.variances(given, numpy_namespace) + _STILL_SD**2
        # The levels take up whatever these start at.
        of_states[0, dynamics.is_arbitrary] = 1.0
        of_cohorts = [given[name] ** 2 for name in cohorts.sd_names]
        return np.concatenate([of_states[:, moves].ravel(), [_FLAT_SD**2] * levels, of_cohorts])

    fixed = variances(np.zeros(len(names)))
    by_row = np.column_stack([*(variances(unit) - fixed for unit in np.eye(len(names))), fixed])
    distinct, groups, ranks = np.unique(by_row, axis=0, return_inverse=True, return_counts=True)
    return NormalPrior(
        Arrow(space.length, 0, int(moves.sum()), border),
        rows,
        np.append(means, np.zeros(border)),
        groups.ravel(),
        Variances(names, distinct[:, :-1], distinct[:, -1], ranks),
    )
