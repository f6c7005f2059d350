"""The deaths of cells given their log rates, with any noise integrated out.

Deaths are Poisson around a true rate, which is the model's times a gamma factor of mean one. With
the factor integrated out they are negative binomial. For persons at risk, the true probability of
dying is beta with the same shape, and the deaths are beta-binomial.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Self

import numpy as np

from bayesmort.compiler.symbols import as_symbols, inputs, symbol_namespace, with_gradients
from bayesmort.compiler.vector import VectorFunction, compile_vector, padded
from bayesmort.core.cells import Cells, dying_from_rates, group_timing
from bayesmort.core.likelihoods import LIKELIHOODS, Expectation, Likelihood, Poisson
from bayesmort.core.observations import reach_of
from bayesmort.core.suppressed import WithinLimits
from bayesmort.inference.gaussian.field import LogLikelihood
from bayesmort.inference.gaussian.prior import Sizes
from bayesmort.util.arrays import Array, Namespace, numpy_namespace

CELL_SD = "cell_sd"
_NODES = 40
# Noise of this variance stands in for none, where a formula needs some. It moves no count's
# variance by 1% below 100,000 deaths, and leaves the log-gamma function enough precision.
LEAST_VARIANCE = 1e-7
# Far from any data, a log rate may be as large as a flat prior allows.
LARGEST_LOG_RATE = 50.0
_NO_GRADIENT = np.zeros(0)


@dataclass(frozen=True, eq=False)
class Noise:
    """The variance of each cell's factor is sd² × weight + fixed, for a few kinds of cells.

    Attributes:
        kinds: Each cell's, in any shape that broadcasts.
        name: That of the standard deviation. Without it in the model, only `fixed` is left.
        is_constant: Whether the hyperparameter is instead the overdispersion of `bm.observe`.
    """

    kinds: np.ndarray
    weights: np.ndarray
    fixed: np.ndarray
    name: str = CELL_SD
    is_constant: bool = False

    def variances(self, sizes: Mapping[str, Array]) -> Array:
        size = sizes.get(self.name, 0.0)
        return (size if self.is_constant else size**2) * self.weights + self.fixed


@dataclass(frozen=True, eq=False)
class GammaCounts:
    """The terms of `cells`, at these `places` among the log rates, in any likelihood by cell."""

    cells: Cells
    places: np.ndarray
    shape: tuple[int, int]
    variation: Noise
    size: int = 0

    @classmethod
    def of(cls, cells: Cells, places: np.ndarray, shape: tuple[int, int], noise: Noise) -> Self:
        """`places` has one for each of the cells' rows."""
        kind = _KnownPoisson if cells.is_plain and not noise.is_constant else cls
        return kind(cells, places[cells.term_rows], shape, noise)  # type: ignore[return-value]

    @property
    def noise(self) -> str:
        return self.variation.name

    def around(self, log_rates: np.ndarray, sizes: Sizes) -> Self:
        return self

    def given(self, sizes: Sizes) -> LogLikelihood:
        variances = self.variation.variances(sizes)
        return _Compiled(self, 1 / np.maximum(variances, LEAST_VARIANCE)[self._kinds])

    def scoring(self, log_rates: np.ndarray, sizes: Sizes) -> tuple[np.ndarray, np.ndarray]:
        likelihood = self.cells.likelihood
        _, _, exposure, *timing = self.terms
        rates = np.exp(np.minimum(log_rates.ravel()[self.places], LARGEST_LOG_RATE))
        expected = expected_at(likelihood, rates, exposure, timing, numpy_namespace)
        mean, variance = likelihood.moments(expected)
        # A probability of dying rises more slowly than its rate.
        gradient = mean / (1 + (timing[0] - timing[1]) * rates)
        noise = self.variation.variances(sizes)[self._kinds]
        inflation = 1 + (noise if self.variation.is_constant else mean * noise)
        information = gradient**2 / np.maximum(variance * inflation, 1e-300)
        information *= WithinLimits(likelihood, self.cells, expected).information_left()
        return self.given(sizes)(log_rates, _NO_GRADIENT)[1], self.on_grid(information)

    def on_grid(self, by_term: np.ndarray) -> np.ndarray:
        values = np.zeros(self.shape)
        values.ravel()[self.places] = by_term
        return values

    @cached_property
    def terms(self) -> np.ndarray:
        """Rows of each term's fewest and spare deaths, exposure, width and a(x)."""
        cells = self.cells
        timing = np.zeros((2, len(self.places)))
        if not isinstance(cells.likelihood, Poisson):
            timing = np.hstack([group_timing(one) for one in cells.schedules])[:, cells.term_rows]
        return np.vstack([cells.fewest, cells.spare, cells.exposure, timing])

    @cached_property
    def _kinds(self) -> np.ndarray:
        return np.broadcast_to(self.variation.kinds, self.shape).ravel()[self.places]


class _Compiled:
    def __init__(self, counts: GammaCounts, shapes: np.ndarray) -> None:
        self._counts = counts
        self._varying = np.ones((2 + len(counts.terms), padded(len(shapes))))
        self._varying[1, : len(shapes)] = shapes
        self._varying[2:, : len(shapes)] = counts.terms
        kind = counts.cells.likelihood.name, reach_of(counts.terms[1])
        self._formula = partial(term_formula, *kind, counts.variation.is_constant)

    def value(self, log_rates: np.ndarray, white: np.ndarray) -> float:
        return self(log_rates, white)[0]

    def __call__(
        self, log_rates: np.ndarray, white: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        places = self._counts.places
        self._varying[0, : len(places)] = np.minimum(log_rates.ravel()[places], LARGEST_LOG_RATE)
        values, by_log_rate, _ = self._formula()(self._varying, 3)[:, : len(places)]
        return values.sum(), self._counts.on_grid(by_log_rate), _NO_GRADIENT


class _KnownPoisson(GammaCounts):
    """Their sums have a short form, which needs no compiled code."""

    def given(self, sizes: Sizes) -> LogLikelihood:
        return _NegativeBinomial(self, self.variation.variances(sizes))

    def scoring(self, log_rates: np.ndarray, sizes: Sizes) -> tuple[np.ndarray, np.ndarray]:
        deaths, exposure = self.arrays
        mean = exposure * np.exp(np.minimum(log_rates, LARGEST_LOG_RATE))
        kept = 1 / (1 + mean * self.variation.variances(sizes)[self.variation.kinds])
        return kept * (deaths - mean), kept * mean

    @cached_property
    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        return self.on_grid(self.terms[0]), self.on_grid(self.terms[2])

    @cached_property
    def rules(self) -> list[tuple[np.ndarray, float]]:
        """The `summing_rule` and the total of each kind's deaths."""
        kinds = (self.terms[0, self._kinds == kind] for kind in range(len(self.variation.fixed)))
        return [(summing_rule(deaths), deaths.sum()) for deaths in kinds]


class _NegativeBinomial:
    def __init__(self, counts: _KnownPoisson, variances: np.ndarray) -> None:
        from scipy.special import gammaln

        self._deaths, self._exposure = counts.arrays
        self._is_poisson = not variances.any()
        if self._is_poisson:
            return
        shapes = 1 / np.maximum(variances, LEAST_VARIANCE)
        self._constant = sum(
            weights @ gammaln(nodes + shape) - total * np.log(shape)
            for ((nodes, weights), total), shape in zip(counts.rules, shapes, strict=True)
        )
        by_cell = shapes[0] if len(shapes) == 1 else shapes[counts.variation.kinds]
        self._exposure = self._exposure / by_cell
        self._total = self._deaths + by_cell

    def value(self, log_rates: np.ndarray, white: np.ndarray) -> float:
        return self._evaluated(log_rates)[0]

    def __call__(
        self, log_rates: np.ndarray, white: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        value, odds = self._evaluated(log_rates)
        if not self._is_poisson:
            odds /= 1 + odds
            odds *= self._total
        return value, np.subtract(self._deaths, odds, out=odds), _NO_GRADIENT

    def _evaluated(self, log_rates: np.ndarray) -> tuple[float, np.ndarray]:
        odds = np.minimum(log_rates, LARGEST_LOG_RATE)
        np.exp(odds, out=odds)
        odds *= self._exposure
        value = np.vdot(self._deaths, log_rates)
        if self._is_poisson:
            return value - odds.sum(), odds
        return value - np.vdot(self._total, np.log1p(odds)) + self._constant, odds


def expected_at(
    likelihood: Likelihood, rates: Array, exposure: Array, timing: Array, xp: Namespace
) -> Expectation:
    """`exposure` is the persons at risk if the likelihood is binomial."""
    if isinstance(likelihood, Poisson):
        return (exposure * rates,)
    dying = dying_from_rates(rates, timing[0], timing[1], xp)
    return exposure * dying, exposure * (1 - dying), exposure


@cache
def term_formula(name: str, reach: int, is_constant: bool = False) -> VectorFunction:
    """A cell's log-likelihood, and its gradients in the log rate and in the gamma's shape."""
    likelihood = LIKELIHOODS[name]
    xp, varying = symbol_namespace, inputs(7)
    log_rate, shape, fewest, spare, exposure, width, ax = as_symbols(varying)[:, None]
    expected = expected_at(likelihood, xp.exp(log_rate), exposure, (width, ax), xp)
    given = (expected, (1 if is_constant else expected[0]) / shape, xp)
    term = likelihood.log_kernel(fewest, *given) + likelihood.log_spare(
        fewest, spare, reach, *given
    )
    return compile_vector(varying, [], with_gradients([term], varying[:2]))


def summing_rule(counts: np.ndarray) -> np.ndarray:
    """Rows of a few nodes and weights, which give the sum of f(count) - f(0) for any smooth f.

    They are the distinct counts, or if there are many, come from Chebyshev interpolation in
    log(1 + count). That spares a log-gamma a cell.
    """
    nodes, repeats = np.unique(counts[counts > 0], return_counts=True)
    weights = repeats.astype(float)
    if len(nodes) > _NODES:
        chebyshev = np.polynomial.chebyshev
        points, half = chebyshev.chebpts1(_NODES), np.log(2 + nodes[-1]) / 2
        moments = weights @ chebyshev.chebvander(np.log1p(nodes) / half - 1, _NODES - 1)
        weights = np.linalg.solve(chebyshev.chebvander(points, _NODES - 1).T, moments)
        nodes = np.expm1((points + 1) * half)
    return np.array([[0.0, *nodes], [-weights.sum(), *weights]])
