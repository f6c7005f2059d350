"""A latent Gaussian model as a `Hierarchy`.

The likelihood is expanded to second order around the mode. With the prior at any hyperparameters,
that gives a normal approximation of the coefficients, which whitens them. The density itself stays
exact. The field has the whitened coefficients, and then any that the counts have of their own.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol, Self

import numpy as np

from bayesmort.errors import DataError
from bayesmort.inference.alternating import SplitStudent, laplace, nearly_optimal
from bayesmort.inference.gaussian.arrow import Cholesky, Information
from bayesmort.inference.gaussian.predictor import Predictor
from bayesmort.inference.gaussian.prior import Hyperparameters, NormalPrior, Sizes

_MOST_NEWTON_STEPS = 30
# The search stops when a step would gain less log density than this.
_SMALL_GAIN = 0.25
# No step of the search changes a log rate by more.
_LONGEST_STEP = 2.0
# The information is then right to within this share in every direction.
_LEAST_CORRELATION = 0.05
_NUDGE = 0.05


class LogLikelihood(Protocol):
    """Of the cells' log rates and the counts' own whitened coordinates, minus a constant."""

    def value(self, log_rates: np.ndarray, white: np.ndarray) -> float: ...

    def __call__(
        self, log_rates: np.ndarray, white: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """With its gradient in each argument."""
        ...


class Counts(Protocol):
    """The deaths, with any noise that single cells have."""

    @property
    def size(self) -> int:
        """The number of their own coordinates."""
        ...

    @property
    def noise(self) -> str:
        """The name of their hyperparameter, if the model has it."""
        ...

    def around(self, log_rates: np.ndarray, sizes: Sizes) -> Self:
        """With their own coordinates whitened there."""
        ...

    def scoring(self, log_rates: np.ndarray, sizes: Sizes) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's gradient and Fisher's information, with the noise integrated out."""
        ...

    def given(self, sizes: Sizes) -> LogLikelihood: ...


@dataclass(frozen=True, eq=False)
class Expansion:
    """Of the log-likelihood. `drift` is the change of its gradient with the log of the noise."""

    centre: np.ndarray
    gradient: np.ndarray
    information: Information
    noise: float = 1.0
    drift: np.ndarray | float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class LatentGaussian:
    """A family's subclass says what is kept of a draw. `at_mode` makes it ready for use."""

    hyperparameters: Hyperparameters
    prior: NormalPrior
    predictor: Predictor
    counts: Counts
    expansion: Expansion = field(default=None, repr=False)  # type: ignore[assignment]

    @property
    def size(self) -> int:
        return self.prior.shape.size + self.counts.size

    def given(self, hyper: np.ndarray) -> "Field":
        return Field(self, hyper)

    def kept(self, coefficients: np.ndarray, given: "Field", white: np.ndarray) -> np.ndarray:
        """What a record has after the hyperparameters. `white` is the counts' own."""
        return coefficients

    def named(self, kept: np.ndarray, sizes: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The model's other variables, from those parts of the records."""
        raise NotImplementedError

    def variables(self, records: np.ndarray) -> dict[str, np.ndarray]:
        names = self.hyperparameters.priors
        sizes = {name: records[..., index].astype(float) for index, name in enumerate(names)}
        return sizes | self.named(records[..., len(sizes) :], sizes)


class Field:
    def __init__(self, model: LatentGaussian, hyper: np.ndarray) -> None:
        prior = model.prior
        expansion = model.expansion
        self._model = model
        self.sizes, log_prior = model.hyperparameters.at(hyper)
        precisions, normaliser = prior.precisions(self.sizes)
        self._by_row = precisions[prior.groups]
        self._factor = Cholesky(prior.arrow, expansion.information, prior.matrix(precisions))
        self._constant = log_prior + normaliser - self._factor.log_determinant
        self.likelihood = model.counts.given(self.sizes)
        change = np.log(self.sizes.get(model.counts.noise, 1.0) / expansion.noise)
        gradient = expansion.gradient + np.clip(change, -1, 1) * expansion.drift
        gradient += prior.gradient(prior.log_density(expansion.centre, self._by_row)[1])
        self.shift = self._factor.solve(gradient)

    def coefficients(self, white: np.ndarray) -> np.ndarray:
        deviation = self._factor.solve_transposed(white[: len(self.shift)] + self.shift)
        return self._model.expansion.centre + deviation

    def value(self, white: np.ndarray) -> float:
        x = self.coefficients(white)
        value = self.likelihood.value(self._model.predictor(x), white[len(x) :])
        return value + self._model.prior.log_density(x, self._by_row)[0] + self._constant

    def __call__(self, white: np.ndarray) -> tuple[float, np.ndarray]:
        model = self._model
        x = self.coefficients(white)
        value, by_cell, by_own = self.likelihood(model.predictor(x), white[len(x) :])
        log_prior, scaled = model.prior.log_density(x, self._by_row)
        gradient = model.predictor.transposed(x, by_cell) + model.prior.gradient(scaled)
        by_white = np.concatenate([self._factor.solve(gradient), by_own])
        return value + log_prior + self._constant, by_white

    def record(self, white: np.ndarray) -> np.ndarray:
        x = self.coefficients(white)
        kept = self._model.kept(x, self, white[len(x) :])
        return np.concatenate([list(self.sizes.values()), kept], dtype=np.float32)


def optimised[Model: LatentGaussian](
    model: Model, start: np.ndarray, log_rates: np.ndarray, rng: np.random.Generator
) -> tuple[Model, np.ndarray]:
    """Finds the modes of the coefficients and of the hyperparameters in turn.

    `start` has coefficients, and `log_rates` is a first guess at every cell.
    """
    hyper = model.hyperparameters.medians
    try:
        model = at_mode(model, hyper, start, log_rates)
        hyper = nearly_optimal(at_one_draw(model, rng), hyper)
        start = model.given(hyper).coefficients(np.zeros(model.size))
        return at_mode(model, hyper, start), hyper
    except np.linalg.LinAlgError:
        raise DataError(
            "The data cannot tell this model's terms apart, and its priors are too wide to do so. "
            "Give it fewer terms or firmer priors."
        ) from None


def marginal(model: LatentGaussian, hyper: np.ndarray, rng: np.random.Generator) -> SplitStudent:
    """An approximation of the hyperparameters' posterior, from a start near its mode."""
    return laplace(at_one_draw(model, rng), hyper)


def at_one_draw(model: LatentGaussian, rng: np.random.Generator) -> Callable[[np.ndarray], float]:
    """Nearly the hyperparameters' marginal log density. At z = 0 it would be biased."""
    white = rng.normal(size=model.size)

    def value(hyper: np.ndarray) -> float:
        try:
            with np.errstate(all="ignore"):
                given = model.given(hyper)
                found = (given.value(white) + given.value(-white)) / 2
        except np.linalg.LinAlgError:
            return -np.inf
        return found if np.isfinite(found) else -np.inf

    return value


def at_mode[Model: LatentGaussian](
    model: Model, hyper: np.ndarray, x: np.ndarray, guess: np.ndarray | None = None
) -> Model:
    """By Fisher's scoring from `x`. Its first step expands the likelihood around any `guess`."""
    sizes = model.hyperparameters.at(hyper)[0]
    predictor = model.predictor
    log_rates = predictor(x)
    for _ in range(_MOST_NEWTON_STEPS):
        around = log_rates if guess is None else guess
        counts = model.counts.around(around, sizes)
        score, weights = counts.scoring(around, sizes)
        gradient = predictor.transposed(x, score + weights * (around - log_rates))
        information = predictor.information(x, weights)
        expansion = Expansion(x, gradient, information, sizes.get(counts.noise, 1.0))
        model = replace(model, counts=counts, expansion=expansion)
        given = model.given(hyper)
        if guess is None and given.shift @ given.shift < 2 * _SMALL_GAIN:
            break
        step = given.coefficients(np.zeros(model.size)) - x
        largest = np.abs(predictor(x + step) - log_rates)[weights > 0].max()
        x = x + (step if guess is not None else step / max(largest / _LONGEST_STEP, 1.0))
        log_rates = predictor(x)
        guess = None
    expansion = replace(
        expansion, information=information.truncated(_LEAST_CORRELATION), drift=_drift(model, sizes)
    )
    return replace(model, expansion=expansion)


def _drift(model: LatentGaussian, sizes: Sizes) -> np.ndarray | float:
    expansion = model.expansion
    if model.counts.noise not in sizes:
        return 0.0
    nudged = {**sizes, model.counts.noise: expansion.noise * np.exp(_NUDGE)}
    score = model.counts.scoring(model.predictor(expansion.centre), nudged)[0]
    return (model.predictor.transposed(expansion.centre, score) - expansion.gradient) / _NUDGE
