"""The whitening transform of the Linear Difference model; see `inference.whitening` for the idea.

Every year informs the one standard, so the Gaussian approximation is dense, and factoring it at
each step would cost more than the likelihood does. Instead the steps of g given the walks'
parameters, then the steps of the shift given those, then the standard given both, are each normal
along fixed axes, with moments in closed form.
"""

import math
from collections.abc import Mapping

import numpy as np

from bayesmort.core.priors import Prior
from bayesmort.models.linear_difference.scoring import Maximum
from bayesmort.models.linear_difference.standard import SIZE
from bayesmort.util.arrays import Array, Namespace

# Typical posterior spreads. The sampler adapts to the true ones.
_UNITS = {"shift_drift": 0.05, "g_drift": 0.001, "coupling": 5.0}
_LOG_UNIT = 0.2


def normal_approximation(maximum: Maximum, gaps: np.ndarray) -> dict[str, np.ndarray]:
    """The arrays that `constrain` reads. In them, steps are divided by the root of their gap."""
    count = len(gaps)
    scale = np.concatenate([np.sqrt(gaps), np.sqrt(gaps), np.ones(SIZE)])
    precision = maximum.precision * scale * scale[:, None]
    linear = precision @ (maximum.position / scale)
    precision_of_steps = (maximum.penalty * scale**2)[: 2 * count]

    covariance = np.linalg.inv(precision[-SIZE:, -SIZE:])
    arrays = {
        "standard_mean": covariance @ linear[-SIZE:],
        "standard_response": -covariance @ precision[-SIZE:, :-SIZE],
        "standard_factor": np.linalg.cholesky(covariance),
    }
    information = {}
    for name, end in (("shift", 2 * count), ("g", count)):
        # Integrates out what comes later, then takes off the stand-in for this walk's own prior.
        regression = np.linalg.solve(precision[end:, end:], precision[end:, :end]).T
        linear = linear[:end] - regression @ linear[end:]
        precision = precision[:end, :end] - regression @ precision[end:, :end]
        own = slice(end - count, end)
        information[name] = precision[own, own] - np.diag(precision_of_steps[own])
        sizes, arrays[f"{name}_axes"] = np.linalg.eigh(information[name])
        arrays[f"{name}_information"] = np.maximum(sizes, 0.0)
        arrays[f"{name}_pull"] = linear[own]
        if name == "shift":
            arrays["shift_response"] = -precision[own, :count]

    # Through the coupling, the data on the shift smaximum of g too. Along each of g's axes they put
    # the shift at `intercept` + `tilt`·g, with this variance.
    axes, steps = arrays["g_axes"], (maximum.position / scale)[: 2 * count].reshape(2, count)
    variance = 1 / np.maximum(np.diag(axes.T @ information["shift"] @ axes), 1e-6)
    tilt = variance * np.diag(axes.T @ arrays["shift_response"] @ axes)
    intercept = steps[1] @ axes - tilt * (steps[0] @ axes)
    arrays["g_pull"] = arrays["g_pull"] @ axes
    implied = {"seen_variance": variance, "seen_tilt": tilt, "seen_base": intercept}
    return arrays | implied | {"root_gaps": np.sqrt(gaps), "g_trend": np.sqrt(gaps) @ axes}


def constrain(
    position: Array, priors: Mapping[str, Prior], arrays: Mapping[str, Array], xp: Namespace
) -> tuple[dict[str, Array], Array]:
    """The model's free variables at a position, and the log Jacobian up to a constant."""
    values, log_jacobian = {}, 0.0
    for index, (name, prior) in enumerate(priors.items()):
        values[name], log_derivative = _within(position[..., index], name, prior, xp)
        log_jacobian = log_jacobian + log_derivative
    p = {name: value[..., None] for name, value in values.items()}
    root, trend = arrays["root_gaps"], arrays["g_trend"]
    scores, count = position[..., len(priors) :], root.shape[0]
    own_drift = p["shift_drift"] - p["coupling"] * p["g_drift"]

    lever = p["coupling"] - arrays["seen_tilt"]
    weight = lever / (arrays["seen_variance"] + p["shift_sd"] ** 2)
    g_sd = (arrays["g_information"] + p["g_sd"] ** -2.0 + weight * lever) ** -0.5
    linear = arrays["g_pull"] + p["g_drift"] * trend * p["g_sd"] ** -2.0
    linear = linear + weight * (arrays["seen_base"] - own_drift * trend)
    g = _times(arrays["g_axes"], g_sd * (g_sd * linear + scores[..., :count]), xp)

    shift_sd = (arrays["shift_information"] + p["shift_sd"] ** -2.0) ** -0.5
    linear = arrays["shift_pull"] + _times(arrays["shift_response"], g, xp)
    linear = linear + (own_drift * root + p["coupling"] * g) * p["shift_sd"] ** -2.0
    linear = _times(arrays["shift_axes"].T, linear, xp)
    shift = _times(
        arrays["shift_axes"], shift_sd * (shift_sd * linear + scores[..., count:-SIZE]), xp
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
