"""Two usual smoothers of one schedule with single ages from 0, as baselines.

Each returns the log rates and their standard errors.
"""

import numpy as np
from scipy.interpolate import BSpline

TOPALS_KNOTS = (0, 1, 10, 20, 40, 70, 99)


def penalised_poisson(
    deaths: np.ndarray,
    exposure: np.ndarray,
    basis: np.ndarray,
    penalty: np.ndarray,
    offset: np.ndarray | float = 0.0,
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Newton's method. Also returns the deviance and the effective number of parameters."""
    overall = np.log(deaths.sum() / (exposure * np.exp(offset)).sum())
    coefficients = np.linalg.lstsq(basis, np.full(len(deaths), overall))[0]
    for _ in range(200):
        mean = exposure * np.exp(offset + basis @ coefficients)
        information = basis.T @ (mean[:, None] * basis)
        covariance = np.linalg.inv(information + penalty)
        step = covariance @ (basis.T @ (deaths - mean) - penalty @ coefficients)
        coefficients = coefficients + step / max(np.abs(step).max(), 1.0)
        if np.abs(step).max() < 1e-6:
            break
    ratio = np.where(deaths > 0, deaths, 1) / np.where(deaths > 0, mean, 1)
    deviance = 2 * (deaths * np.log(ratio) - deaths + mean).sum()
    errors = np.sqrt(((basis @ covariance) * basis).sum(axis=1))
    return offset + basis @ coefficients, errors, deviance, np.trace(covariance @ information)


def p_spline(deaths: np.ndarray, exposure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cubic, with a knot every 5 years, a free term for age 0, and its weight chosen by BIC."""
    ages = np.arange(len(deaths))
    spline = BSpline.design_matrix(ages, np.arange(-15, len(ages) + 20, 5.0), 3).toarray()
    basis = np.column_stack([spline, ages == 0])
    bends = np.diff(np.eye(basis.shape[1])[:-1], 2, axis=0)
    # Where no infant died, the free term has no maximum. A wide normal prior stops its fall.
    infant = np.diag(np.arange(basis.shape[1]) == spline.shape[1]) / 25
    fits = [
        penalised_poisson(deaths, exposure, basis, weight * bends.T @ bends + infant)
        for weight in np.geomspace(1e-2, 1e5, 15)
    ]
    return min(fits, key=lambda fit: fit[2] + np.log(len(ages)) * fit[3])[:2]


def topals(
    deaths: np.ndarray, exposure: np.ndarray, log_standard: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """De Beer's (2012) linear spline around a standard, with Gonzaga and Schmertmann's penalty."""
    unit = np.eye(len(TOPALS_KNOTS))
    basis = np.column_stack([np.interp(np.arange(len(deaths)), TOPALS_KNOTS, k) for k in unit])
    steps = np.diff(unit, axis=0)
    return penalised_poisson(deaths, exposure, basis, 2 * steps.T @ steps, log_standard)[:2]
