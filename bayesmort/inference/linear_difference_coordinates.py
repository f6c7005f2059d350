"""Coordinates in which the Linear Difference posterior is close to independent standard normals.

With the likelihood taken as normal, the steps of g given the walks' parameters, then the steps of
the shift given those, then the standard given both, are normal with moments in closed form. Each
is reached from unit scores by those moments. A walk is so centred where the data decide it and
non-centred where its prior does, which removes the funnel for populations of any size. This is
only a change of variables: the sampler still sees the exact posterior.
"""

import math
from collections.abc import Mapping

import numpy as np

from bayesmort.arrays import Array, Namespace
from bayesmort.inference.linear_difference_scoring import Peak
from bayesmort.models.linear_difference_standard import SIZE
from bayesmort.priors import Prior

# Typical posterior spreads. The sampler adapts to the true ones.
_UNITS = {"shift_drift": 0.05, "g_drift": 0.001, "coupling": 5.0}
_LOG_UNIT = 0.2


def normal_approximation(peak: Peak, gaps: np.ndarray) -> dict[str, np.ndarray]:
    """The arrays that `constrain` reads. In them, steps are divided by the root of their gap."""
    count = len(gaps)
    scale = np.concatenate([np.sqrt(gaps), np.sqrt(gaps), np.ones(SIZE)])
    precision = peak.precision * scale * scale[:, None]
    pull = precision @ (peak.position / scale)
    pulls_on_steps = (peak.penalty * scale**2)[: 2 * count]

    covariance = np.linalg.inv(precision[-SIZE:, -SIZE:])
    arrays = {
        "standard_mean": covariance @ pull[-SIZE:],
        "standard_response": -covariance @ precision[-SIZE:, :-SIZE],
        "standard_factor": np.linalg.cholesky(covariance),
    }
    for name, end in (("shift", 2 * count), ("g", count)):
        # Integrates out what comes later, then takes off the stand-in for this walk's own prior.
        regression = np.linalg.solve(precision[end:, end:], precision[end:, :end]).T
        pull = pull[:end] - regression @ pull[end:]
        precision = precision[:end, :end] - regression @ precision[end:, :end]
        own = slice(end - count, end)
        sizes, axes = np.linalg.eigh(precision[own, own] - np.diag(pulls_on_steps[own]))
        arrays[f"{name}_information"] = np.maximum(sizes, 0.0)
        arrays[f"{name}_axes"] = axes
        arrays[f"{name}_pull"] = pull[own]
        if name == "shift":
            arrays["shift_response"] = -precision[own, :count]
    return arrays


def constrain(
    position: Array, priors: Mapping[str, Prior], arrays: Mapping[str, Array], xp: Namespace
) -> tuple[dict[str, Array], Array]:
    """The model's free variables at a position, and the log Jacobian up to a constant."""
    values, log_jacobian = {}, 0.0
    for index, (name, prior) in enumerate(priors.items()):
        values[name], log_slope = _within(position[..., index], name, prior, xp)
        log_jacobian = log_jacobian + log_slope
    p = {name: value[..., None] for name, value in values.items()}
    root = xp.sqrt(arrays["years_between"])
    scores, count = position[..., len(priors) :], root.shape[0]

    def walk(name: str, unit: Array, prior_mean: Array, pull: Array) -> tuple[Array, Array]:
        axes, prior_precision = arrays[f"{name}_axes"], p[f"{name}_sd"] ** -2.0
        sd = (arrays[f"{name}_information"] + prior_precision) ** -0.5
        along = _times(axes.T, pull + prior_mean * prior_precision, xp)
        return _times(axes, sd * (sd * along + unit), xp), xp.log(sd).sum(axis=-1)

    g, g_volume = walk("g", scores[..., :count], p["g_drift"] * root, arrays["g_pull"])
    shift, shift_volume = walk(
        "shift",
        scores[..., count:-SIZE],
        p["shift_drift"] * root + p["coupling"] * (g - p["g_drift"] * root),
        arrays["shift_pull"] + _times(arrays["shift_response"], g, xp),
    )
    standard = (
        arrays["standard_mean"]
        + _times(arrays["standard_response"], xp.concatenate([g, shift], axis=-1), xp)
        + _times(arrays["standard_factor"], scores[..., -SIZE:], xp)
    )
    free = {"g_steps": g * root, "shift_steps": shift * root, "standard": standard}
    return values | free, log_jacobian + g_volume + shift_volume


def coordinate_of(value: float, name: str, prior: Prior) -> float:
    """The inverse of `_within`."""
    low, high = prior.support
    if math.isinf(low) and math.isinf(high):
        return value / _UNITS[name]
    above = 0.0 if math.isinf(low) else math.log(value - low)
    below = 0.0 if math.isinf(high) else math.log(high - value)
    return (above - below) / _LOG_UNIT


def _within(coordinate: Array, name: str, prior: Prior, xp: Namespace) -> tuple[Array, Array]:
    """A value inside the prior's support, and the log of its slope up to a constant."""
    (low, high), free = prior.support, _LOG_UNIT * coordinate
    if math.isinf(low):
        return (
            (_UNITS[name] * coordinate, 0.0) if math.isinf(high) else (high - xp.exp(-free), -free)
        )
    if math.isinf(high):
        return low + xp.exp(free), free
    return low + (high - low) * xp.sigmoid(free), -xp.softplus(free) - xp.softplus(-free)


def _times(matrix: Array, vector: Array, xp: Namespace) -> Array:
    """A graph avoids BLAS, whose addresses would keep the compiled kernel off the disk."""
    return vector @ matrix.T if isinstance(vector, np.ndarray) else xp.sum(matrix * vector, axis=-1)
