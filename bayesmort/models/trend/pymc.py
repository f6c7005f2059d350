"""A trend as an ordinary PyMC model.

The path's mean over the years has the law's priors, so that the prior can be drawn from. The
potential `law_prior` then makes those priors count in equal shares among the years instead, and
keeps every year within their bounds.
"""

import math
from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmort.core.cells import Cells
from bayesmort.data.groups import GROUP
from bayesmort.fits.trace import Dimensions
from bayesmort.models.law.formula import log_prior
from bayesmort.models.law.prior_draws import draw_prior, prior_medians
from bayesmort.models.law.pymc import observe_law, prior_on_scale
from bayesmort.models.trend.estimation import trend_dimensions
from bayesmort.models.trend.polynomial import basis_at, to_powers
from bayesmort.models.trend.scales import PolynomialScale, Scale, WalkScale
from bayesmort.models.trend.settings import Trend, times_of
from bayesmort.util.arrays import Array


def build_trend(model: Trend, cells: Cells) -> pm.Model:
    law, time = model.law, str(cells.labels.columns[-1])
    groups = cells.labels[GROUP].unique().tolist() if GROUP in cells.labels else []
    times = times_of(cells)
    labels = trend_dimensions(model, time, cells.labels[time].unique().tolist())
    walks = model.trend == "random-walk"
    scale: Scale = WalkScale(law) if walks else PolynomialScale(law)

    def prior_at(position: Array) -> Array:
        values, log_jacobian, penalty = scale.constrain(position, pt)
        return log_prior(law, values, pt) + log_jacobian + penalty

    def paths() -> dict[str, Array]:
        trend = _walk if walks else _polynomials
        position, middle, more = trend(model, scale, prior_at, times, labels)
        values, log_jacobian, penalty = scale.constrain(position, pt)
        shared = (log_prior(law, values, pt) + log_jacobian).mean() + penalty.sum()
        pm.Potential("law_prior", shared - prior_at(middle))
        return {n: pm.Deterministic(n, v, dims=labels.dims[n]) for n, v in (values | more).items()}

    with pm.Model(coords={name: v.tolist() for name, v in labels.coords.items()}) as built:
        own = [] if groups else [paths()]
        for number in range(len(groups)):
            with pm.Model(f"group_{number}"):
                own.append(paths())
        observe_law(law, cells, {n: pt.concatenate([p[n] for p in own]) for n in law.priors})
    return built


def _walk(
    model: Trend,
    scale: Scale,
    prior_at: Callable[[Array], Array],
    times: np.ndarray,
    labels: Dimensions,
) -> tuple[Array, Array, dict[str, Array]]:
    """The path, the point that has the law's priors, and other variables to report."""
    gaps, own = np.diff(times)[:, None], model.law._own_name
    p = {n: prior.create_variable(n, dims=labels.dims[n]) for n, prior in model.priors.items()}

    def logp(level: Array, _: Array, drift: Array, step_size: Array) -> Array:
        steps = pm.Normal.dist(drift * gaps, step_size * np.sqrt(gaps))
        return pm.logp(steps, level[1:] - level[:-1]).sum() + prior_at(level.mean(axis=0))

    def random(
        _: np.ndarray,
        drift: np.ndarray,
        step_size: np.ndarray,
        rng: np.random.Generator,
        size: tuple[int, ...] | None,
    ) -> np.ndarray:
        lead = tuple(size or ())
        middle = scale.positions(draw_prior(model.law, math.prod(lead), rng)).reshape(*lead, 1, -1)
        noise = rng.normal(size=(*lead, len(gaps), middle.shape[-1]))
        steps = drift[..., None, :] * gaps + step_size[..., None, :] * np.sqrt(gaps) * noise
        path = np.cumsum(np.concatenate([np.zeros_like(middle), steps], axis=-2), axis=-2)
        return middle + path - path.mean(axis=-2, keepdims=True)

    level = pm.CustomDist(
        own("level"),
        np.tile(scale.positions(prior_medians(model.law)), (len(times), 1)),
        p["drift"],
        p["step_size"],
        logp=logp,
        random=random,
        support_point=lambda _, __, medians, *___: medians,
        signature="(t,k),(k),(k)->(t,k)",
        dims=labels.dims[own("level")],
    )
    if not model.shocks:
        return level, level.mean(axis=0), {}
    sizes = p["shock_size"] * p["shock_scale"][:, None]
    shock = pm.Normal(own("shock"), 0, sizes, dims=labels.dims[own("shock")])
    trends = {f"{name}_trend": value for name, value in scale.constrain(level, pt)[0].items()}
    return level + shock, level.mean(axis=0), trends


def _polynomials(
    model: Trend,
    scale: Scale,
    prior_at: Callable[[Array], Array],
    times: np.ndarray,
    labels: Dimensions,
) -> tuple[Array, Array, dict[str, Array]]:
    constants = prior_on_scale(
        model.law._own_name("constant"), model.law, prior_at, scale.positions
    )
    parts = []
    for index, (name, degree) in enumerate(zip(model.law.priors, model._degrees, strict=True)):
        parts.append(constants[index : index + 1])
        if degree:
            own = f"{name}_legendre"
            higher = model.priors["coefficient"].create_variable(own, dims=labels.dims[own])
            parts[-1] = pt.concatenate([parts[-1], higher])
    columns = [
        (basis_at(times, d) * part).sum(axis=1)
        for d, part in zip(model._degrees, parts, strict=True)
    ]
    powers = (to_powers(model, times) * pt.concatenate(parts)).sum(axis=1)
    return pt.stack(columns, axis=-1), constants, {"coefficient": powers}
