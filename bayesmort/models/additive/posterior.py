"""The posterior of a sum of effects, as a latent Gaussian model."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod

import numpy as np

from bayesmort.inference.alternating import AlternatingPosterior, Proposal
from bayesmort.inference.gaussian.counts import GammaCounts, Noise
from bayesmort.inference.gaussian.field import LatentGaussian, marginal, optimised
from bayesmort.inference.gaussian.prior import Hyperparameters
from bayesmort.models.additive.blocks import Blocks, cheapest_blocks
from bayesmort.models.additive.grid import YEAR
from bayesmort.models.additive.log_rates import LogRates
from bayesmort.models.additive.prepared import PreparedTerms, count_arrays


@dataclass(frozen=True, eq=False, kw_only=True)
class SumOfEffects(LatentGaussian):
    blocks: Blocks

    def named(self, kept: np.ndarray, sizes: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        return self.blocks.values(kept)


def additive_posterior(prepared: PreparedTerms, rng: np.random.Generator) -> AlternatingPosterior:
    grid = prepared.grid
    blocks = cheapest_blocks(grid, prepared.random)
    numbers = blocks.arranged(np.arange(prod(grid.shape)).reshape(grid.shape))
    places = np.argsort(numbers.ravel()).reshape(grid.shape)[*prepared.places].ravel()
    noise = prepared.noise(grid)
    kinds = blocks.arranged(noise.kinds[:, None])
    noise = Noise(kinds[:, :1] if blocks.axis == YEAR else kinds[:1], noise.weights, noise.fixed)
    model = SumOfEffects(
        hyperparameters=Hyperparameters(prepared.priors),
        prior=blocks.prior(prepared.sizes),
        predictor=blocks.predictor(LogRates.of_offsets(prepared.effects, grid)),
        counts=GammaCounts.of(prepared.cells, places, numbers.shape, noise),  # type: ignore[arg-type]
        blocks=blocks,
    )
    guess = blocks.arranged(first_guess(*count_arrays(prepared.cells.schedules, grid)))
    model, hyper = optimised(model, np.zeros(blocks.shape.size), guess, rng)
    return AlternatingPosterior.of(model, Proposal([marginal(model, hyper, rng)]))


def first_guess(deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Log rates, over any axes and then age. A few deaths at the age's rate keep them finite."""
    others = tuple(range(deaths.ndim - 1))
    pooled = (deaths.sum(axis=others) + 0.5) / (exposure.sum(axis=others) + 1)
    return np.log((deaths + 3) / (exposure + 3 / pooled))
