"""The rates of cells with their own noise, which is drawn given the deaths when it is wanted."""

from collections.abc import Sequence
from types import SimpleNamespace

import numpy as np

from bayesmort.core.cells import group_timing
from bayesmort.core.likelihoods import Likelihood, Poisson
from bayesmort.core.suppressed import WithinLimits
from bayesmort.data.schedule import Schedule
from bayesmort.inference.gaussian.counts import LEAST_VARIANCE, expected_at
from bayesmort.util.arrays import numpy_namespace

# From this shape on, Wilson and Hilferty's cube gives a gamma's 95% limits to within 0.2%.
_NEARLY_NORMAL = 10.0
_MIXING = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], np.uint64)


def true_rates(
    likelihood: Likelihood,
    schedules: Sequence[Schedule],
    smooth: np.ndarray,
    variances: np.ndarray,
    keys: np.ndarray,
) -> np.ndarray:
    """Over (draw, schedule, age). By conjugacy a rate is gamma, and a probability of dying is beta.

    Each cell of each draw has an even key, which decides its random numbers. So a result does not
    depend on which other draws and cells are computed with it.
    """
    shape = 1 / np.maximum(variances, LEAST_VARIANCE)
    is_poisson = isinstance(likelihood, Poisson)
    fewest, most = np.array([one.limits() for one in schedules]).swapaxes(0, 1)
    size = np.array([one.exposure if is_poisson else one.at_risk for one in schedules], float)
    is_closed = np.isfinite(schedules[0].width)
    is_seen = np.array([one.observed for one in schedules]) & (is_poisson | is_closed)
    deaths, spare, size = (np.where(is_seen, x, 0.0) for x in (fewest, most - fewest, size))
    timing = None if is_poisson else np.array(list(map(group_timing, schedules))).swapaxes(0, 1)
    if spare.any():
        expected = expected_at(likelihood, smooth, size, timing, numpy_namespace)
        noise = (expected[0] / shape).reshape(len(smooth), -1)
        expected = tuple(np.broadcast_to(x, smooth.shape).reshape(noise.shape) for x in expected)
        hidden = SimpleNamespace(fewest=deaths.ravel(), spare=spare.ravel(), exposure=size.ravel())
        deaths = WithinLimits(likelihood, hidden, expected, noise).mean().reshape(smooth.shape)
    factor = _gamma(shape + deaths, keys)
    if timing is None:
        return smooth * factor / (shape + size * smooth)
    width = np.maximum(timing[0], 1)
    dying, spared, _ = expected_at(likelihood, smooth, 1.0, (width, timing[1]), numpy_namespace)
    true = factor / (factor + _gamma(shape * spared / dying + size - deaths, keys + np.uint64(1)))
    return np.where(is_closed, true / (width - (width - timing[1]) * true), smooth * factor / shape)


def _gamma(shape: np.ndarray, keys: np.ndarray) -> np.ndarray:
    from scipy.special import gammaincinv, ndtri

    uniform = _uniform(keys)
    cube_root = 1 - 1 / (9 * shape) + ndtri(uniform) / (3 * np.sqrt(shape))
    values = shape * cube_root * cube_root * cube_root
    if (is_small := np.broadcast_to(shape < _NEARLY_NORMAL, values.shape)).any():
        small = np.broadcast_to(shape, values.shape)[is_small]
        values[is_small] = gammaincinv(small, uniform[is_small])
    return values


def _uniform(keys: np.ndarray) -> np.ndarray:
    """The generator SplitMix64 (Steele, Lea and Flood 2014) at these places in its stream."""
    bits = keys * _MIXING[0]
    for shift, multiplier in zip((30, 27), _MIXING[1:], strict=True):
        bits ^= bits >> np.uint64(shift)
        bits *= multiplier
    bits ^= bits >> np.uint64(31)
    return ((bits >> np.uint64(12)).view(np.int64) + 0.5) / 2.0**52
