"""The density that is sampled, against the PyMC model, the gallery and finite differences."""

import numpy as np
import pytest
from scipy import stats
from uncompiled import UNCOMPILED

import bayesmort as bm
from bayesmort import Latent
from bayesmort.models.latent.counts import Counts
from bayesmort.models.latent.loo import _left_out
from bayesmort.models.latent.panel import align
from bayesmort.models.latent.posterior import prepare
from bayesmort.models.latent.surface import Surface

SHAPES = ["normal", "student-t", "skew-normal"]
pytestmark = pytest.mark.xdist_group("latent")


@pytest.fixture(scope="module")
def small(make):
    """Fractional counts, a zero and a missing cell."""
    rng = np.random.default_rng(2)
    exposure = np.array([30, 2e3, 1e5])[:, None, None] * np.ones((3, 3, 12))
    exposure[1, 2, 3] = 0
    deaths = rng.poisson(exposure * 0.05 * np.exp(rng.normal(0, 0.1, exposure.shape))) * 1.01
    return make.data(deaths, exposure, (1990, 1995, 2000), range(70, 82))


def target_of(model, data):
    prepared = model._prepare(data)
    return prepare(prepared.panel, prepared.terms, model.shape, model.priors)


def evaluator(model, terms):
    """Log density terms at named values, interpreted, which is quicker than compiling."""
    import pytensor

    values = [model.rvs_to_values[rv] for rv in model.free_RVs]
    function = pytensor.function(values, terms, mode=UNCOMPILED, on_unused_input="ignore")

    def unconstrained(rv, value):
        transform = model.rvs_to_transforms[rv]
        if transform is None:
            return value
        return transform.forward(value, *rv.owner.inputs).eval(mode=UNCOMPILED)

    return lambda point: function(*(unconstrained(rv, point[rv.name]) for rv in model.free_RVs))


def derivatives(function, x, step=1e-5):
    shifts = step * np.eye(len(x))
    return np.array([function(x + h) - function(x - h) for h in shifts]) / (2 * step)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_sampled_density_is_the_pymc_models(small, shape):
    priors = {"spread": bm.Prior("HalfNormal", sigma=0.3)}
    latent = Latent(shape=shape, priors=priors, age_knots=3, year_knots=2)
    target, model = target_of(latent, small), latent.build(small)
    log_density = evaluator(model, model.logp(jacobian=False))

    def point(white):
        return target.variables(white)

    def flat(white):
        values = point(white)
        return np.concatenate([np.ravel(values[rv.name]) for rv in model.free_RVs])

    differences = []
    for white in np.random.default_rng(0).normal(size=(3, target.posterior.size)):
        value, gradient = target(white)
        jacobian = np.linalg.slogdet(derivatives(flat, white))[1]
        differences.append(log_density(point(white)) + jacobian - value)
        np.testing.assert_allclose(
            gradient, derivatives(lambda x: target(x)[0], white, 1e-3), atol=1e-3
        )
    assert np.ptp(differences) < 1e-3


def test_the_gallery_script_has_the_same_density(small, gallery):
    latent = Latent(age_knots=2, year_knots=2)
    target = target_of(latent, small)
    point = target.variables(np.ones(target.posterior.size))
    point |= {name: 0 * value for name, value in point.items() if name.endswith(("_profile", "_z"))}
    shared = ["deaths", "deviation", "centre_surface"]
    shared += [name for name in latent.priors if not name.startswith("shared")]

    def totals(model):
        return [term.sum() for term in model.logp([model[name] for name in shared], sum=False)]

    ours, theirs = (
        evaluator(model, totals(model))(point | {"tilt": np.zeros(2)})
        for model in (latent.build(small), gallery("latent").build(small, [1990, 2000], [70, 81]))
    )
    np.testing.assert_allclose(ours, theirs, rtol=1e-8)


def test_the_shortened_sum_of_log_gammas_is_the_negative_binomial(simulated):
    panel = align(simulated.data)
    surface = Surface.covering(panel, None, None)
    counts, observed = Counts(panel, surface), panel.exposure > 0
    differences = []
    for level, size in [(-4.0, 3.0), (-3.8, 1e3), (-4.1, 1e6)]:
        mean = panel.exposure[observed] * np.exp(level)
        exact = stats.nbinom.logpmf(panel.deaths[observed], size, size / (size + mean)).sum()
        at_knots, shape = np.full((10, surface.size), level), np.full(len(panel.age), size)
        log_rate = surface.expand(at_knots)
        assert counts.by_population(log_rate, shape).sum() == pytest.approx(exact)
        differences.append(counts.log_kernel(at_knots, 0 * log_rate[0], shape)[0] - exact)
    assert np.ptp(differences) < 1e-2


def test_leaving_out_a_population_conditions_the_joint_normal(small):
    target, rng = target_of(Latent(age_knots=2, year_knots=2), small), np.random.default_rng(1)
    surface = target.posterior.surface
    p = target.variables(np.zeros(target.posterior.size))
    design = 10 * rng.normal(size=(3, 4, 4))
    observed = design @ np.full(4, -3.0) + rng.normal(size=(3, 4))
    stacked, (mean, of_centre) = design.reshape(12, 4), surface.centre_prior
    own = np.kron(np.eye(3), np.ones((4, 4))) * (stacked @ surface.covariance(p) @ stacked.T)
    covariance = stacked @ of_centre @ stacked.T + own + np.eye(12)

    def joint(rows):
        normal = stats.multivariate_normal((stacked @ mean)[rows], covariance[np.ix_(rows, rows)])
        return normal.logpdf(observed.ravel()[rows])

    rows = np.arange(12)
    expected = [joint(rows) - joint(rows[rows // 4 != j]) + 2 * np.log(2 * np.pi) for j in range(3)]
    np.testing.assert_allclose(_left_out(surface, design, observed, p, rng), expected, atol=1e-6)


def test_a_skewed_model_simulates_skewed_deviations(make):
    import pymc as pm

    narrow = {"skew": bm.Prior("Normal", mu=-4, sigma=1e-3)}
    narrow["spread"] = bm.Prior("LogNormal", mu=0, sigma=1e-3)
    model = Latent(shape="skew-normal", priors=narrow).build(make.data([9] * 50, [99] * 50))
    deviation, deaths = pm.draw(
        [model["deviation"], model["deaths"]], 40, random_seed=0, mode=UNCOMPILED
    )
    exact = stats.skewnorm(-4)
    assert stats.kstest(exact.mean() + exact.std() * deviation.ravel(), exact.cdf).pvalue > 0.01
    assert deaths.shape == (40, 50)
