"""The engine against dense linear algebra, and against the density of `build`."""

from functools import reduce

import numpy as np
import pytest
from pymc.pytensorf import compile as compile_function
from schedule_forms import as_persons, suppressed
from scipy import linalg, sparse, stats
from simulated_table import ABOUT, AREAS, PAIRS, read, table
from uncompiled import UNCOMPILED

import bayesmort as bm
from bayesmort.inference.gaussian.arrow import Arrow, Cholesky, Information
from bayesmort.inference.gaussian.prior import Hyperparameters, NormalPrior
from bayesmort.inference.settings import Job, Settings


def random_arrow(shape, rng, rank=None):
    """An information and a prior of that shape, and both as dense matrices."""
    size, cells = shape.own + shape.linked, 60
    local = rng.normal(size=(shape.blocks, cells, size))
    shared = rng.normal(size=(shape.blocks, cells, shape.border))
    if rank is not None:
        shared -= local @ np.linalg.pinv(local) @ shared
        shared += (
            local
            @ rng.normal(size=(shape.blocks, size, rank))
            @ rng.normal(size=(rank, shape.border))
        )
    design = np.hstack([linalg.block_diag(*local), np.vstack(shared)])
    information = Information(local.mT @ local, local.mT @ shared, (shared.mT @ shared).sum(axis=0))
    rows = [np.eye(shape.size)]
    for block in range(shape.blocks - 3 if shape.linked else 0):
        rows.append(np.zeros((1, shape.size)))
        rows[-1][0, [block * size + shape.own, (block + 4) * size - 1]] = rng.normal(size=2)
    rows.append(np.append(np.zeros(shape.local), rng.normal(size=shape.border))[None])
    rows = np.vstack(rows)
    groups = np.arange(len(rows)) % 2
    prior = NormalPrior(shape, sparse.csr_array(rows), np.zeros(len(rows)), groups, None)
    return information, prior, design.T @ design + rows.T * np.array([2.0, 30.0])[groups] @ rows


@pytest.mark.parametrize(
    ("shape", "rank"),
    [
        ((9, 3, 7, 12), None),
        ((9, 3, 7, 12), 2),
        ((5, 4, 0, 3), None),
        ((6, 0, 20, 1), None),
        ((1, 0, 0, 5), None),
    ],
)
def test_the_factor_is_that_of_the_dense_matrix(shape, rank):
    information, prior, whole = random_arrow(Arrow(*shape), np.random.default_rng(1), rank)
    if rank:
        information = information.truncated(0.05)
        assert information.coupling.shape[-1] == rank
    factor = Cholesky(prior.arrow, information, prior.matrix(np.array([2.0, 30.0])))
    inverse = np.array([factor.solve(unit) for unit in np.eye(len(whole))]).T
    np.testing.assert_allclose(inverse @ whole @ inverse.T, np.eye(len(whole)), atol=1e-8)
    np.testing.assert_allclose(
        [factor.solve_transposed(u) for u in np.eye(len(whole))], inverse, atol=1e-10
    )
    assert 2 * factor.log_determinant == pytest.approx(np.linalg.slogdet(whole)[1])


def test_bounded_hyperparameters_keep_their_priors():
    priors = {"a": bm.Prior("Uniform", 1, 3), "b": bm.Prior("HalfNormal", 2, lower=1)}
    known = [stats.uniform(1, 2), stats.truncnorm(0.5, np.inf, scale=2)]
    hyper, gaps = Hyperparameters(priors), []
    for at in np.random.default_rng(1).normal(size=(3, 2)):
        sizes, value = hyper.at(at)
        np.testing.assert_allclose(hyper.unbounded(sizes), at)
        slopes = (np.array([*hyper.at(at + 1e-7)[0].values()]) - [*sizes.values()]) / 1e-7
        wanted = sum(one.logpdf(x) for one, x in zip(known, sizes.values(), strict=True))
        gaps.append(value - wanted - np.log(slopes).sum())
    assert np.ptp(gaps) < 1e-5


def with_shock_and_gap(rows):
    rows.loc[rows["year"] == 2004, "deaths"] *= 2
    rows.loc[rows.index[3], "deaths"] = np.nan
    return rows


_AREAS = read(with_shock_and_gap(table(range(2001, 2008), range(60, 64), 3000)))
_SMALL = read(table(range(2001, 2004), range(60, 63), 400, AREAS[:3]))
_NATION = read(table(range(2001, 2013), range(60, 67), areas=["A"], cohorts=True))
_PERIODS = table([2001, 2006, 2011], [60, 65, 70, 75], areas=["A"]).query("sex == 'male'")
_PERIODS["year"] = _PERIODS["year"].map(lambda first: f"{first}-{first + 4}")
_SHORT = _NATION.sel(year=[2001, 2002, 2004, 2005], age=slice(60, 63))
CASES = {
    "areas": (
        bm.Additive(
            "age + sex + year + population*(age + year) + income*age + coast:sex + cohort",
            covariates=ABOUT,
            neighbours=PAIRS,
        ),
        _AREAS,
    ),
    "a nation": (bm.Additive("age + sex*year + age:year + cohort*sex"), _NATION),
    "periods": (bm.Additive(overdispersion=False), read(_PERIODS)),
    "suppressed": (
        bm.Additive("age + order + population", order=AREAS[2::-1]),
        suppressed(_SMALL.to_frame()),
    ),
    "binomial": (bm.Additive("age + population:year"), suppressed(as_persons(_SMALL.to_frame()))),
    "a law": (
        bm.Additive("age*sex", age=bm.Gompertz(), priors={"age_sd": bm.Prior("HalfNormal", 1)}),
        _SHORT,
    ),
    "m7": (bm.M7(), _SHORT),
    "lee-carter": (bm.LeeCarter(), _SHORT.sel(sex="male")),
    "li-lee": (bm.LeeCarter(cohorts=True, overdispersion=True), _SHORT),
}


def standard_values(effects, found, sizes):
    """The non-centred variables of `build`, from the effects' values."""
    values = {}
    for one in effects:
        roots = [np.eye(p.stored) if p.root is None else p.root for p in one.parts.values()]
        inverse = reduce(np.kron, map(np.linalg.pinv, roots), np.eye(1))
        scaled = inverse / sizes[one.effect.sd_name]
        values[f"{one.effect.label}_z"] = (
            found[one.variable].reshape(-1, inverse.shape[1]) @ scaled.T
        ).reshape(-1, *one.shape)
    return values


@pytest.mark.parametrize("name", CASES)
def test_the_density_is_that_of_the_built_model(name):
    (model, data), rng = CASES[name], np.random.default_rng(1)
    model, built = model._resolved(data), model.build(data)
    prepared = model._prepare(data)
    posterior = model._accelerator(prepared, Job(Settings.checked(1, 10, 2, 1, False), rng))
    engine, gaps, spread = posterior.transform, [], []
    if name in ("areas", "a nation"):
        assert engine.blocks.axis == {"areas": "population", "a nation": "year"}[name]
    effects = prepared.cohorts.effects if isinstance(model, bm.LeeCarter) else prepared.random
    given = [variable.type() for variable in built.free_RVs]
    unbounded = [
        value if (transform := built.rvs_to_transforms[variable]) is None
        else transform.forward(value, *variable.owner.inputs)
        for variable, value in zip(built.free_RVs, given, strict=True)
    ]  # fmt: skip
    to_values = compile_function(given, unbounded, mode=UNCOMPILED)
    parts = [part.sum() for part in built.logp(jacobian=False, sum=False)]
    log_densities = compile_function(built.value_vars, parts, mode=UNCOMPILED)
    for _ in range(3):
        hyper, white = posterior.proposal.draw(rng), rng.normal(size=engine.size)
        field = engine.given(hyper)
        sizes = np.array(list(field.sizes.values()))
        # The map is affine, so the first row and its neighbours give its Jacobian.
        points = [field.coefficients(white + h) for h in np.eye(engine.size + 1, engine.size, -1)]
        found = engine.variables(np.hstack([np.tile(sizes, (len(points), 1)), points]))
        found |= standard_values(effects, found, {**getattr(model, "priors", {}), **field.sizes})
        free = [found[variable.name] for variable in built.free_RVs]
        flat = np.hstack([values.reshape(len(points), -1) for values in free])
        log_jacobian = np.log(linalg.svdvals(flat[1:] - flat[0])).sum()
        nudged = np.array(list(engine.given(hyper + 1e-7).sizes.values()))
        log_jacobian += np.log((nudged - sizes) / 1e-7).sum()
        value, gradient = field(white)
        assert field.value(white) == pytest.approx(value)
        gaps.append(value - sum(log_densities(*to_values(*(x[0] for x in free)))) - log_jacobian)
        spread.append(value)
        along = 1e-3 * rng.normal(size=engine.size)
        slope = (field.value(white + along) - field.value(white - along)) / 2
        assert slope == pytest.approx(gradient @ along, rel=2e-3)
    assert np.ptp(gaps) < 2e-4
    assert np.ptp(spread) > 0.1
