"""The one policy for a run that fails its checks, on runs whose faults are given."""

from dataclasses import replace

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.inference.nuts import Chains, Tuning
from bayesmort.inference.sampling import Posterior, sample_posterior
from bayesmort.inference.settings import Job, Settings


class Identity:
    def variables(self, positions):
        return {"x": positions[..., 0]}


class Scripted(Posterior):
    """Normal draws, each repeated so many times, that diverge below an acceptance rate."""

    algorithm, for_laplace = "", None

    def __init__(self, repeats=1, needed_acceptance=0.0, apart=0.0):
        super().__init__(transform=Identity(), tuning=Tuning(100))
        self.faults, self.runs = (repeats, needed_acceptance, apart), []

    def run(self, stage, tuning, job):
        (repeats, needed, apart), shape = self.faults, (job.settings.chains, job.settings.draws)
        self.runs.append(tuning.target_accept)
        draws = job.rng.normal(size=(shape[0], shape[1] // repeats)).repeat(repeats, axis=1)
        draws[0] += apart
        diverging = np.full(shape, tuning.target_accept < needed)
        return Chains(draws[..., None], {"diverging": diverging, "tree_depth": np.full(shape, 2)})


def sampled(posterior, draws=1000):
    settings = Settings.checked(1, draws, 4, 1, False)
    return sample_posterior(posterior, Job(settings, settings.rng()))


@pytest.mark.parametrize(
    ("needed", "runs"), [(0.0, [0.8]), (0.9, [0.8, 0.97]), (1.0, [0.8, 0.97, 0.995])]
)
def test_divergences_are_met_with_shorter_steps_and_reported_if_they_stay(needed, runs):
    posterior = Scripted(needed_acceptance=needed)
    assert sampled(posterior).diagnostics.ok == (needed < 1)
    assert posterior.runs == runs


def test_too_few_effective_draws_are_added_to_and_thinned():
    posterior = Scripted(repeats=20)
    sample = sampled(posterior)
    assert len(posterior.runs) > 1 and set(posterior.runs) == {0.8}
    assert sample.diagnostics.ess >= 400
    assert sample.variables["x"].shape == (4, 1000)


def test_variables_that_the_chains_made_are_joined_like_positions():
    class Recording(Scripted):
        def run(self, stage, tuning, job):
            chains = super().run(stage, tuning, job)
            return replace(chains, variables={"y": chains.positions[..., 0]})

    posterior = Recording(repeats=20)
    found, expected = sampled(posterior).variables, sampled(Scripted(repeats=20)).variables
    assert len(posterior.runs) > 1
    np.testing.assert_array_equal(found["y"], expected["x"])


def test_chains_in_different_places_fail_after_one_more_run():
    posterior = Scripted(apart=5.0)
    assert not sampled(posterior).diagnostics.ok
    assert len(posterior.runs) == 2


def test_a_quick_look_is_not_run_again():
    posterior = Scripted(needed_acceptance=0.9)
    assert sampled(posterior, draws=100).diagnostics.divergences
    assert posterior.runs == [0.8]


def test_a_run_after_stuck_chains_finds_the_posterior(danish_men, danish_fit):
    settings = Settings.checked(1, 1000, 4, 1, False)
    job = Job(settings, settings.rng())
    law = bm.Siler(likelihood="poisson")
    posterior = law._accelerator(law._prepare(danish_men), job)
    posterior.learn(Chains(np.tile(posterior.modes[0].position.round(1), (4, 1, 1)), {}))
    found = sample_posterior(posterior, job).variables["b3"].mean()
    assert found == pytest.approx(danish_fit("siler").summary().loc["b3", "mean"], abs=1e-4)
