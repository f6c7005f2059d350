"""Whittaker's graduation of death rates, with Poisson deaths and a smoothness that they choose."""

import numpy as np

_PENALTIES = np.geomspace(1e-5, 1e1, 7)
_MOST_STEPS, _TOLERANCE = 50, 1e-4
# A slight pull towards the overall rate, which keeps ages without any deaths finite.
_RIDGE = 0.01


def log_age(age: np.ndarray) -> np.ndarray:
    """A scale of age on which mortality bends about as fast in childhood as in old age."""
    return np.log(age + 8.0)


def graduate(age: np.ndarray, deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Smooth rates at these middles of age groups. Those with many deaths stay as they are.

    The penalty is on the second derivative of the log rate, and infants are left out of it. Its
    weight maximises Laplace's approximation of the marginal likelihood.
    """
    scale, count = log_age(age), len(age)
    slopes = np.diff(np.eye(count), axis=0) / np.diff(scale)[:, None]
    bends = np.diff(slopes, axis=0) / np.sqrt((scale[2:] - scale[:-2]) / 2)[:, None]
    bends = bends[int(age[0] < 1) :]
    overall = np.log((deaths.sum() + 0.5) / exposure.sum())
    log_rates, fits = np.log((deaths + 0.5) / (exposure + 0.5)), []
    for weight in _PENALTIES:
        penalty = weight * bends.T @ bends + _RIDGE * np.eye(count)
        for _ in range(_MOST_STEPS):
            mean = exposure * np.exp(log_rates)
            hessian = penalty + np.diag(mean)
            step = np.linalg.solve(hessian, deaths - mean - penalty @ (log_rates - overall))
            log_rates = log_rates + np.clip(step, -1, 1)
            if np.abs(step).max() < _TOLERANCE:
                break
        centred = log_rates - overall
        log_density = deaths @ log_rates - mean.sum() - centred @ penalty @ centred / 2
        volume = np.linalg.slogdet(penalty)[1] - np.linalg.slogdet(hessian)[1]
        fits.append((log_density + volume / 2, log_rates))
    return np.exp(max(fits, key=lambda fit: fit[0])[1])
