"""The likelihood of a panel's deaths given each population's surface, and its approximation.

Deaths are Poisson around a true rate, which is the surface times a gamma factor of mean one. With
the factor integrated out they are negative binomial.
"""

import numpy as np

from bayesmort.inference.whitening import GaussianApproximation
from bayesmort.models.latent.panel import Panel
from bayesmort.models.latent.surface import Surface

_NODES = 40


class Counts:
    def __init__(self, panel: Panel, surface: Surface) -> None:
        self.deaths, self.exposure, self.surface = panel.deaths, panel.exposure, surface
        self._nodes, self._weights = _summing_rule(panel.deaths.reshape(-1, len(panel.age)).T)
        self._deaths_by_age = panel.deaths.sum((0, 1))
        self._deaths_by_knot = surface.collect(panel.deaths)

    def log_kernel(
        self, at_knots: np.ndarray, shape: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The log-likelihood minus a constant, and its gradients in both arguments."""
        from scipy.special import digamma, gammaln

        # In place: fresh arrays of this size cost more than the arithmetic does.
        odds = self.surface.expand(at_knots)
        np.exp(odds, out=odds)
        odds *= self.exposure
        odds /= shape
        total, work = self.deaths + shape, np.log1p(odds)
        value = np.vdot(self._deaths_by_knot, at_knots) - np.vdot(total, work)
        by_shape = -work.sum((0, 1))
        total *= odds
        odds += 1
        total /= odds
        by_shape += (total.sum((0, 1)) - self._deaths_by_age) / shape

        r = shape[:, None]
        value += np.vdot(self._weights, gammaln(self._nodes + r) - gammaln(r))
        value -= self._deaths_by_age @ np.log(shape)
        by_shape += (self._weights * (digamma(self._nodes + r) - digamma(r))).sum(1)
        return value, self._deaths_by_knot - self.surface.collect(total), by_shape

    def by_population(self, at_knots: np.ndarray, shape: np.ndarray) -> np.ndarray:
        """Each population's whole log-likelihood."""
        from scipy.special import gammaln, xlogy

        y, odds = self.deaths, self.exposure * np.exp(self.surface.expand(at_knots)) / shape
        ways = gammaln(y + shape) - gammaln(shape) - gammaln(y + 1)
        return (ways + xlogy(y, odds) - (y + shape) * np.log1p(odds)).sum((1, 2))

    def approximation(self, log_rate: np.ndarray, shape: np.ndarray) -> GaussianApproximation:
        """In each population's knot values, by Fisher's information at these log rates."""
        expected = self.exposure * np.exp(log_rate)
        damping = shape / (shape + expected)
        at_zero = self.surface.collect(damping * (self.deaths - expected + expected * log_rate))
        information = self.surface.collect_squares(damping * expected)
        return GaussianApproximation(np.zeros_like(at_zero), at_zero, information)


def _summing_rule(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, a few nodes and weights that sum any smooth function over its counts.

    They come from Chebyshev interpolation in log(1 + count), and spare a log-gamma a cell.
    """
    if counts.shape[1] <= _NODES:
        return counts, np.ones(counts.shape)
    chebyshev = np.polynomial.chebyshev
    points, half = chebyshev.chebpts1(_NODES), np.log(2 + counts.max(1, keepdims=True)) / 2
    moments = [chebyshev.chebvander(row, _NODES - 1).sum(0) for row in np.log1p(counts) / half - 1]
    weights = np.linalg.solve(chebyshev.chebvander(points, _NODES - 1).T, np.transpose(moments))
    return np.expm1((points + 1) * half), weights.T
