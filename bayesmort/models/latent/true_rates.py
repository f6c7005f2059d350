"""A schedule's true rates, given its population's surface and its deaths."""

from types import SimpleNamespace

import numpy as np

from bayesmort.core.suppressed import WithinLimits
from bayesmort.inference.gaussian.counts import expected_at
from bayesmort.models.latent.panel import Panel
from bayesmort.util.arrays import numpy_namespace as xp


def true_rates(
    panel: Panel,
    at: tuple[int, int],
    smooth: np.ndarray,
    shape: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Over (draw, age). By conjugacy a rate is gamma, and a probability of dying is beta."""
    deaths, size = (
        panel.deaths[at],
        (panel.exposure if panel.at_risk is None else panel.at_risk)[at],
    )
    if panel.spare[at].any():
        expected = expected_at(panel.likelihood, smooth, size, panel.timing[:, *at], xp)
        counts = SimpleNamespace(fewest=panel.fewest[at], spare=panel.spare[at], exposure=size)
        deaths = WithinLimits(panel.likelihood, counts, expected, expected[0] / shape).draw(rng)
    factor = rng.standard_gamma(shape + deaths, smooth.shape)
    if panel.at_risk is None:
        return smooth * (factor / (shape + size * smooth))
    (width, ax), closed = panel.timing[:, *at], np.isfinite(panel.width)
    dying, spared, _ = expected_at(panel.likelihood, smooth, 1.0, (np.maximum(width, 1), ax), xp)
    true = factor / (factor + rng.standard_gamma(shape * spared / dying + size - deaths))
    return np.where(
        closed, true / (np.maximum(width, 1) - (width - ax) * true), smooth * factor / shape
    )
