"""The retries, the checks and the budget do what the manual says."""

import itertools
import time
from dataclasses import replace

import arviz as az
import numpy as np
import pytest

import bayesmort as bm
from bayesmort.compiler.density import from_python
from bayesmort.inference.alternating import AlternatingPosterior
from bayesmort.inference.chains import statistics_of
from bayesmort.inference.hopping import HoppingPosterior
from bayesmort.inference.nuts import Chains, Tuning, run_nuts
from bayesmort.inference.sampling import UnimodalPosterior, sample_posterior
from bayesmort.inference.settings import Job, Settings
from bayesmort.inference.transition import INFO, Nuts
from bayesmort.util import clock

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")
OLD = bm.example("denmark").sel(sex="male", year=slice(2005, 2010), age=slice(85, None))
YEAR = OLD.sel(year=2010)
TREND = bm.TimeSmoothed(bm.Flexible(bm.Gompertz()))


def job_of(draws):
    settings = Settings.checked(1, draws, 2, 1, False)
    return Job(settings, settings.rng())


def accelerator(model, data):
    model = model._resolved(data)
    return model._accelerator(model._prepare(data), job_of(10))


def normal(sds):
    return from_python(lambda x: (-0.5 * np.sum((x / sds) ** 2), -x / sds**2), len(sds))


def by_nutpie():
    class Standard:
        density = normal(np.ones(4))

    return UnimodalPosterior(
        transform=Standard(), tuning=Tuning(100), start=lambda rng: rng.normal(size=4)
    )


@pytest.mark.parametrize(
    "made",
    [by_nutpie, lambda: accelerator(bm.Gompertz(), YEAR), lambda: accelerator(TREND, OLD)],
    ids=["nutpie", "with jumps", "alternating"],
)
def test_longer_trajectories_take_more_steps_to_the_same_posterior(made):
    posterior, job = made(), job_of(200)
    first = posterior.run("", posterior.tuning, job)
    usual_depth = int(np.median(first.statistics["tree_depth"]))
    second = posterior.run("", posterior.tuning.with_longer_trajectories(usual_depth), job)
    assert second.statistics["n_steps"].mean() > 1.4 * first.statistics["n_steps"].mean()
    assert not first.statistics["reached_max_treedepth"].any()
    sd = first.points.std(axis=0)
    assert (abs(second.points.mean(axis=0) - first.points.mean(axis=0)) < 0.5 * sd).all()
    np.testing.assert_allclose(second.points.std(axis=0), sd, rtol=0.3)


def test_a_slow_coordinate_brings_on_the_retry_and_is_helped_by_it():
    sds, runs = np.array([12.0, *np.ones(20)]), []

    class Untuned(UnimodalPosterior):
        """Our own NUTS, which learns no scales."""

        def run(self, stage, tuning, job):
            nuts, at = Nuts(normal(sds), 2.0, min_depth=tuning.min_depth), self.start(job.rng)
            positions, infos = np.empty((1000, len(sds))), np.empty(1000, INFO)
            for index in range(1000):
                at, infos[index] = nuts.draw(at, 0.7, job.rng)
                positions[index] = at
            runs.append(np.mean(np.diff(positions[:, 0]) ** 2))
            statistics = statistics_of(infos.reshape(2, 500))
            return Chains(positions.reshape(2, 500, -1), statistics)

    class Slowest:
        def variables(self, positions):
            return {"x": positions[..., 0]}

    posterior = Untuned(transform=Slowest(), tuning=Tuning(0), start=lambda rng: rng.normal(0, sds))
    sample_posterior(posterior, job_of(500))
    assert runs[1] > 3 * runs[0]


def test_trees_at_their_limit_are_marked():
    info = Nuts(normal(np.ones(2)), 2.0).draw(np.ones(2), 0.001, np.random.default_rng(1))[1]
    assert statistics_of(np.array(info, INFO))["reached_max_treedepth"]
    tuning, density = Tuning(20), normal(np.ones(2))
    chains = run_nuts(density, lambda _: np.ones(2), "", tuning, job_of(10), max_step_size=1e-4)
    assert chains.statistics["reached_max_treedepth"].all()


def test_chains_that_differ_only_in_the_last_pace_fail():
    posterior = accelerator(TREND, OLD)
    chains = posterior.run("", posterior.tuning, job_of(50))
    states = chains.variables["state"].copy()
    pace = [state.size for state in posterior.transform.dynamics.states].index("pace_sd")
    states[0, :, -1, pace] += 0.05
    checks = posterior.checked(replace(chains, variables=chains.variables | {"state": states}))
    assert "R-hat of the pace in the last year" in str(checks.diagnostics)
    assert posterior.checked(chains).diagnostics.r_hat < 1.3 < checks.diagnostics.r_hat


@pytest.fixture
def slow_machine(monkeypatch):
    """Each run of the chains takes so many seconds more."""

    def slowed(seconds):
        runs, monotonic = [], time.monotonic
        for kind in (AlternatingPosterior, HoppingPosterior):

            def run(self, *arguments, original=kind.run):
                found = original(self, *arguments)
                runs.append(seconds)
                return found

            monkeypatch.setattr(kind, "run", run)
        monkeypatch.setattr(clock, "now", lambda: monotonic() - clock._stood[0] + sum(runs))
        return runs

    return slowed


@pytest.mark.parametrize(
    ("model", "runs_allowed"), [(TREND, 2), (bm.Gompertz(), 3)], ids=["stages", "years"]
)
def test_one_budget_serves_all_parts_of_a_fit(model, runs_allowed, slow_machine):
    """Each part alone would end within it."""
    runs = slow_machine(1000)
    with pytest.raises(bm.DataError, match="stopped at its budget"):
        model.fit(OLD, seed=1, draws=10, cores=1, budget=1000 * runs_allowed + 900)
    assert len(runs) == runs_allowed + 1


def test_a_slow_machine_gives_the_same_draws_or_says_that_it_stopped(slow_machine):
    def fitted(budget):
        """Chains this short disagree, and so are run again."""
        return bm.Gompertz().fit(YEAR, seed=1, draws=20, chains=50, cores=1, budget=budget)

    quick = fitted(None)
    runs = slow_machine(1000)
    assert fitted(1e6).trace["posterior"].equals(quick.trace["posterior"])
    assert len(runs) > 1 and "budget" not in str(quick.diagnostics)
    assert "stopped at its budget" in fitted(900).diagnostics.problems[-1]


@pytest.mark.parametrize("options", [{"method": "laplace"}, {"method": "mle", "bootstrap": 50}])
def test_the_budget_also_stops_other_methods(options, monkeypatch):
    monkeypatch.setattr(clock, "now", itertools.count().__next__)
    with pytest.raises(bm.DataError, match=r"stopped at its budget of 1\.5 seconds"):
        bm.Gompertz().fit(YEAR, seed=1, budget=1.5, **options)


def test_arviz_counts_the_repeated_draws_of_laplaces_approximation():
    fit = bm.Gompertz().fit(YEAR, "laplace", seed=1, draws=5000)
    found = az.summary(fit.trace, round_to="none")
    np.testing.assert_allclose(found["ess_bulk"], fit.diagnostics.ess, rtol=0.35)
    # Two parameters and their momenta are nearly normal, so twice the energy is chi-squared.
    assert float(fit.trace["sample_stats"]["energy"].var()) == pytest.approx(2, rel=0.15)
    assert any(ax.has_data() for ax in az.plot_energy(fit.trace).viz["figure"].item().axes)
