"""The latent model as an ordinary PyMC model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesmort.inference.latent.panel import Panel
from bayesmort.inference.latent.surface import HALF_NORMAL_MEAN, Surface, slant_of
from bayesmort.priors import Prior


def build_model(panel: Panel, surface: Surface, shape: str, priors: Mapping[str, Prior]) -> Any:
    """`deaths` runs over the observed cells, in the order population, year, age."""
    import pymc as pm
    import pytensor.tensor as pt

    population, year, age = observed = np.nonzero(panel.exposure)
    coords = panel.coords | {"knot": np.arange(surface.size), "cell": np.arange(len(age))}
    with pm.Model(coords=coords) as model:
        p = {name: priors[name].create_variable(name) for name in surface.parameters(shape)}
        for name, patterns in surface.profiles.items():
            if patterns.size:
                model.add_coord(f"{name}_pattern", np.arange(patterns.shape[1]))
                p[f"{name}_profile"] = pm.Normal(f"{name}_profile", dims=f"{name}_pattern")
        centre = pm.MvNormal("centre_surface", *surface.centre_prior, dims="knot")
        pm.Deterministic("centre", centre.mean())
        at_knots = centre + _deviation(surface, p, len(panel.populations))

        basis = np.kron(surface.year_basis, surface.age_basis)
        log_rate = (at_knots @ basis.T)[population, year * len(panel.age) + age]
        pm.CustomDist(
            "deaths",
            panel.exposure[observed] * pt.exp(log_rate),
            pt.as_tensor(surface.noise_shape(p, pt))[age],
            logp=_negative_binomial_logp,
            random=_negative_binomial_random,
            observed=panel.deaths[observed],
            dims="cell",
        )
    return model


def _deviation(surface: Surface, p: dict[str, Any], populations: int) -> Any:
    import pymc as pm
    import pytensor.tensor as pt

    covariance, dims = surface.covariance(p, pt), ("population", "knot")
    if "skew" in p:
        return pm.CustomDist(
            "deviation",
            covariance,
            slant_of(covariance, p["skew"], pt),
            logp=_skew_normal_logp,
            random=_skew_normal_random,
            signature="(k,k),(k)->(k)",
            dims=dims,
        )
    if "nu" in p:
        weight = pm.Gamma("weight", p["nu"] / 2, p["nu"] / 2, dims="population")
        covariance = covariance / weight[:, None, None]
    return pm.MvNormal("deviation", np.zeros((populations, surface.size)), covariance, dims=dims)


def _skew_normal_logp(value: Any, covariance: Any, slant: Any) -> Any:
    """Azzalini and Dalla Valle's density, moved to mean zero."""
    import pymc as pm
    import pytensor.tensor as pt

    covariance, slant = covariance.reshape(covariance.shape[-2:]), slant.ravel()
    location = -HALF_NORMAL_MEAN * slant
    scale = covariance + pt.outer(location, location)
    lean = pt.linalg.solve(scale, slant, assume_a="pos")
    tilt = (value - location) @ lean / pt.sqrt(1 - lean @ slant)
    normal = pm.logp(pm.MvNormal.dist(location, scale), value)
    return np.log(2) + normal + pm.logcdf(pm.Normal.dist(), tilt)


def _skew_normal_random(
    covariance: np.ndarray, slant: np.ndarray, rng: np.random.Generator, size: tuple[int, ...]
) -> np.ndarray:
    covariance, slant = covariance.reshape(covariance.shape[-2:]), slant.ravel()
    normal_part = covariance - (1 - HALF_NORMAL_MEAN**2) * np.outer(slant, slant)
    half_normal = np.abs(rng.standard_normal((*size, 1))) - HALF_NORMAL_MEAN
    return half_normal * slant + rng.multivariate_normal(0 * slant, normal_part, size)


def _negative_binomial_logp(deaths: Any, mean: Any, shape: Any) -> Any:
    """PyMC's own would round the fractional counts of the Human Mortality Database."""
    import pytensor.tensor as pt

    ways = pt.gammaln(deaths + shape) - pt.gammaln(shape) - pt.gammaln(deaths + 1)
    return ways + deaths * pt.log(mean / shape) - (deaths + shape) * pt.log1p(mean / shape)


def _negative_binomial_random(
    mean: np.ndarray, shape: np.ndarray, rng: np.random.Generator, size: Any
) -> np.ndarray:
    # The vague prior of the centre allows means beyond what the generator takes.
    return rng.poisson(np.minimum(rng.gamma(shape, mean / shape, size), 1e15)).astype(float)
