"""A trend model as an ordinary PyMC model: the same density that the package samples."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmort.arrays import sum_from
from bayesmort.inference.trend.inputs import Seen, degrees_of, observe_years
from bayesmort.inference.trend.polynomial import basis_at
from bayesmort.models.grid import Grid
from bayesmort.models.likelihoods import FLOOR
from bayesmort.models.schedule import likelihood_of
from bayesmort.models.trend_scales import PolynomialScale, Scale, WalkScale, log_prior

if TYPE_CHECKING:
    from bayesmort.data import MortalityData
    from bayesmort.models.law import Law
    from bayesmort.models.trend import TimeSmoothed


def build_trend(model: TimeSmoothed, data: MortalityData) -> Any:
    law, time, seen = model.law, data.time_name, observe_years(model, data)
    times, walk = np.array(data.years, dtype=float), model.trend == "random-walk"
    scale: Scale = WalkScale(law) if walk else PolynomialScale(law)
    start = scale.positions({name: prior.quantile(0.5) for name, prior in law.priors.items()})
    with pm.Model(coords={time: data.years, "parameter": list(law.priors)}) as built:
        position = _walk(model, times, start, time) if walk else _polynomials(model, times, start)
        values, log_jacobian, penalty = scale.constrain(position, pt)
        pm.Potential(
            "law_prior", (log_prior(law, values, pt) + log_jacobian).mean() + penalty.sum()
        )
        _deaths(
            law, {n: pm.Deterministic(n, value, dims=time) for n, value in values.items()}, seen
        )
    return built


def _walk(model: TimeSmoothed, times: np.ndarray, start: np.ndarray, time: str) -> Any:
    drift, step = (
        model.priors[n].create_variable(n, dims="parameter") for n in ("drift", "step_size")
    )
    dims, gaps = (time, "parameter"), np.diff(times)[:, None]
    starts = np.tile(start, (len(times), 1))
    level = pm.Flat("level", dims=dims, initval=starts)
    steps = pm.Normal.dist(drift * gaps, step * np.sqrt(gaps))
    pm.Potential("steps", pm.logp(steps, level[1:] - level[:-1]).sum())
    if not model.shocks:
        return level
    size = model.priors["shock_size"].create_variable("shock_size", dims="parameter")
    scale = model.priors["shock_scale"].create_variable("shock_scale", dims=time)
    return level + pm.Normal("shock", 0, size * scale[:, None], dims=dims)


def _polynomials(model: TimeSmoothed, times: np.ndarray, start: np.ndarray) -> Any:
    constants, columns = pm.Flat("constant", dims="parameter", initval=start), []
    for index, (name, degree) in enumerate(zip(model.law.priors, degrees_of(model), strict=True)):
        column = constants[index] * np.ones(len(times))
        if degree:
            own = model.priors["coefficient"].create_variable(f"{name}_legendre", shape=degree)
            column += pt.dot(basis_at(times, times, degree)[:, 1:], own)
        columns.append(column)
    return pt.stack(columns, axis=-1)


def _deaths(law: Law, values: dict[str, Any], seen: Seen) -> None:
    """One term for each year and age, with all years evaluated on one grid."""
    present = {year: one for year, one in enumerate(seen) if one is not None}
    first = int(min(one.start[0] for one in present.values()))
    grid = Grid.covering(first, max(int(one.cell_ages[-1]) + 1 for one in present.values()))
    most = max(one.cell_count for one in present.values())
    cell = np.full((len(seen), len(grid.start)), most)
    for year, one in present.items():
        own = one.cell[np.searchsorted(one.start, grid.start, side="right") - 1]
        cell[year] = np.where((grid.start >= one.start[0]) & (own < one.cell_count), own, most)
    index = (cell + (most + 1) * np.arange(len(seen))[:, None]).ravel()
    mass, lived = (
        pt.zeros(len(seen) * (most + 1))[index].inc(steps.ravel()).reshape((-1, most + 1))[:, :-1]
        + FLOOR
        for steps in law._steps(grid, values, pt)
    )
    row = np.concatenate([np.full(len(one.term), year) for year, one in present.items()])
    term, deaths, base = (
        np.concatenate([getattr(one, name) for one in present.values()])
        for name in ("term", "deaths", "base")
    )
    if law.likelihood == "poisson":
        expected: tuple[Any, ...] = (base * mass[row, term] / lived[row, term],)
    else:
        reaching = sum_from(mass, pt)
        scale = np.array([present[year].total for year in row]) / reaching[row, 0]
        expected = (scale * mass[row, term], scale * reaching[row, term + 1], base)
    likelihood, count = likelihood_of(law), len(expected)

    def logp(deaths: Any, *given: Any) -> Any:
        kernel = likelihood.log_kernel(deaths, given[:count], (*given, None)[count], pt)
        return kernel + likelihood.log_constant(deaths, given[:count], pt)

    def random(*given: Any, rng: np.random.Generator, size: Any) -> np.ndarray:
        return likelihood.draw(given[:count], (*given, None)[count], rng)

    extra = [values["overdispersion"][row]] if law.overdispersion else []
    pm.modelcontext(None).add_coord("cell", np.arange(len(row)))
    pm.CustomDist(
        "deaths", *expected, *extra, logp=logp, random=random, observed=deaths, dims="cell"
    )
