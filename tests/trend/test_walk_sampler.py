"""The random walk's own NUTS and jumps, on densities whose answers are known."""

import numpy as np
import pytest
from scipy import stats

from bayesmort.inference.compiled.density import SIGNATURE, Density
from bayesmort.inference.compiled.native import native_function
from bayesmort.inference.trend.transition import STATISTICS, Nuts


def funnel_recipe():
    """Neal's funnel, with the first coordinate as the log variance of the others."""

    def funnel(size, x, slope, value, _):
        value[0], slope[0] = -(x[0] ** 2) / 8, -x[0] / 4
        for i in range(1, size):
            slope[i] = -x[i] * np.exp(-x[0])
            value[0] += (x[i] * slope[i] - x[0]) / 2
            slope[0] -= (x[i] * slope[i] + 1) / 2
        return 0 if np.isfinite(value[0]) else 3

    return funnel, SIGNATURE, None


@pytest.mark.parametrize(("length", "patient"), [(30, False), (7, True)])
def test_a_transition_keeps_a_funnel_whose_neck_is_narrower_than_its_step(length, patient):
    density = Density(native_function("funnel", funnel_recipe).address, np.zeros(1, int), 3, None)
    nuts, rng = Nuts(density, length, patient), np.random.default_rng(1)
    starts = rng.normal(size=(20_000, 3))
    starts[:, 0] *= 2
    starts[:, 1:] *= np.exp(starts[:, :1] / 2)
    ends, records = starts, None
    for _ in range(3):
        ends, records = map(np.array, zip(*(nuts.draw(x, 0.5, rng) for x in ends), strict=True))
    for standard in (ends[:, 0] / 2, *(ends[:, 1:] / np.exp(ends[:, :1] / 2)).T):
        assert stats.kstest(standard, "norm").pvalue > 0.005
    assert np.corrcoef(starts[:, 0], ends[:, 0])[0, 1] < 0.6
    assert not records[:, STATISTICS.index("diverging")].any()
