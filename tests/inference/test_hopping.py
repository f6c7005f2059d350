"""Jumps and NUTS in turn, on a density whose distribution is known."""

import numpy as np
from scipy import stats

from bayesmort.compiler.density import from_python
from bayesmort.inference.chains import POSITIONS, Steps, run_chain
from bayesmort.inference.hopping import Moves
from bayesmort.inference.nuts import Tuning
from bayesmort.inference.warp import NormalMixture

WEIGHTS, CENTRES, SDS = np.array([0.8, 0.2]), np.array([-6.0, 6.0]), np.array([1.0, 0.4])


def two_modes(position):
    """Its second coordinate is standard normal, and does not jump."""
    scores = (position[0] - CENTRES) / SDS
    terms = np.log(WEIGHTS / SDS) - scores**2 / 2
    total = np.logaddexp(*terms)
    slope = -np.exp(terms - total) @ (scores / SDS)
    return total - position[1] ** 2 / 2, np.array([slope, -position[1]])


def test_a_mixture_with_wrong_weights_and_scales_leaves_the_posterior_right():
    scales = np.array([2.0, 0.5]).reshape(2, 1, 1)
    wrong = NormalMixture(np.array([0.3, 0.7]), CENTRES[:, None] + 0.2, scales)
    density = from_python(two_modes, 2)
    moves = Moves(density, density, wrong, jumps=1)
    steps = Steps(Tuning(40), 10_000, density.size, orbits=False)
    positions = run_chain(moves.chain, steps, np.random.default_rng(1), lambda: None)[POSITIONS]

    def cdf(x):
        return stats.norm.cdf(x[:, None], CENTRES, SDS) @ WEIGHTS

    assert stats.kstest(positions[:, 0], cdf).statistic < 0.03
    assert stats.kstest(positions[:, 1], "norm").statistic < 0.03
