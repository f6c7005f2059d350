"""The accelerator of a flexible law over time, against dense SciPy and against `build`."""

import numpy as np
import pytensor
import pytest
from pymc.pytensorf import compile as compile_function
from scipy import stats

import bayesmort as bm
from bayesmort.data.periods import Periods
from bayesmort.data.shocks import KNOWN_SHOCKS, shock_sizes
from bayesmort.data.surface import Surface
from bayesmort.inference.alternating import Proposal, SplitStudent
from bayesmort.inference.settings import Job, Settings
from bayesmort.util.arrays import numpy_namespace

_OLD = bm.example("denmark").sel(sex=["female", "male"], age=slice(84, None)).close_at(92)
_FRAME = _OLD.sel(year=[2003, 2004, 2005, 2007, 2008, 2009, 2010]).to_frame()
_FRAME.loc[_FRAME["year"] == 2008, "deaths"] *= 2
_FRAME.loc[5, "deaths"] = np.nan
DATA = bm.read(_FRAME)
MODEL = bm.TimeSmoothed(bm.Flexible(bm.Gompertz()), shocks=True, cohorts=True)._resolved(DATA)


@pytest.fixture(scope="module")
def posterior():
    job = Job(Settings.checked(1, 10, 2, 1, False), np.random.default_rng(1))
    return MODEL._accelerator(MODEL._prepare(DATA), job)


def unfolded(change, field, white):
    """The standard normal variables of `build`, and the levels and first states that it lacks."""
    dynamics, space = change.dynamics, change.dynamics.space
    x = field.coefficients(white)
    moving, levels, cohorts = np.split(x, np.cumsum([change.prior.shape.local, 18]))
    states = np.zeros(space.shape)
    states[:, dynamics.moves] = moving.reshape(space.length, -1)
    sds = np.sqrt(dynamics.variances(field.sizes, numpy_namespace) + 1e-10)
    sds[0, dynamics.is_arbitrary] = 1
    steps = (states - np.vstack([space.first, space.step(states[:-1])])) / sds
    effects = field.likelihood.effects(change.predictor(x), white[len(x) :])
    cells = effects / np.sqrt(dynamics.cell_variances(field.sizes["cell_sd"]))[:, None]
    cohorts = cohorts / [field.sizes[name] for name in change.cohorts.sd_names]
    return steps, cells, cohorts, levels / 100, change.predictor(x) + effects


def log_hyperprior(change, hyper):
    priors = change.hyperparameters.priors.values()
    return (
        stats.norm(*np.transpose([[*one.arguments.values()] for one in priors])).logpdf(hyper).sum()
    )


def test_the_whitened_density_is_the_plain_one_with_its_jacobian(posterior):
    change, rng, gaps = posterior.transform, np.random.default_rng(2), []
    deaths, exposure = change.counts.deaths, change.counts.exposure
    assert change.dynamics.shocks.any()
    for _ in range(3):
        hyper, white = posterior.proposal.draw(rng), rng.normal(size=change.size)
        field = change.given(hyper)

        def standard(z, field=field):
            steps, cells, cohorts, levels, _ = unfolded(change, field, z)
            return np.concatenate(
                [steps[:, change.dynamics.moves].ravel(), cells.ravel(), cohorts, levels]
            )

        mean = exposure * np.exp(unfolded(change, field, white)[-1])
        plain = (
            log_hyperprior(change, hyper)
            + stats.norm.logpdf(at := standard(white)).sum()
            + stats.poisson(mean[exposure > 0]).logpmf(deaths[exposure > 0]).sum()
        )
        jacobian = np.array([standard(white + h) - at for h in np.eye(change.size)])
        value, gradient = field(white)
        gaps.append(value - plain - np.linalg.slogdet(jacobian)[1])
        along = 1e-3 * rng.normal(size=change.size)
        slope = (field(white + along)[0] - field(white - along)[0]) / 2
        assert slope == pytest.approx(gradient @ along, rel=1e-3)
        assert np.std(gradient + white) < 0.1
    assert np.ptp(gaps) < 1e-3


def test_the_built_model_has_the_same_change_and_splits_in_two(posterior):
    change, rng, built = posterior.transform, np.random.default_rng(3), MODEL.build(DATA)
    surface = Surface.of(DATA)
    outputs = [*built.replace_rvs_by_values([built["change"]]), *built.logp(sum=False)]
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        evaluate, start = compile_function(built.value_vars, outputs), built.initial_point()
    gaps = []
    for _ in range(2):
        hyper, white = posterior.proposal.draw(rng), rng.normal(size=change.size)
        field = change.given(hyper)
        steps, cells, cohorts, _, _ = unfolded(change, field, white)
        point = start | {f"{name}_log__": np.log(size) for name, size in field.sizes.items()}
        point |= {"step_z": steps, "cell_z": cells.reshape(surface.deaths.shape)}
        for one in change.cohorts.effects:
            own = cohorts[change.cohorts.sd_names == one.effect.sd_name]
            point[f"{one.effect.label}_z"] = own.reshape(one.shape)
        recorded = change.variables(field.record(white))["change"]
        shares = surface.exposure * np.exp(recorded) / surface.exposure.sum(axis=0)
        np.testing.assert_allclose(shares.sum(axis=0), 1, rtol=1e-5)
        for shift in (0.0, 0.3):
            found, *parts = evaluate(**point | {"smooth_z": start["smooth_z"] + shift})
            value = sum(part.sum() for part in parts)
            np.testing.assert_allclose(found, recorded, atol=3e-4)
            exact = surface.exposure * np.exp(found)
            multinomial = stats.multinomial.logpmf(
                surface.deaths.reshape(len(exact), -1).T,
                surface.deaths.sum(axis=0).ravel(),
                (exact / exact.sum(axis=0)).reshape(len(exact), -1).T,
            )
            priors = sum(stats.norm.logpdf(part).sum() for part in (steps, cells, cohorts))
            gaps.append(value - multinomial.sum() - priors - log_hyperprior(change, hyper))
    # What is left depends on the pooled rates alone.
    np.testing.assert_allclose(gaps[:2], gaps[2:], atol=1e-4)
    assert abs(gaps[0] - gaps[1]) > 1


def test_the_proposal_has_the_density_that_it_states():
    root, stretch = np.array([[1, 0], [0.6, 0.5]]), np.array([[1.7, 1.2], [1, 1.4]])
    parts = [
        SplitStudent(np.ones(2), root, stretch),
        SplitStudent(np.zeros(2), root / 3, stretch, 1),
    ]
    proposal, rng = Proposal(parts), np.random.default_rng(1)
    draws = np.array([proposal.draw(rng) for _ in range(10_000)])
    target = stats.norm(0.7, 0.5).logpdf(draws).sum(axis=1)
    weights = np.exp(target - [proposal.log_density(one) for one in draws])
    np.testing.assert_allclose(np.average(draws, 0, weights), 0.7, atol=0.03)


@pytest.mark.parametrize(
    ("last", "raised", "found"),
    [
        (2019, {}, []),
        (2019, {2005: 0.2, 2006: 0.1}, [2005, 2006]),
        (2019, {2019: 0.2}, [2019]),
        (2019, dict.fromkeys(range(2005, 2020), 0.2), []),
        (2019, {year: 0.02 * (year - 2013) for year in range(2014, 2020)}, []),
        (2022, {2020: 0.02, 2021: 0.04, 2022: 0.04}, [2020, 2021, 2022]),
    ],
)
def test_shocks_are_sudden_and_pass(last, raised, found):
    years = np.arange(1990, last + 1)
    index = -0.02 * (years - 1990) + [raised.get(year, 0) for year in years]
    exposure = np.full((len(years), 1, 3), 1e7)
    deaths = 0.01 * exposure * np.exp(index)[:, None, None]
    surface = Surface(
        {"": DATA.schedules()[0]},
        Periods(years, np.ones_like(years)),
        years,
        years > 0,
        deaths,
        exposure,
    )
    sizes = shock_sizes(surface, KNOWN_SHOCKS)
    assert years[sizes > 0].tolist() == found
    np.testing.assert_allclose(sizes[sizes > 0], [raised[year] for year in found], atol=1e-6)
