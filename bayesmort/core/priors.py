"""Priors as printable values, which become PyMC variables."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from bayesmort.core.families import FAMILIES
from bayesmort.errors import DataError, unknown_choice
from bayesmort.util import style
from bayesmort.util.arrays import Array, Namespace
from bayesmort.util.notebook import card
from bayesmort.util.style import Axes

# The upper end of a very skewed prior is so many times its median.
_SKEWED = 15


class Prior:
    """A distribution under its PyMC name, cut to `lower` and `upper` if they are given.

    Args:
        distribution: The name, such as "Normal".
        in_order: Its arguments in PyMC's order, as in `Prior("LogNormal", -2.25, 0.18)`.
        arguments: Its arguments by name, and `lower` and `upper`. Gamma, InverseGamma and Beta also
            take their mean and standard deviation, as `mu` and `sigma`.

    Example:
        >>> prior = bm.Prior("Normal", mu=85, sigma=5, upper=100)
        >>> prior
        Prior('Normal', mu=85, sigma=5, upper=100)
    """

    def __init__(self, distribution: str, /, *in_order: float, **arguments: float) -> None:
        if distribution not in FAMILIES:
            raise unknown_choice("prior distribution", distribution, FAMILIES)
        self._distribution = distribution
        names = shape_arguments(distribution)
        named = dict(zip(names, in_order, strict=False))
        if len(in_order) > len(names) or named.keys() & arguments.keys():
            raise DataError(f"A {distribution} prior takes {', '.join(names)}, each only once.")
        arguments = _from_moments(distribution, named | arguments)
        self._arguments = _checked_arguments(distribution, arguments)

    @property
    def distribution(self) -> str:
        return self._distribution

    @property
    def arguments(self) -> dict[str, float]:
        return dict(self._arguments)

    @property
    def support(self) -> tuple[float, float]:
        return _support(self._distribution, self._arguments)

    def quantile(self, probability: Any) -> Any:
        """The values below which the given shares of the prior lie.

        Args:
            probability: One share or several, between 0 and 1.

        Example:
            >>> prior.quantile([0.025, 0.975]).round(1)
            array([75.2, 94.7])
        """
        (below, up_to), shares = _cdf_at_bounds(self), np.asarray(probability, dtype=float)
        with np.errstate(divide="ignore", invalid="ignore"):
            quantile = FAMILIES[self._distribution].quantile
            values = quantile(below + shares * (up_to - below), *_shape(self))
        return np.select([shares == 0, shares == 1], self.support, np.clip(values, *self.support))[
            ()
        ]

    def create_variable(self, name: str, **options: Any) -> Any:
        """The prior as a variable of the PyMC model in context.

        Args:
            name: The variable's name.
            options: Those of a PyMC distribution, such as `dims`.

        Example:
            >>> import pymc as pm
            >>> with pm.Model():
            ...     mode = prior.create_variable("mode")
            >>> mode.name
            'mode'
        """
        import pymc as pm

        required, natural_support = (
            shape_arguments(self._distribution),
            FAMILIES[self._distribution].support,
        )
        shape = {key: self._arguments[key] for key in required}
        bounds = {
            side: bound
            for side, bound, natural in zip(
                ("lower", "upper"), self.support, natural_support, strict=True
            )
            if bound != natural and side not in required
        }
        if self._distribution in ("Normal", "TruncatedNormal"):
            return (pm.TruncatedNormal if bounds else pm.Normal)(name, **shape, **bounds, **options)
        family = getattr(pm, self._distribution)
        if bounds:
            return pm.Truncated(name, family.dist(**shape), **bounds, **options)
        if self._distribution == "LogitNormal":  # PyMC gives it no transform of its own.
            options.setdefault("default_transform", pm.distributions.transforms.logodds)
        return family(name, **shape, **options)

    def plot(self, *, ax: Axes = None) -> Axes:
        """The density, with its central 95% shaded. A very skewed prior gets a log scale.

        Args:
            ax: The axes to draw on.

        Example:
            >>> axes = prior.plot()
        """
        low, lower, median, upper, high = self.quantile([0.001, 0.025, 0.5, 0.975, 0.999])
        is_skewed = low > 0 and high > _SKEWED * median
        values = (np.geomspace if is_skewed else np.linspace)(low, high, 400)
        density = np.exp(log_density(self, values)) * (values if is_skewed else 1)
        ax = style.axes_or_new(ax)
        ax.plot(values, density, **style.series(0))
        band = {"color": style.COLOURS[0], "alpha": style.BAND_OPACITY, "linewidth": 0}
        ax.fill_between(values, density, where=(lower <= values) & (values <= upper), **band)
        ax.set(xscale="log" if is_skewed else "linear", ylim=(0, None))
        style.finish(ax, "Value", "Density" + " of its log" * bool(is_skewed), self._in_words())
        return ax

    def _in_words(self) -> str:
        return repr(self).replace(f"Prior({self._distribution!r}, ", f"{self._distribution}(")

    def _repr_html_(self) -> str:
        lower, median, upper = self.quantile([0.025, 0.5, 0.975])
        middle = f"The median is {median:.3g}, and 95% lies from {lower:.3g} to {upper:.3g}."
        return card(self._in_words(), (), middle)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((self._distribution, tuple(self._arguments.items())))

    def __repr__(self) -> str:
        arguments = ", ".join(f"{key}={value:g}" for key, value in self._arguments.items())
        return f"Prior({self._distribution!r}, {arguments})"


def cut_to(prior: Prior, name: str, domain: tuple[float, float]) -> Prior:
    """The prior without the values that the parameter cannot take."""
    low, high = prior.support
    if low >= domain[1] or high <= domain[0]:
        raise DataError(
            f"The prior {prior!r} has no mass where {name!r} is defined, "
            f"between {domain[0]:g} and {domain[1]:g}."
        )
    arguments = prior.arguments
    if low < domain[0]:
        arguments["lower"] = domain[0]
    if high > domain[1]:
        arguments["upper"] = domain[1]
    return Prior(prior.distribution, **arguments)


def log_density(prior: Prior, value: np.ndarray) -> np.ndarray:
    """The prior's log density at values inside its support."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return log_density_formula(prior, value, np) + np.zeros(np.shape(value))


def shape_arguments(distribution: str) -> tuple[str, ...]:
    return FAMILIES[distribution].arguments


def log_kernel(distribution: str, value: Array, arguments: Sequence[Array], xp: Namespace) -> Array:
    """A family's log density up to a constant and without bounds, given its `shape_arguments`."""
    return FAMILIES[distribution].log_kernel(value, xp, *arguments)


def _support(distribution: str, arguments: Mapping[str, float]) -> tuple[float, float]:
    low, high = FAMILIES[distribution].support
    return max(low, arguments.get("lower", low)), min(high, arguments.get("upper", high))


def _from_moments(distribution: str, given: dict[str, float]) -> dict[str, float]:
    """With `mu` and `sigma` turned into `alpha` and `beta`, for the families that have those."""
    rest = {key: value for key, value in given.items() if key not in ("mu", "sigma")}
    has_moments = len(given) - len(rest) == 2 and not {"alpha", "beta"} & rest.keys()
    if distribution not in ("Gamma", "InverseGamma", "Beta") or not has_moments:
        return given
    mu, sigma = given["mu"], given["sigma"]
    if not all(isinstance(value, Real) and 0 < value < math.inf for value in (mu, sigma)):
        raise DataError(f"mu and sigma of a {distribution} prior must be positive numbers.")
    if distribution == "Gamma":
        return rest | {"alpha": (mu / sigma) ** 2, "beta": mu / sigma**2}
    if distribution == "InverseGamma":
        return rest | {"alpha": (mu / sigma) ** 2 + 2, "beta": mu * ((mu / sigma) ** 2 + 1)}
    if (size := mu * (1 - mu) / sigma**2 - 1) <= 0:
        raise DataError("A Beta prior needs mu below 1, and sigma² below mu (1 − mu).")
    return rest | {"alpha": mu * size, "beta": (1 - mu) * size}


def _checked_arguments(distribution: str, given: Mapping[str, float]) -> dict[str, float]:
    required = FAMILIES[distribution].arguments
    allowed = dict.fromkeys((*required, "lower", "upper"))
    if not set(required) <= set(given) <= set(allowed):
        raise DataError(
            f"A {distribution} prior takes {', '.join(required)} (and lower or upper to cut it), "
            f"but got: {', '.join(given) or 'nothing'}."
        )
    signed = {"mu", "lower", "upper"} | ({"alpha"} if distribution == "Cauchy" else set())
    for key, value in given.items():
        if not isinstance(value, Real) or not math.isfinite(value):
            raise DataError(f"{key} of a {distribution} prior must be a number, not {value!r}.")
        if key not in signed and value <= 0:
            raise DataError(f"{key} of a {distribution} prior must be positive, not {value!r}.")
    low, high = _support(distribution, given)
    if low >= high:
        raise DataError(f"The bounds of this {distribution} prior leave no values between them.")
    return {key: float(given[key]) for key in allowed if key in given}


def log_density_formula(prior: Prior, value: Array, xp: Namespace) -> Array:
    """`log_density` in any namespace. It carries on smoothly beyond the prior's bounds."""
    family, (below, up_to) = FAMILIES[prior.distribution], _cdf_at_bounds(prior)
    constant = family.log_constant(*_shape(prior)) - math.log(up_to - below)
    return family.log_kernel(value, xp, *_shape(prior)) + constant


def _shape(prior: Prior) -> list[float]:
    return [prior.arguments[key] for key in shape_arguments(prior.distribution)]


@lru_cache(maxsize=512)
def _cdf_at_bounds(prior: Prior) -> np.ndarray:
    """Of the uncut distribution."""
    with np.errstate(divide="ignore"):
        return FAMILIES[prior.distribution].cdf(np.array(prior.support), *_shape(prior))
