"""A stationary first-order autoregression, given that its values add up to zero."""

import numpy as np

from bayesmort.models.lee_carter.parts import sum_variance
from bayesmort.util.arrays import Array


def centred_autoregression(
    name: str, persistence: Array, step_size: Array, count: int, dims: tuple[str, str]
) -> Array:
    """A variable over (group, year), from each group's persistence and step size."""
    import pymc as pm
    import pytensor.tensor as pt
    from pymc.distributions.transforms import ZeroSumTransform

    return pm.CustomDist(
        name,
        np.zeros(count),
        persistence,
        step_size,
        logp=lambda path, _, kept, step: _log_density(path, kept, step, count),
        random=_draw,
        support_point=lambda path, *_: pt.zeros_like(path),
        signature="(t),(),()->(t)",
        default_transform=ZeroSumTransform([-1]),
        dims=dims,
    )


def _log_density(path: Array, persistence: Array, step_size: Array, count: int) -> Array:
    """On the plane of zero sums: the path's density over that of its sum's coordinate at 0."""
    import pytensor.tensor as pt

    kept, renewed = persistence[..., None], 1 - persistence**2
    squares = renewed * path[..., 0] ** 2 + ((path[..., 1:] - kept * path[..., :-1]) ** 2).sum(-1)
    spread = sum_variance(persistence, count)
    normaliser = (count - 1) * pt.log(np.sqrt(2 * np.pi) * step_size) - 0.5 * pt.log(spread)
    return -0.5 * squares / step_size**2 - normaliser


def _draw(
    zeros: np.ndarray,
    persistence: np.ndarray,
    step_size: np.ndarray,
    rng: np.random.Generator,
    size: tuple[int, ...] | None,
) -> np.ndarray:
    """A free path, minus its regression on its own sum."""
    years, kept = np.arange(zeros.shape[-1]), np.asarray(persistence)[..., None]
    path = rng.normal(size=(*(size or np.shape(persistence)), len(years)))
    path[..., :1] /= np.sqrt(1 - kept**2)
    for year in years[1:]:
        path[..., year] += persistence * path[..., year - 1]
    with_sum = (kept[..., None] ** np.abs(years[:, None] - years)).sum(axis=-1)
    path -= with_sum * (path.sum(axis=-1) / with_sum.sum(axis=-1))[..., None]
    return np.asarray(step_size)[..., None] * path
