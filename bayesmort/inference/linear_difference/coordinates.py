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
from bayesmort.inference.linear_difference.scoring import Peak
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
    information = {}
    for name, end in (("shift", 2 * count), ("g", count)):
        # Integrates out what comes later, then takes off the stand-in for this walk's own prior.
        regression = np.linalg.solve(precision[end:, end:], precision[end:, :end]).T
        pull = pull[:end] - regression @ pull[end:]
        precision = precision[:end, :end] - regression @ precision[end:, :end]
        own = slice(end - count, end)
        information[name] = precision[own, own] - np.diag(pulls_on_steps[own])
        sizes, arrays[f"{name}_axes"] = np.linalg.eigh(information[name])
        arrays[f"{name}_information"] = np.maximum(sizes, 0.0)
        arrays[f"{name}_pull"] = pull[own]
        if name == "shift":
            arrays["shift_response"] = -precision[own, :count]

    # Through the coupling, the data on the shift speak of g too. Along each of g's axes they put
    # the shift at `base` + `tilt`·g, with this variance.
    axes, steps = arrays["g_axes"], (peak.position / scale)[: 2 * count].reshape(2, count)
    variance = 1 / np.maximum(np.diag(axes.T @ information["shift"] @ axes), 1e-6)
    tilt = variance * np.diag(axes.T @ arrays["shift_response"] @ axes)
    base = steps[1] @ axes - tilt * (steps[0] @ axes)
    arrays["g_pull"] = arrays["g_pull"] @ axes
    seen = {"seen_variance": variance, "seen_tilt": tilt, "seen_base": base}
    return arrays | seen | {"root_gaps": np.sqrt(gaps), "g_trend": np.sqrt(gaps) @ axes}


def constrain(
    position: Array, priors: Mapping[str, Prior], arrays: Mapping[str, Array], xp: Namespace
) -> tuple[dict[str, Array], Array]:
    """The model's free variables at a position, and the log Jacobian up to a constant."""
    values, log_jacobian = {}, 0.0
    for index, (name, prior) in enumerate(priors.items()):
        values[name], log_slope = _within(position[..., index], name, prior, xp)
        log_jacobian = log_jacobian + log_slope
    p = {name: value[..., None] for name, value in values.items()}
    root, trend = arrays["root_gaps"], arrays["g_trend"]
    scores, count = position[..., len(priors) :], root.shape[0]
    own_drift = p["shift_drift"] - p["coupling"] * p["g_drift"]

    lever = p["coupling"] - arrays["seen_tilt"]
    weight = lever / (arrays["seen_variance"] + p["shift_sd"] ** 2)
    g_sd = (arrays["g_information"] + p["g_sd"] ** -2.0 + weight * lever) ** -0.5
    pull = arrays["g_pull"] + p["g_drift"] * trend * p["g_sd"] ** -2.0
    pull = pull + weight * (arrays["seen_base"] - own_drift * trend)
    g = _times(arrays["g_axes"], g_sd * (g_sd * pull + scores[..., :count]), xp)

    shift_sd = (arrays["shift_information"] + p["shift_sd"] ** -2.0) ** -0.5
    pull = arrays["shift_pull"] + _times(arrays["shift_response"], g, xp)
    pull = pull + (own_drift * root + p["coupling"] * g) * p["shift_sd"] ** -2.0
    pull = _times(arrays["shift_axes"].T, pull, xp)
    shift = _times(
        arrays["shift_axes"], shift_sd * (shift_sd * pull + scores[..., count:-SIZE]), xp
    )

    standard = (
        arrays["standard_mean"]
        + _times(arrays["standard_response"], xp.concatenate([g, shift], axis=-1), xp)
        + _times(arrays["standard_factor"], scores[..., -SIZE:], xp)
    )
    free = {"g_steps": g * root, "shift_steps": shift * root, "standard": standard}
    return values | free, log_jacobian + xp.log(g_sd * shift_sd).sum(axis=-1)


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
