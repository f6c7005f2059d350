"""The whitening transform of the latent model; see `inference.whitening` for the idea.

Each population's deviation is one dense block, and LAPACK factors it anew at every step.
The gradient is written out because PyTensor takes 40 s to compile that of the factorisations, and
then runs it slower. `by_x` is the gradient of the log density in x.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from bayesmort.inference.whitening import GaussianApproximation, inverse_cholesky, times
from bayesmort.models.latent.counts import Counts
from bayesmort.models.latent.hyper import Hyperparameters
from bayesmort.models.latent.surface import HALF_NORMAL_MEAN


@dataclass(frozen=True)
class Anchor:
    """What fixes the coordinates. Any anchor is correct, and a good one is fast."""

    approximation: GaussianApproximation
    centre: np.ndarray
    # The centre's posterior covariance beyond that of a mean of exactly known populations.
    centre_noise: np.ndarray
    # How many of its knot values a typical population's data determine.
    determined: float


@dataclass(frozen=True)
class State:
    """The model's quantities at one position."""

    p: dict[str, np.ndarray]
    derivative: np.ndarray
    weight: np.ndarray
    centre: np.ndarray
    deviation: np.ndarray
    covariance: np.ndarray
    covariance_root: np.ndarray  # the inverse of the Cholesky factor, as are the next two
    centre_root: np.ndarray
    roots: np.ndarray
    precision: np.ndarray
    white_mean: np.ndarray


class ConditionalWhitening:
    """A position is the hyperparameters, any Student-t weights, the centre, then all deviations."""

    def __init__(self, counts: Counts, hyper: Hyperparameters, anchor: Anchor) -> None:
        self.counts, self.hyper, self.anchor = counts, hyper, anchor
        self.surface, self.populations = counts.surface, len(counts.deaths)
        weights_end = hyper.size + self.populations * ("nu" in hyper.names)
        self.shared_size = weights_end + self.surface.size
        self.size = self.shared_size + self.populations * self.surface.size
        self._weights = slice(hyper.size, weights_end)
        self._centre = slice(weights_end, self.shared_size)
        self._centre_precision = np.linalg.inv(self.surface.centre_prior[1])

    def state(self, position: np.ndarray) -> State:
        approximation, count = self.anchor.approximation, self.populations
        p, derivative = self.hyper.values(position[: self.hyper.size])
        weight = np.ones(count)
        if "nu" in p:
            weight = np.exp(position[self._weights] * self._weight_scale(p["nu"]))
        covariance = self.surface.covariance(p)
        of_centre = covariance / count + self.anchor.centre_noise
        root, centre_root = inverse_cholesky(np.array([covariance, of_centre]))
        precision = root.T @ root
        centre = self.anchor.centre + of_centre @ (position[self._centre] @ centre_root)
        normal = approximation.given(centre, weight[:, None, None] * precision)
        deviation = normal.deviation(position[self.shared_size :].reshape(count, -1))
        return State(
            p,
            derivative,
            weight,
            centre,
            deviation,
            covariance,
            root,
            centre_root,
            normal.root,
            precision,
            normal.white_mean,
        )

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density, minus a constant, and its gradient."""
        s, surface, count = self.state(position), self.surface, self.populations
        coordinates, size = position[: self.hyper.size], surface.size
        value, by_surfaces, by_noise_shape = self.counts.log_kernel(
            s.centre + s.deviation, surface.noise_shape(s.p)
        )
        from_prior = s.centre - surface.centre_prior[0]
        by_centre = -self._centre_precision @ from_prior
        value += (from_prior @ by_centre - coordinates @ coordinates) / 2

        # The deviations' prior.
        linear = s.deviation @ s.precision
        distance = (linear * s.deviation).sum(1)
        value += count * _log_determinant(s.covariance_root) - s.weight @ distance / 2
        weighted_linear = s.weight[:, None] * linear
        by_deviation = by_surfaces - weighted_linear
        by_covariance = (linear.T @ weighted_linear - count * s.precision) / 2
        by_skew = 0.0
        if "skew" in s.p:
            # Skewness changes only the density of each deviation's sum, in standard units.
            sums, variance = s.deviation.sum(1), s.covariance.sum()
            term, by_standard, by_skew = _skew_terms(sums / np.sqrt(variance), s.p["skew"])
            value += term
            by_deviation += by_standard[:, None] / np.sqrt(variance)
            by_covariance -= by_standard @ sums / (2 * variance**1.5)

        # Back through the deviations' coordinates, Jacobian included.
        value += _log_determinant(s.roots) - _log_determinant(s.centre_root)
        by_white = times(s.roots, by_deviation)
        inner = _factor_gradient(position[self.shared_size :].reshape(count, -1), by_white)
        inner += s.white_mean[:, :, None] * by_white[:, None]
        half = inner @ s.roots
        stacked = s.roots.reshape(-1, size)
        if "nu" in s.p:
            half *= s.weight[:, None, None]
        by_covariance += s.precision @ (stacked.T @ half.reshape(-1, size)) @ s.precision
        by_score = times(s.roots.swapaxes(1, 2), by_white)
        information = self.anchor.approximation.precision.reshape(-1, size)
        by_centre += by_surfaces.sum(0) - by_score.ravel() @ information

        # And through the centre's.
        by_white_centre = np.linalg.solve(s.centre_root.T, by_centre)
        inner = _factor_gradient(by_white_centre, position[self._centre])
        by_covariance += s.centre_root.T @ inner @ s.centre_root / count

        by_weights, by_nu = np.zeros(0), 0.0
        if "nu" in s.p:
            through_roots = ((stacked @ s.precision).reshape(half.shape) * half).sum((1, 2))
            by_log_weight = (size - s.weight * distance) / 2 - through_roots
            term, by_weights, by_nu = self._weight_terms(s, by_log_weight)
            value += term
        by_hyper = self.hyper.gradient(
            s.p,
            s.derivative,
            by_covariance=(by_covariance + by_covariance.T) / 2,
            by_noise_shape=by_noise_shape,
            by_skew=by_skew,
            by_nu=by_nu,
        )
        parts = [by_hyper - coordinates, by_weights, by_white_centre, by_white.ravel()]
        return float(value), np.concatenate(parts)

    def _weight_scale(self, nu: np.ndarray) -> np.ndarray:
        """About the posterior standard deviation of a log weight."""
        return np.sqrt(2 / (nu + self.anchor.determined))

    def _weight_terms(self, s: State, by_log_weight: np.ndarray) -> tuple[float, np.ndarray, float]:
        """The weights' Gamma(ν/2, ν/2) prior, their part in the normal's constant, the Jacobian."""
        from scipy.special import digamma, gammaln

        half, scale, log_weight = s.p["nu"] / 2, self._weight_scale(s.p["nu"]), np.log(s.weight)
        excess = (log_weight - s.weight).sum()
        value = self.populations * (half * np.log(half) - gammaln(half) + np.log(scale))
        value += half * excess + self.surface.size * log_weight.sum() / 2
        by_log_weight = by_log_weight + half * (1 - s.weight)
        by_nu = (self.populations * (np.log(half) + 1 - digamma(half)) + excess) / 2
        by_nu -= (self.populations + by_log_weight @ log_weight) * scale**2 / 4
        return value, by_log_weight * scale, by_nu


def _log_determinant(triangles: np.ndarray) -> float:
    return np.log(triangles.diagonal(0, -2, -1)).sum()


@cache
def _triangle_masks(size: int) -> tuple[np.ndarray, np.ndarray]:
    return np.tri(size) - np.eye(size) / 2, np.eye(size) / 2


def _factor_gradient(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Φ(left·right') + I/2: the core of a gradient through a Cholesky factor (Murray 2016).

    Φ keeps the lower triangle and halves the diagonal. I/2 comes from the log determinant.
    """
    lower, diagonal = _triangle_masks(left.shape[-1])
    core = left[..., :, None] * right[..., None, :]
    core *= lower
    core += diagonal
    return core


def _skew_terms(z: np.ndarray, skew: np.ndarray) -> tuple[float, np.ndarray, float]:
    """The log ratio of a standardised skew-normal density to the normal's, and its gradients."""
    from scipy.special import log_ndtr

    mean = HALF_NORMAL_MEAN * skew / np.sqrt(1 + skew**2)
    sd = np.sqrt(1 - mean**2)
    raw = mean + sd * z
    log_tail = log_ndtr(skew * raw)
    hazard = HALF_NORMAL_MEAN / 2 * np.exp(-((skew * raw) ** 2) / 2 - log_tail)
    by_raw = skew * hazard - raw
    by_mean = (by_raw * (1 - z * mean / sd) - mean / sd**2).sum()
    by_skew = hazard @ raw + by_mean * HALF_NORMAL_MEAN * (1 + skew**2) ** -1.5
    return (np.log(sd) + (z**2 - raw**2) / 2 + log_tail).sum(), sd * by_raw + z, by_skew
