"""A model's named parameters, and the links that make them unbounded."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from bayesmort.core.priors import Prior, cut_to
from bayesmort.errors import DataError, unknown_choice
from bayesmort.util.arrays import Array, Namespace
from bayesmort.util.frozen import FrozenDict

type Values = Mapping[str, Array]
type _Map = Callable[[Array, Namespace], Array]

DECADE = 10.0


@dataclass(frozen=True)
class Link:
    """A scale on which a parameter is unbounded and one unit is a large change."""

    domain: tuple[float, float]
    forward: _Map
    inverse: _Map
    log_derivative: _Map  # Of the inverse, up to a constant.


LINKS = {
    "identity": Link((-math.inf, math.inf), lambda p, _: p, lambda v, _: v, lambda v, _: 0.0),
    "age": Link(
        (-math.inf, math.inf), lambda p, _: p / DECADE, lambda v, _: v * DECADE, lambda v, _: 0.0
    ),
    "asinh": Link(
        (-math.inf, math.inf),
        lambda p, xp: xp.arcsinh(p),
        lambda v, xp: xp.sinh(v),
        lambda v, xp: xp.log(xp.cosh(v)),
    ),
    "log": Link((0, math.inf), lambda p, xp: xp.log(p), lambda v, xp: xp.exp(v), lambda v, _: v),
    "log-log": Link(
        (1, math.inf),
        lambda p, xp: xp.log(xp.log(p)),
        lambda v, xp: xp.exp(xp.exp(v)),
        lambda v, xp: v + xp.exp(v),
    ),
    "logit": Link(
        (0, 1),
        lambda p, xp: xp.log(p) - xp.log1p(-p),
        lambda v, xp: xp.sigmoid(v),
        lambda v, xp: -xp.softplus(v) - xp.softplus(-v),
    ),
}


@dataclass(frozen=True)
class Parameter:
    """One parameter of a law.

    Args:
        prior: Its default prior.
        meaning: A few words for the report.
        link: The scale on which it is estimated, which sets the values that it can take. It is
            "log" for a positive number, "logit" for a share, "age" for an age, "log-log" for a
            factor above 1, and "identity" or "asinh" for any number.
        search: The limits within which maximum likelihood looks; by default the central 99.9998% of
            the prior.

    Example:
        >>> bm.Parameter(bm.Prior("Beta", 1, 9), "share of early deaths", link="logit").link
        'logit'
    """

    prior: Prior
    meaning: str = ""
    _: KW_ONLY
    link: Literal["log", "logit", "age", "log-log", "identity", "asinh"] = "log"
    search: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if self.link not in LINKS:
            raise unknown_choice("link", self.link, LINKS)


def chosen_priors(
    parameters: Mapping[str, Parameter], given: Mapping[str, Prior] | None
) -> FrozenDict[Prior]:
    """The parameters' default priors or else the user's, each cut to its link's domain."""
    if given is not None and not isinstance(given, Mapping):
        raise DataError("priors must be a dict from parameter names to bm.Prior(...).")
    priors = {name: entry.prior for name, entry in parameters.items()}
    for name, prior in (given or {}).items():
        if name not in priors:
            raise unknown_choice("prior", name, priors)
        if not isinstance(prior, Prior):
            raise DataError(f"The prior for {name!r} must be a bm.Prior(...), not {prior!r}.")
        priors[name] = prior
    domains = {name: LINKS[entry.link].domain for name, entry in parameters.items()}
    return FrozenDict({name: cut_to(prior, name, domains[name]) for name, prior in priors.items()})


OVERDISPERSION = Parameter(
    # Any less makes no difference, and the likelihood's gamma functions lose their precision.
    Prior("LogNormal", mu=1, sigma=2, lower=1e-3),
    "Variance of the counts over that of the plain likelihood, minus 1",
    search=(1e-3, 1e5),
)
