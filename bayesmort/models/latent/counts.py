"""The likelihood of a panel's deaths given each population's surface, and its approximation.

Deaths are Poisson around a true rate, which is the surface times a gamma factor of mean one. With
the factor integrated out they are negative binomial. For persons at risk, the true probability of
dying is beta with the same shape, and the deaths are beta-binomial.
"""

from functools import cache

import numpy as np

from bayesmort.compiler.symbols import as_symbols, inputs, symbol_namespace
from bayesmort.compiler.vector import VectorFunction, compile_vector, padded
from bayesmort.core.likelihoods import Poisson
from bayesmort.core.observations import reach_of
from bayesmort.core.suppressed import WithinLimits
from bayesmort.inference.gaussian.counts import expected_at, summing_rule, term_formula
from bayesmort.inference.whitening import GaussianApproximation
from bayesmort.models.latent.panel import Panel
from bayesmort.models.latent.surface import Surface
from bayesmort.util.arrays import numpy_namespace as xp


def counts_of(panel: Panel, surface: Surface) -> "Counts":
    is_plain = panel.at_risk is None and not panel.spare.any()
    return (Counts if is_plain else CompiledCounts)(panel, surface)


class Counts:
    """Known Poisson counts, whose sums have a short form."""

    def __init__(self, panel: Panel, surface: Surface) -> None:
        self.deaths, self.exposure, self.surface = panel.deaths, panel.exposure, surface
        # Without noise the shape is a constant, and so are the log-gamma terms.
        by_age = panel.deaths.reshape(-1, len(panel.age)).T * ("noise" in surface.profiles)
        rules = [summing_rule(counts) for counts in by_age]
        self._nodes, self._weights = np.hstack(rules)
        self._node_ages = np.repeat(np.arange(len(rules)), [rule.shape[1] for rule in rules])
        self._deaths_by_cell, self._deaths_by_age = panel.deaths.sum(0), panel.deaths.sum((0, 1))
        self._deaths_by_knot = surface.collect(panel.deaths)
        self._varying = np.zeros((2, padded(panel.deaths.size)))
        self._varying[1, : panel.deaths.size] = panel.exposure.ravel()

    def log_kernel(
        self, at_knots: np.ndarray, shared: np.ndarray, shape: np.ndarray, value_only: bool = False
    ) -> tuple[float, *tuple[np.ndarray, ...]]:
        """The log-likelihood minus a constant, and its gradient in each argument if wanted.

        `shared` is added to the log rates of all populations, and runs over (year, age).
        """
        from scipy.special import digamma, gammaln

        count, total = self.deaths.size, self.deaths + shape
        varying = self._varying.copy()
        log_odds = varying[0, :count].reshape(total.shape)
        np.add(self.surface.expand(at_knots), shared - np.log(shape), out=log_odds)
        work, share = (row[:count].reshape(total.shape) for row in _odds_formula()(varying, 2))
        value = np.vdot(self._deaths_by_knot, at_knots) - np.vdot(total, work)
        value += (self._deaths_by_cell * shared).sum()
        shifted = self._nodes + shape[self._node_ages]
        value += self._weights @ gammaln(shifted) - self._deaths_by_age @ np.log(shape)
        if value_only:
            return (value,)
        total *= share
        by_shared = self._deaths_by_cell - total.sum(0)
        by_shape = -work.sum(0).sum(0) - by_shared.sum(0) / shape
        by_shape += np.bincount(self._node_ages, self._weights * digamma(shifted), len(shape))
        return value, self._deaths_by_knot - self.surface.collect(total), by_shared, by_shape

    def by_population(self, log_rate: np.ndarray, shape: np.ndarray) -> np.ndarray:
        """Each population's whole log-likelihood."""
        from scipy.special import gammaln, xlogy

        y, odds = self.deaths, self.exposure * np.exp(log_rate) / shape
        ways = gammaln(y + shape) - gammaln(shape) - gammaln(y + 1)
        return (ways + xlogy(y, odds) - (y + shape) * np.log1p(odds)).sum((1, 2))

    def scoring(self, log_rate: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's gradient in its log rate, and Fisher's information."""
        expected = self.exposure * np.exp(log_rate)
        damping = shape / (shape + expected)
        return damping * (self.deaths - expected), damping * expected

    def in_knots(
        self, log_rate: np.ndarray, score: np.ndarray, information: np.ndarray
    ) -> GaussianApproximation:
        """Each population's likelihood, from the `scoring` where its surface is `log_rate`."""
        at_zero = self.surface.collect(score + information * log_rate)
        in_knots = self.surface.collect_squares(information)
        return GaussianApproximation(np.zeros_like(at_zero), at_zero, in_knots)


class CompiledCounts(Counts):
    """Binomial or suppressed counts, term by term."""

    def __init__(self, panel: Panel, surface: Surface) -> None:
        super().__init__(panel, surface)
        self._cells, self._known = panel.cells, panel.exposure > 0
        self._timing = panel.timing[:, self._known]
        self._given = np.vstack(
            [self._cells.fewest, self._cells.spare, self._cells.exposure, self._timing]
        )
        self._kind = panel.likelihood.name, reach_of(panel.spare)

    def log_kernel(
        self, at_knots: np.ndarray, shared: np.ndarray, shape: np.ndarray, value_only: bool = False
    ) -> tuple[float, *tuple[np.ndarray, ...]]:
        terms, by_log_rate, by_shape = self._terms(self.surface.expand(at_knots) + shared, shape)
        by_surfaces = self.surface.collect(by_log_rate)
        return terms.sum(), by_surfaces, by_log_rate.sum(0), by_shape.sum((0, 1))

    def by_population(self, log_rate: np.ndarray, shape: np.ndarray) -> np.ndarray:
        terms, cells = self._terms(log_rate, shape)[0], self._cells
        terms[self._known] += cells.likelihood.log_constant(cells.fewest, cells.exposure, xp)
        return terms.sum((1, 2))

    def scoring(self, log_rate: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cells, rates, information = self._cells, np.exp(log_rate), np.zeros(log_rate.shape)
        expected = expected_at(
            cells.likelihood, rates[self._known], cells.exposure, self._timing, xp
        )
        mean, variance = cells.likelihood.moments(expected)
        slope = mean  # In the log rate. A probability of dying rises more slowly than its rate.
        if not isinstance(cells.likelihood, Poisson):
            slope = mean / (1 + (self._timing[0] - self._timing[1]) * rates[self._known])
        inflation = 1 + mean / np.broadcast_to(shape, log_rate.shape)[self._known]
        information[self._known] = slope**2 / (variance * inflation)
        information[self._known] *= WithinLimits(
            cells.likelihood, cells, expected
        ).information_left()
        return self._terms(log_rate, shape)[1], information

    def _terms(self, log_rate: np.ndarray, shape: np.ndarray) -> np.ndarray:
        """Each cell's term, and its gradients in the log rate and in the shape."""
        count, found = self._given.shape[1], np.zeros((3, *log_rate.shape))
        varying = np.ones((2 + len(self._given), padded(count)))
        varying[:2, :count] = log_rate[self._known], (shape + 0 * log_rate)[self._known]
        varying[2:, :count] = self._given
        found[:, self._known] = term_formula(*self._kind)(varying, 3)[:, :count]
        return found


@cache
def _odds_formula() -> VectorFunction:
    """NumPy's own exp and log1p would take half the time of the whole density."""
    varying = inputs(2)
    log_odds, exposure = as_symbols(varying)[:, None]
    odds = exposure * symbol_namespace.exp(log_odds)
    return compile_vector(varying, [], [symbol_namespace.log1p(odds)[0], (odds / (1 + odds))[0]])
