"""The posterior of the change between years, in whitened coordinates.

Given each age's total over the years, the deaths are multinomial among the years, and say nothing
of the pooled rates. That equals a Poisson likelihood with a flat prior on each age's log level:

    log rate = level(group, age) + states(year) @ loadings + cell effect

The arbitrary states' first values stand for the smooth part of the levels, and further coordinates
for the rest. z has the states, that rest, and the cell effects given both.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmort.core.priors import Prior
from bayesmort.data.surface import Surface
from bayesmort.inference.alternating import AlternatingPosterior, Proposal, laplace
from bayesmort.models.trend.surface.dynamics import CELL_SD, OWN_PACE_SD, Dynamics
from bayesmort.util.arrays import numpy_namespace

STATE, CHANGE, OFFSET = "state", "change", "offset"
# The standard normal variables behind them in the PyMC model.
STEP_Z, CELL_Z = "step_z", "cell_z"
# A flat prior and a constant, as nearly as the factorisation allows.
_FLAT_SD, _STILL_SD = 100.0, 1e-5
_NEWTON_STEPS, _FAR_OWN_PACE = 4, 0.01


@dataclass(frozen=True, eq=False)
class Change:
    """Cells lie over (year, group × age). The likelihood is approximated around `centre`."""

    surface: Surface
    dynamics: Dynamics
    priors: np.ndarray
    levels: np.ndarray
    centre: np.ndarray
    # From standard normal coordinates to what the arbitrary states leave of the levels.
    rest: np.ndarray

    @property
    def size(self) -> int:
        return int(np.prod(self.dynamics.space.shape)) + len(self.rest) + self.centre.size

    @cached_property
    def counts(self) -> tuple[np.ndarray, np.ndarray]:
        """Deaths and exposures. An age without any deaths says nothing about the change."""
        deaths, exposure = (
            x.reshape(self.centre.shape) for x in (self.surface.deaths, self.surface.exposure)
        )
        return deaths, exposure * deaths.any(axis=0)

    @cached_property
    def approximation(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's negative Hessian, and its gradient where the log rate is the age's level."""
        mean = self.counts[1] * np.exp(self.centre)
        return mean, self.counts[0] - mean + mean * (self.centre - self.levels)

    def band(self, weights: np.ndarray) -> np.ndarray:
        """loadings @ diag(weights) @ loadings' in each year, by way of the few patterns."""
        products, pairs, factors, places = self._products
        by_group = weights.reshape(-1, len(products)) @ products
        entries = by_group.take(pairs, axis=1).reshape(len(weights), *factors.shape)
        space = self.dynamics.space
        band = np.zeros((np.prod(space.shape), space.width))
        band.ravel()[places] = np.einsum("tgp,gp->tp", entries, factors).ravel()
        return band

    def given(self, hyper: np.ndarray) -> "Field":
        return Field(self, hyper)

    def variables(self, records: np.ndarray) -> dict[str, np.ndarray]:
        names, lead, shape = self.dynamics.names, records.shape[:-1], self.surface.deaths.shape
        ends = np.cumsum([len(names), np.prod(self.dynamics.space.shape), len(self.levels)])
        # Copies, as a view that is kept would keep all the records.
        hyper, states, offset, change = map(np.copy, np.split(records, ends, axis=-1))
        found = {name: np.exp(hyper[..., k].astype(float)) for k, name in enumerate(names)}
        found[STATE] = states.reshape(*lead, *self.dynamics.space.shape)
        found[OFFSET] = offset.reshape(*lead, *shape[1:])
        found[CHANGE] = change.reshape(*lead, *shape)
        return found

    @cached_property
    def log_shares(self) -> np.ndarray:
        return log_shares(self.surface).reshape(self.centre.shape)

    @cached_property
    def _products(self) -> tuple[np.ndarray, ...]:
        values, states = self.dynamics.patterns.values, self.dynamics.states
        weights = np.array([s.weights for s in states])
        pattern = np.array([s.pattern for s in states])
        loaded = weights.any(axis=1)
        column, row = np.nonzero(np.triu(np.outer(loaded, loaded)))
        width, years = self.dynamics.space.width, np.arange(len(self.centre))[:, None]
        return (
            (values[:, :, None] * values[:, None, :]).reshape(len(values), -1),
            pattern[row] * values.shape[1] + pattern[column],
            np.ascontiguousarray((weights[row] * weights[column]).T),
            ((years * len(states) + column) * width + row - column).ravel(),
        )


class Field:
    def __init__(self, change: Change, hyper: np.ndarray) -> None:
        dynamics, (mean, gradient) = change.dynamics, change.approximation
        self._change, self._hyper = change, hyper
        p = dict(zip(dynamics.names, np.exp(hyper), strict=True))
        variances = dynamics.variances(p, numpy_namespace) + _STILL_SD**2
        variances[0, dynamics.is_arbitrary] = _FLAT_SD**2
        self._sd = np.sqrt(dynamics.cell_variances(p.get(CELL_SD, 0.0)))[:, None]
        kept = 1 / (1 + mean * self._sd**2)
        # The approximation with the cell effects integrated out.
        self.weights, self.linear = mean * kept, gradient * kept
        self.spread = np.sqrt(kept)
        band, linear = change.band(self.weights), self.linear @ dynamics.loadings.T
        self._path = dynamics.space.given(np.sqrt(variances), band, linear)
        scores = (hyper - change.priors[0]) / change.priors[1]
        self._constant = self._path.log_constant + 0.5 * (np.log(kept).sum() - scores @ scores)

    def unfold(self, white: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The states, the rest of the levels, the standard cell effects, and the log rates."""
        change = self._change
        count = len(white) - change.centre.size
        first = count - len(change.rest)
        states, rest = self._path.path(white[:first]), white[first:count] @ change.rest
        smooth = states @ change.dynamics.loadings + rest
        cells = self._sd * (self.linear - self.weights * smooth)
        cells += self.spread * white[count:].reshape(smooth.shape)
        return states, rest, cells, change.levels + smooth + self._sd * cells

    def value(self, white: np.ndarray) -> float:
        return self._evaluated(white)[0]

    def _evaluated(self, white: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """The log density, its gradients in the log rates and the states, and the cell effects."""
        (deaths, exposure), (states, _, cells, log_rates) = self._change.counts, self.unfold(white)
        # Far from any data, the log rates may be as large as the flat prior allows.
        mean = exposure * np.exp(np.minimum(log_rates, 50.0))
        value, by_states = self._path.log_prior(states)
        value += np.vdot(deaths, log_rates) - mean.sum() - 0.5 * np.vdot(cells, cells)
        return value + self._constant, deaths - mean, by_states, cells

    def __call__(self, white: np.ndarray) -> tuple[float, np.ndarray]:
        change, (value, by_rates, by_states, cells) = self._change, self._evaluated(white)
        by_cells = self._sd * by_rates - cells
        by_smooth = by_rates - self._sd * self.weights * by_cells
        parts = (
            self._path.by_white(by_states + by_smooth @ change.dynamics.loadings.T),
            change.rest @ by_smooth.sum(axis=0),
            (self.spread * by_cells).ravel(),
        )
        return value, np.concatenate(parts)

    def record(self, white: np.ndarray) -> np.ndarray:
        from scipy.special import logsumexp

        states, _, cells, _ = self.unfold(white)
        states = states - states[-1] * self._change.dynamics.is_arbitrary
        change = states @ self._change.dynamics.loadings + self._sd * cells
        offset = -logsumexp(change + self._change.log_shares, axis=0)
        parts = (self._hyper, states.ravel(), offset, (change + offset).ravel())
        return np.concatenate(parts, dtype=np.float32)


def log_shares(surface: Surface) -> np.ndarray:
    """Each year's part of an age's exposure. The years count alike where there is none."""
    exposure = surface.exposure + ~surface.exposure.any(axis=0)
    with np.errstate(divide="ignore"):
        return np.log(exposure / exposure.sum(axis=0))


def change_posterior(
    surface: Surface, dynamics: Dynamics, priors: Mapping[str, Prior], rng: np.random.Generator
) -> AlternatingPosterior:
    """Finds the field's mode and the hyperparameters' in turn."""
    arguments = np.array(
        [[priors[n].arguments[k] for n in dynamics.names] for k in ("mu", "sigma")]
    )
    # A few deaths at the pooled rate keep each cell's first guess finite.
    guess = (surface.deaths + 3) / (surface.exposure + 3 / surface.pooled_rates)
    levels, centre = np.log(surface.pooled_rates).ravel(), np.log(guess).reshape(len(guess), -1)
    change = Change(surface, dynamics, arguments, levels, centre, np.zeros((0, len(levels))))
    change = _at_mode(change, arguments[0])
    hyper = laplace(_at_one_draw(change, rng), arguments[0]).centre
    change = _at_mode(change, hyper)
    value, own = _at_one_draw(change, rng), dynamics.names.index(OWN_PACE_SD)
    is_own, (mu, sigma) = np.arange(len(hyper)) == own, arguments[:, own]

    def without_own_pace(at: np.ndarray) -> float:
        return value(np.where(is_own, mu, at)) - 0.5 * ((at[own] - mu) / sigma) ** 2

    # A pace far from the usual one is either lasting or passing, and each can hold much mass.
    lasting = laplace(value, np.where(is_own, np.log(_FAR_OWN_PACE), hyper))
    passing = laplace(without_own_pace, np.where(is_own, mu, hyper))
    return AlternatingPosterior.of(change, Proposal([lasting, passing]))


def _at_one_draw(change: Change, rng: np.random.Generator) -> Callable[[np.ndarray], float]:
    """Nearly the hyperparameters' marginal log density. At z = 0 it would be biased."""
    white = rng.normal(size=change.size)
    return lambda hyper: change.given(hyper).value(white)


def _at_mode(change: Change, hyper: np.ndarray) -> Change:
    for _ in range(_NEWTON_STEPS):
        field = change.given(hyper)
        states, _, _, log_rates = field.unfold(np.zeros(change.size))
        smooth = states @ change.dynamics.loadings
        precision = field.weights.sum(axis=0)
        shift = (field.linear - field.weights * smooth).sum(axis=0) / np.maximum(precision, 1e-9)
        step = np.clip(log_rates + shift * field.spread**2 - change.centre, -2, 2)
        change = replace(change, levels=change.levels + shift, centre=change.centre + step)
    return replace(change, rest=_rest(change.dynamics, precision))


def _rest(dynamics: Dynamics, precision: np.ndarray) -> np.ndarray:
    """Directions of the levels that the likelihood does not tie to the arbitrary states."""
    seen, root = precision > 0, np.sqrt(precision[precision > 0])
    _, sizes, axes = np.linalg.svd(dynamics.loadings[dynamics.is_arbitrary][:, seen] * root)
    free = axes[(sizes * _FLAT_SD > 1).sum() :]
    rest = np.zeros((len(free), len(precision)))
    rest[:, seen] = free / root
    return rest
