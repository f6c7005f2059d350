"""An earlier fit as the priors of a new one."""

import math
from numbers import Real

import numpy as np

from bayesmort.core.parameters import DECADE, LINKS
from bayesmort.core.priors import Prior
from bayesmort.errors import DataError
from bayesmort.fits.fit import Fit
from bayesmort.fits.slices import fit_of_kind, one_curve
from bayesmort.models.law.fit import FormulaFit
from bayesmort.util.arrays import numpy_namespace


def priors_from(
    fit: Fit, *, widen: float = 0.2, year: int | None = None, group: str | None = None
) -> dict[str, Prior]:
    """Priors centred on a fit's estimates, for a neighbouring year or a small area.

    Args:
        fit: A fit of the same law, by any method, and not to the deaths that are to be fitted.
        widen: The standard deviation of the difference between the two populations, which is added
            to the fit's own uncertainty. The default is 2 years for an age, and about 20% for
            a scale, a rate, a shape or the odds of a weight.
        year, group: Which of several to use; by default the last year.

    Example:
        >>> men = bm.example("denmark").sel(sex="male")
        >>> priors = bm.priors_from(bm.Siler().fit(men.sel(year=2005), seed=1))
        >>> bm.Siler(priors=priors).fit(men.sel(year=2010), seed=1).diagnostics.ok
        True
    """
    source = fit_of_kind(fit, FormulaFit, "priors_from")
    if not isinstance(widen, Real) or not 0 < float(widen) < math.inf:
        raise DataError(f"widen must be a positive number, not {widen!r}.")
    law, curves = source._law, one_curve(source, year, group)
    priors = {}
    for name, parameter in source._borrowed_parameters().items():
        with np.errstate(divide="ignore"):
            linked = LINKS[parameter.link].forward(curves[name].values, numpy_namespace)
        if not np.isfinite(linked).all():
            raise DataError(f"{name} is at the edge of its range, so no prior can centre on it.")
        spread = math.hypot(linked.std(), widen)
        family, arguments = _matching(parameter.link, float(linked.mean()), spread)
        bounds = zip(("lower", "upper"), law.priors[name].support, strict=True)
        domain = LINKS[parameter.link].domain
        kept = {side: bound for side, bound in bounds if bound not in domain}
        if parameter.link == "log-log":
            kept.setdefault("lower", 1.0)
        priors[name] = Prior(family, **{k: float(f"{v:.4g}") for k, v in arguments.items()}, **kept)
    if not priors:
        raise DataError("This fit has no law whose priors it could set. Use it as a standard.")
    return priors


def _matching(link: str, mean: float, sd: float) -> tuple[str, dict[str, float]]:
    """A prior with about this mean and standard deviation on the scale of the link."""
    match link:
        case "log":
            return "LogNormal", {"mu": mean, "sigma": sd}
        case "log-log":
            return "LogNormal", {"mu": math.exp(mean), "sigma": math.exp(mean) * sd}
        case "logit":
            odds = math.exp(mean)
            # The halves make up for the skew of a Beta's log odds when an argument is small.
            return "Beta", {"alpha": 0.5 + (1 + odds) / sd**2, "beta": 0.5 + (1 + 1 / odds) / sd**2}
        case "asinh":
            return "Normal", {"mu": math.sinh(mean), "sigma": math.cosh(mean) * sd}
        case "age":
            return "Normal", {"mu": DECADE * mean, "sigma": DECADE * sd}
    return "Normal", {"mu": mean, "sigma": sd}
