"""The modal age at death of a smooth distribution of deaths by single year of age."""

import numpy as np

from bayesmort.demography.columns import picked

# A war can put more deaths at age 20 than at any old age; the modal age is still the late one.
_ADULT_AGE = 40
# The standard deviation, in years, of the weights of the local regression.
_BANDWIDTH = 3


def local_maxima(deaths: np.ndarray) -> np.ndarray:
    """Which inner ages have more deaths than both their neighbours, along the last axis."""
    inner = deaths[..., 1:-1]
    return (inner > deaths[..., :-2]) & (inner >= deaths[..., 2:]) & (inner > 1e-100)


def modal_age(deaths: np.ndarray, age: np.ndarray) -> np.ndarray:
    """The top of the parabola through the highest peak and its neighbours (Kannisto's estimate).

    Peaks from age 40 come before younger ones. Without any peak the result is NaN.
    """
    deaths = np.asfortranarray(deaths)
    peaks, young = local_maxima(deaths), np.searchsorted(age[1:-1], _ADULT_AGE)
    peaks[..., :young] &= ~peaks[..., young:].any(axis=-1, keepdims=True)
    inner = deaths[..., 1:-1]
    peaks &= inner == np.where(peaks, inner, 0.0).max(axis=-1, keepdims=True)
    # The first of these. `argmax` would copy the columns into the other order.
    countdown = np.arange(inner.shape[-1], 0, -1, dtype=np.int16)
    top = len(age) - 1 - (peaks * countdown).max(axis=-1, keepdims=True, initial=1)
    before, at, after = np.moveaxis(picked(top + np.arange(-1, 2), deaths)[0], -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        mode = age[top[..., 0]] + (at - before) / (2 * at - before - after)
    return np.where(peaks.any(axis=-1), mode, np.nan)


def noisy_modal_age(deaths: np.ndarray, age: np.ndarray) -> np.ndarray:
    """Of observed deaths, after a local cubic regression. NaN if they are most at an end."""
    kept = age >= min(_ADULT_AGE - _BANDWIDTH, age[-1] - 4 * _BANDWIDTH)
    if kept.sum() < 4 * _BANDWIDTH:
        return np.full(deaths.shape[:-1], np.nan)
    distance = (age[kept] - age[kept][:, None]) / _BANDWIDTH
    weights = np.exp(-(distance**2) / 4)
    fitted = np.linalg.pinv(weights[..., None] * distance[..., None] ** np.arange(4))[:, 0]
    smooth = deaths[..., kept] @ (fitted * weights).T
    highest_peak = np.where(local_maxima(smooth), smooth[..., 1:-1], 0).max(axis=-1)
    # Many young adults may die, as in a war. The last age is highest if the mode lies beyond it.
    return np.where(highest_peak > smooth[..., -1], modal_age(smooth, age[kept]), np.nan)
