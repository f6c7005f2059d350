"""Kannisto's curve, logit m(x) = level + slope·(x + 0.5 − 80), for the end of a life table."""

import numpy as np
from numpy.typing import NDArray

from bayesmort.demography.life_table import Floats

FIRST_AGE = 80
LATEST_START = 95
FEW_DEATHS = 100
_LAST_AGE = 110
_USUAL_CURVE = (-2.5, 0.1)  # 7.6% a year at 80


def smooth_old_ages(age: NDArray, deaths: Floats, exposure: Floats, start: int) -> Floats | None:
    """Rates with the curve in place of the data from `start`; None if it cannot be fitted.

    The ages are single years from 80, the last one open.
    """
    # An open class below 110 holds many ages, so its rate is not the curve's at x + 0.5.
    used = (age >= FIRST_AGE) & (exposure > 0) & ((age < age[-1]) | (age >= _LAST_AGE))
    used &= ~np.isnan(deaths)
    if np.count_nonzero(deaths[used]) < 3:
        return None
    curve = _fit(age[used], deaths[used], exposure[used])
    if curve is None:
        return None
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = np.where(age >= start, _rates(curve, age), deaths / exposure)
    rates[-1] = _open_rate(curve, age[-1])
    return rates


def extrapolate_open_rate(mx: Floats, age: NDArray, width: Floats) -> float:
    """A rate for the open class, from the curve through the last 20 years of usable rates."""
    usable = np.isfinite(width) & (mx > 0) & (mx < 0.9)
    if not usable.any():
        known = mx[np.isfinite(width) & (mx > 0)]
        return float(known[-1]) if len(known) else _open_rate(np.array(_USUAL_CURVE), age[-1])
    usable &= age >= age[usable][-1] - 19
    x = age[usable] + width[usable] / 2 - FIRST_AGE
    logit = np.log(mx[usable] / (1 - mx[usable]))
    # The bounds span human old-age mortality; they matter only for sparse data.
    slope = np.clip(np.polyfit(x, logit, 1)[0], 0.06, 0.16) if len(x) > 2 else _USUAL_CURVE[1]
    return _open_rate(np.array([np.mean(logit - slope * x), slope]), age[-1])


def _rates(curve: Floats, age: NDArray) -> Floats:
    return 0.5 + 0.5 * np.tanh((curve[0] + curve[1] * (age + 0.5 - FIRST_AGE)) / 2)


def _open_rate(curve: Floats, first: int) -> float:
    """l/T of a table that follows the curve from `first` to 110+."""
    rates = np.maximum(_rates(curve, np.arange(first, max(first, _LAST_AGE) + 1)), 1e-12)
    dying = rates / (1 + rates / 2)
    dying[-1] = 1.0
    alive = np.concatenate([[1.0], np.cumprod(1 - dying[:-1])])
    return float(1 / np.sum(alive * dying / rates))


def _fit(age: NDArray, deaths: Floats, exposure: Floats) -> Floats | None:
    """Poisson maximum likelihood by Fisher scoring: a general optimiser takes 20 times longer."""
    design = np.column_stack([np.ones(len(age)), age + 0.5 - FIRST_AGE])

    def log_likelihood(curve: Floats) -> float:
        rates = np.maximum(_rates(curve, age), 1e-300)
        return float(deaths @ np.log(rates) - exposure @ rates)

    curve = np.array(_USUAL_CURVE)
    for _ in range(100):
        rates = _rates(curve, age)
        score = design.T @ ((deaths - exposure * rates) * (1 - rates))
        information = (design.T * (exposure * rates * (1 - rates) ** 2)) @ design
        if not np.linalg.det(information) > 1e-12:
            return None
        step = np.linalg.solve(information, score)
        current = log_likelihood(curve)
        while log_likelihood(curve + step) < current and np.abs(step).max() > 1e-8:
            step /= 2
        curve = curve + step
        if np.abs(step).max() < 1e-7:
            return curve if curve[1] >= 0 else None
    return None
