"""The families of priors. They use `scipy.special`, as `scipy.stats` takes a second to import."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesmort.util.arrays import Array, Namespace, special

_REAL, _POSITIVE, _UNIT = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)


@dataclass(frozen=True)
class Family:
    """Each function ends with the family's `arguments`, which have PyMC's names.

    Attributes:
        log_kernel: Of a value and a namespace: the log density without `log_constant`.
        cdf, quantile: Of a value, and of a probability.
    """

    arguments: tuple[str, ...]
    support: tuple[float, float]
    log_kernel: Callable[..., Array]
    log_constant: Callable[..., float]
    cdf: Callable[..., Array]
    quantile: Callable[..., Array]


def _normal(x: Array, _: Namespace, mu: Array, sigma: Array) -> Array:
    return -0.5 * ((x - mu) / sigma) ** 2


def _normal_constant(_: float, sigma: float) -> float:
    return -math.log(sigma * math.sqrt(2 * math.pi))


def _gamma_constant(alpha: float, beta: float) -> float:
    return alpha * math.log(beta) - math.lgamma(alpha)


FAMILIES = {
    "Normal": Family(
        ("mu", "sigma"),
        _REAL,
        _normal,
        _normal_constant,
        lambda x, mu, sigma: special("ndtr")((x - mu) / sigma),
        lambda p, mu, sigma: mu + sigma * special("ndtri")(p),
    ),
    "StudentT": Family(
        ("nu", "mu", "sigma"),
        _REAL,
        lambda x, xp, nu, mu, sigma: -(nu + 1) / 2 * xp.log1p(((x - mu) / sigma) ** 2 / nu),
        lambda nu, mu, sigma: -special("betaln")(nu / 2, 0.5) - math.log(sigma * math.sqrt(nu)),
        lambda x, nu, mu, sigma: special("stdtr")(nu, (x - mu) / sigma),
        lambda p, nu, mu, sigma: mu + sigma * special("stdtrit")(nu, p),
    ),
    "Cauchy": Family(
        ("alpha", "beta"),
        _REAL,
        lambda x, xp, alpha, beta: -xp.log1p(((x - alpha) / beta) ** 2),
        lambda alpha, beta: -math.log(math.pi * beta),
        lambda x, alpha, beta: np.arctan2(beta, alpha - x) / math.pi,
        lambda p, alpha, beta: alpha - beta / np.tan(math.pi * p),
    ),
    "Laplace": Family(
        ("mu", "b"),
        _REAL,
        lambda x, xp, mu, b: -xp.abs(x - mu) / b,
        lambda mu, b: -math.log(2 * b),
        lambda x, mu, b: np.abs((x > mu) - np.exp(-np.abs(x - mu) / b) / 2),
        lambda p, mu, b: mu + b * np.sign(0.5 - p) * np.log(2 * np.minimum(p, 1 - p)),
    ),
    "Uniform": Family(
        ("lower", "upper"),
        _REAL,
        lambda x, xp, lower, upper: 0.0,
        lambda lower, upper: -math.log(upper - lower),
        lambda x, lower, upper: (x - lower) / (upper - lower),
        lambda p, lower, upper: lower + p * (upper - lower),
    ),
    "HalfNormal": Family(
        ("sigma",),
        _POSITIVE,
        lambda x, xp, sigma: _normal(x, xp, 0.0, sigma),
        lambda sigma: _normal_constant(0.0, sigma / 2),
        lambda x, sigma: special("erf")(x / (sigma * math.sqrt(2))),
        lambda p, sigma: sigma * math.sqrt(2) * special("erfinv")(p),
    ),
    "HalfCauchy": Family(
        ("beta",),
        _POSITIVE,
        lambda x, xp, beta: -xp.log1p((x / beta) ** 2),
        lambda beta: -math.log(math.pi * beta / 2),
        lambda x, beta: np.arctan(x / beta) * 2 / math.pi,
        lambda p, beta: beta * np.tan(p * math.pi / 2),
    ),
    "Exponential": Family(
        ("lam",),
        _POSITIVE,
        lambda x, xp, lam: -lam * x,
        math.log,
        lambda x, lam: -np.expm1(-lam * x),
        lambda p, lam: -np.log1p(-p) / lam,
    ),
    "Gamma": Family(
        ("alpha", "beta"),
        _POSITIVE,
        lambda x, xp, alpha, beta: (alpha - 1) * xp.log(x) - beta * x,
        _gamma_constant,
        lambda x, alpha, beta: special("gammainc")(alpha, beta * x),
        lambda p, alpha, beta: special("gammaincinv")(alpha, p) / beta,
    ),
    "InverseGamma": Family(
        ("alpha", "beta"),
        _POSITIVE,
        lambda x, xp, alpha, beta: -(alpha + 1) * xp.log(x) - beta / x,
        _gamma_constant,
        lambda x, alpha, beta: special("gammaincc")(alpha, beta / x),
        lambda p, alpha, beta: beta / special("gammainccinv")(alpha, p),
    ),
    "LogNormal": Family(
        ("mu", "sigma"),
        _POSITIVE,
        lambda x, xp, mu, sigma: _normal(xp.log(x), xp, mu, sigma) - xp.log(x),
        _normal_constant,
        lambda x, mu, sigma: special("ndtr")((np.log(x) - mu) / sigma),
        lambda p, mu, sigma: np.exp(mu + sigma * special("ndtri")(p)),
    ),
    "Beta": Family(
        ("alpha", "beta"),
        _UNIT,
        lambda x, xp, alpha, beta: (alpha - 1) * xp.log(x) + (beta - 1) * xp.log1p(-x),
        lambda alpha, beta: -special("betaln")(alpha, beta),
        lambda x, alpha, beta: special("betainc")(alpha, beta, x),
        lambda p, alpha, beta: special("betaincinv")(alpha, beta, p),
    ),
    "LogitNormal": Family(
        ("mu", "sigma"),
        _UNIT,
        lambda x, xp, mu, sigma: (
            _normal(xp.log(x) - xp.log1p(-x), xp, mu, sigma) - xp.log(x) - xp.log1p(-x)
        ),
        _normal_constant,
        lambda x, mu, sigma: special("ndtr")((special("logit")(x) - mu) / sigma),
        lambda p, mu, sigma: special("expit")(mu + sigma * special("ndtri")(p)),
    ),
}
FAMILIES["TruncatedNormal"] = FAMILIES["Normal"]
