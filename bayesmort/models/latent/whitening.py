"""The whitening transform of the latent model; see `inference.whitening` for the idea.

Each population's deviation is one dense block, and LAPACK factors one for each class at every step.
The gradient is written out because PyTensor takes 40 s to compile that of the factorisations, and
then runs it slower. `by_x` is the gradient of the log density in x.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from bayesmort.inference.whitening import inverse_cholesky
from bayesmort.models.latent.anchor import Anchor
from bayesmort.models.latent.counts import Counts
from bayesmort.models.latent.hyper import Hyperparameters
from bayesmort.models.latent.surface import HALF_NORMAL_MEAN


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
    white_mean: np.ndarray  # over (class, member, knot), as is the next
    white: np.ndarray
    coefficients: np.ndarray
    terms: dict[str, np.ndarray]
    means: np.ndarray


class ConditionalWhitening:
    """A position is the hyperparameters, any Student-t weights, the centre, the coefficients of the
    terms, then all deviations. Its first `shared_size` entries end with the covariates' effects.
    """

    def __init__(self, counts: Counts, hyper: Hyperparameters, anchor: Anchor) -> None:
        self.counts, self.hyper, self.anchor, self.terms = counts, hyper, anchor, hyper.terms
        self.surface, self.populations = counts.surface, len(counts.deaths)
        weights_end = hyper.size + self.populations * ("nu" in hyper.names)
        self._weights = slice(hyper.size, weights_end)
        self._centre = slice(weights_end, weights_end + self.surface.size)
        self._coefficients = slice(self._centre.stop, self._centre.stop + self.terms.size)
        self.shared_size = self._centre.stop + self.terms.effect_count
        self.size = self._coefficients.stop + self.populations * self.surface.size
        self._centre_precision = np.linalg.inv(self.surface.centre_prior[1])
        self._latest: tuple[bytes | None, tuple[Any, ...]] = None, ()

    def _factors(self, position: np.ndarray) -> tuple[Any, ...]:
        """What the hyperparameters and the weights fix. Successive positions often share it."""
        key, (known, factors) = position[: self._weights.stop].tobytes(), self._latest
        if key != known:
            p, derivative = self.hyper.values(position[: self.hyper.size])
            weight = np.ones(self.populations)
            if "nu" in p:
                weight = np.exp(position[self._weights] * self._weight_scale(p["nu"]))
            covariance = self.surface.covariance(p)
            of_centre = covariance / self.populations + self.anchor.centre_noise
            root, centre_root = inverse_cholesky(np.array([covariance, of_centre]))
            precision = root.T @ root
            prior = weight[:, None, None] * precision if "nu" in p else precision
            roots = inverse_cholesky(self.anchor.information + prior)
            factors = (
                p,
                derivative,
                weight,
                of_centre,
                covariance,
                root,
                centre_root,
                roots,
                precision,
            )
            self._latest = key, factors
        return factors

    def state(self, position: np.ndarray) -> State:
        anchor, classes, count = self.anchor, self.anchor.classes, self.populations
        p, derivative, weight, of_centre, *factors = self._factors(position)
        centre_root, roots = factors[2:4]
        centre = anchor.estimates.centre + of_centre @ (position[self._centre] @ centre_root)

        variance = self._coefficient_variance(p)
        coefficients = variance * anchor.coefficient_terms[1]
        coefficients = self._rotated(
            coefficients + np.sqrt(variance) * position[self._coefficients]
        )
        terms = self.terms.values(coefficients)
        means = np.zeros((count, 1)) + centre + self.terms.covariate_means(terms)

        linear = anchor.linear_term - classes.stacked(means) @ anchor.information
        white_mean = linear @ roots.swapaxes(1, 2)
        white = classes.stacked(position[self._coefficients.stop :].reshape(count, -1))
        deviation = classes.rows((white_mean + white) @ roots)
        rest: tuple[Any, ...] = (*factors, white_mean, white, coefficients, terms, means)
        return State(p, derivative, weight, centre, deviation, *rest)

    def __call__(self, position: np.ndarray, value_only: bool = False) -> tuple[float, np.ndarray]:
        """The log density, minus a constant, and its gradient or else zeros."""
        s, surface, count = self.state(position), self.surface, self.populations
        coordinates, size, classes = position[: self.hyper.size], surface.size, self.anchor.classes
        given = s.means + s.deviation, self.terms.shared_part(s.terms), surface.noise_shape(s.p)
        value, *gradients = self.counts.log_kernel(*given, value_only)
        from_prior = s.centre - surface.centre_prior[0]
        by_centre = -self._centre_precision @ from_prior
        value += (from_prior @ by_centre - coordinates @ coordinates) / 2

        # The deviations' prior.
        linear = s.deviation @ s.precision
        distance = np.einsum("jk,jk->j", linear, s.deviation)
        value += count * _log_determinant(s.covariance_root) - s.weight @ distance / 2
        weighted_linear = s.weight[:, None] * linear
        by_deviation = -weighted_linear
        by_covariance = (linear.T @ weighted_linear - count * s.precision) / 2
        by_skew = 0.0
        if "skew" in s.p:
            # Skewness changes only the density of each deviation's sum, in standard units.
            sums, variance = s.deviation.sum(1), s.covariance.sum()
            term, by_standard, by_skew = _skew_terms(sums / np.sqrt(variance), s.p["skew"])
            value += term
            by_deviation += by_standard[:, None] / np.sqrt(variance)
            by_covariance -= by_standard @ sums / (2 * variance**1.5)

        # The other priors, and the Jacobian.
        value += classes.sizes @ _log_determinant(s.roots) - _log_determinant(s.centre_root)
        prior = s.p["sizes"][self.terms.block_of] ** -2.0
        value += (
            np.log(self._coefficient_variance(s.p) * prior) - prior * s.coefficients**2
        ).sum() / 2
        if "nu" in s.p:
            value += self._weight_terms(s, 0 * s.weight)[0]
        if value_only:
            return float(value), np.zeros(self.size)

        # Back through the deviations' coordinates.
        by_surfaces, by_shared, by_noise_shape = gradients
        by_white = classes.stacked(by_deviation + by_surfaces) @ s.roots.swapaxes(1, 2)
        inner = _factor_gradient(s.white.swapaxes(1, 2) @ by_white, classes.sizes[:, None, None])
        inner += s.white_mean.swapaxes(1, 2) @ by_white
        half = inner @ s.roots
        stacked = s.roots.reshape(-1, size)
        if "nu" in s.p:
            half *= s.weight[:, None, None]
        by_covariance += s.precision @ (stacked.T @ half.reshape(-1, size)) @ s.precision
        by_means = by_surfaces - classes.rows(by_white @ s.roots @ self.anchor.information)
        by_centre += by_means.sum(0)

        # And through the centre's, and the terms'.
        by_white_centre = np.linalg.solve(s.centre_root.T, by_centre)
        inner = _factor_gradient(np.outer(by_white_centre, position[self._centre]), 1)
        by_covariance += s.centre_root.T @ inner @ s.centre_root / count
        by_white_terms, by_log_sizes = self._coefficient_gradient(
            s, position[self._coefficients], self.terms.gradient(by_means, by_shared)
        )

        by_weights, by_nu = np.zeros(0), 0.0
        if "nu" in s.p:
            through_roots = ((stacked @ s.precision).reshape(half.shape) * half).sum((1, 2))
            by_log_weight = (size - s.weight * distance) / 2 - through_roots
            _, by_weights, by_nu = self._weight_terms(s, by_log_weight)
        by_hyper = self.hyper.gradient(
            s.p,
            s.derivative,
            by_covariance=(by_covariance + by_covariance.T) / 2,
            by_noise_shape=by_noise_shape,
            by_skew=by_skew,
            by_nu=by_nu,
            by_log_sizes=by_log_sizes,
        )
        parts = [by_hyper - coordinates, by_weights, by_white_centre, by_white_terms]
        return float(value), np.concatenate([*parts, classes.rows(by_white)], axis=None)

    def _coefficient_variance(self, p: dict[str, np.ndarray]) -> np.ndarray:
        return 1 / (self.anchor.coefficient_terms[0] + p["sizes"][self.terms.block_of] ** -2.0)

    def _rotated(self, values: np.ndarray, *, back: bool = False) -> np.ndarray:
        found = np.empty(len(values))
        for block, rotation in zip(self.terms.blocks, self.anchor.rotations, strict=True):
            found[block.places] = (rotation.T if back else rotation) @ values[block.places]
        return found

    def _coefficient_gradient(
        self, s: State, white: np.ndarray, by_coefficients: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """In `white` and in the log sizes, with the coefficients' prior and Jacobian."""
        variance, prior = self._coefficient_variance(s.p), s.p["sizes"][self.terms.block_of] ** -2.0
        root, squares = np.sqrt(variance), prior * s.coefficients**2
        by_rotated = self._rotated(by_coefficients - prior * s.coefficients, back=True)
        through_variance = 2 * variance * self.anchor.coefficient_terms[1] + root * white
        by_log_size = squares - 1 + variance * prior * (1 + by_rotated * through_variance)
        by_log_sizes = np.bincount(self.terms.block_of, by_log_size, len(self.terms.blocks))
        return by_rotated * root, by_log_sizes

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


def _log_determinant(triangles: np.ndarray) -> np.ndarray:
    return np.log(triangles.diagonal(0, -2, -1)).sum(-1)


@cache
def _triangle_masks(size: int) -> tuple[np.ndarray, np.ndarray]:
    return np.tri(size) - np.eye(size) / 2, np.eye(size) / 2


def _factor_gradient(products: np.ndarray, count: np.ndarray | int) -> np.ndarray:
    """Φ(products) + count·I/2: the core of a gradient through a Cholesky factor (Murray 2016).

    Φ keeps the lower triangle and halves the diagonal. I/2 comes from each log determinant.
    """
    lower, diagonal = _triangle_masks(products.shape[-1])
    products *= lower
    products += count * diagonal
    return products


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
