"""The latent model as an ordinary PyMC model."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmort.core.observe import observe_rates
from bayesmort.core.priors import Prior
from bayesmort.fits.trace import Dimensions
from bayesmort.inference.gaussian.counts import expected_at
from bayesmort.models.latent.panel import Panel
from bayesmort.models.latent.surface import HALF_NORMAL_MEAN, Surface, slant_of
from bayesmort.models.latent.terms import Terms
from bayesmort.models.latent.trace import dimensions
from bayesmort.util.arrays import Array


def build_latent(panel: Panel, terms: Terms, shape: str, priors: Mapping[str, Prior]) -> pm.Model:
    cells, surface, labels = panel.cells, terms.surface, dimensions(panel, terms)
    with pm.Model(coords={"knot": range(surface.size), **labels.coords}) as model:
        p = {name: priors[name].create_variable(name) for name in surface.parameters(shape)}
        for name, patterns in surface.profiles.items():
            if patterns.size:
                model.add_coord(f"{name}_pattern", np.arange(patterns.shape[1]))
                p[f"{name}_profile"] = pm.Normal(f"{name}_profile", dims=f"{name}_pattern")
        centre = pm.MvNormal("centre_surface", *surface.centre_prior, dims="knot")
        pm.Deterministic("centre", centre.mean())
        p |= _terms(terms, priors, labels)
        at_knots = centre + terms.covariate_means(p, xp=pt)
        at_knots += _deviation(surface, p, len(panel.populations))

        surfaces = at_knots @ np.kron(surface.year_basis, surface.age_basis).T
        rates = pt.exp(surfaces.reshape(panel.deaths.shape) + terms.shared_part(p)).ravel()
        # A gamma factor of this shape on a Poisson mean is an overdispersion of mean / shape.
        noise_shape = pt.as_tensor(surface.noise_shape(p, pt))[cells.term_rows % len(panel.age)]
        timing = panel.timing.reshape(2, -1)[:, cells.term_rows]
        mean = expected_at(cells.likelihood, rates[cells.term_rows], cells.exposure, timing, pt)[0]
        observe_rates(cells, rates, mean / noise_shape)
    return model


def _terms(terms: Terms, priors: Mapping[str, Prior], labels: Dimensions) -> dict[str, Array]:
    if not terms.size:
        return {}
    names = dict.fromkeys(block.size for block in terms.blocks)
    sizes = [priors[name].create_variable(name, dims=labels.dims.get(name)) for name in names]
    standard = [pm.Normal(f"{name}_z", dims=labels.dims[f"{name}_z"]) for name in terms.places]
    size, white = (pt.concatenate([x.ravel() for x in parts]) for parts in (sizes, standard))
    return {
        name: pm.Deterministic(name, values, dims=labels.dims[name])
        for name, values in terms.values(size[terms.block_of] * white).items()
    }


def _deviation(surface: Surface, p: dict[str, Array], populations: int) -> Array:
    covariance, dims = surface.covariance(p, pt), ("population", "knot")
    if "skew" in p:
        return pm.CustomDist(
            "deviation",
            covariance,
            slant_of(covariance, p["skew"], pt),
            logp=_skew_normal_logp,
            random=_skew_normal_random,
            support_point=lambda _, size, __, slant: pt.zeros((size[0], slant.shape[-1])),
            signature="(k,k),(k)->(k)",
            dims=dims,
        )
    if "nu" in p:
        weight = pm.Gamma("weight", p["nu"] / 2, p["nu"] / 2, dims="population")
        covariance = covariance / weight[:, None, None]
    return pm.MvNormal("deviation", np.zeros((populations, surface.size)), covariance, dims=dims)


def _skew_normal_logp(value: Array, covariance: Array, slant: Array) -> Array:
    """The density of Azzalini and Dalla Valle (1996), moved to mean zero."""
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
