"""Laplace's approximation, against posteriors that are known, and its warnings."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from bayesmort.inference.hierarchy import Start
from bayesmort.inference.laplace import approximate
from bayesmort.inference.settings import Job, Settings
from bayesmort.inference.warp import NormalMixture

OBSERVED = np.random.default_rng(1).normal(size=12) * 1.5


@dataclass
class Groups:
    """OBSERVED ~ Normal(effect, 1), effect ~ Normal(0, τ), and log τ ~ Normal(0, 1)."""

    hyper: np.ndarray | None = None
    size = len(OBSERVED)

    def given(self, hyper):
        return Groups(hyper)

    def value(self, white):
        return self(white)[0]

    def __call__(self, white):
        return log_marginal(self.hyper[0]) - white @ white / 2, -white

    def record(self, white):
        kept = special.expit(2 * self.hyper)
        return np.append(self.hyper, kept * OBSERVED + np.sqrt(kept) * white)

    def variables(self, records):
        return {"log_tau": records[..., 0], "effect": records[..., 1:]}


def log_marginal(log_tau):
    variance = 1 + np.exp(2 * log_tau)
    return -(OBSERVED @ OBSERVED / variance + len(OBSERVED) * np.log(variance) + log_tau**2) / 2


class LogRates(Groups):
    """Each after 3 deaths, under a flat prior. The whitening is that of their mode."""

    def given(self, hyper):
        return self

    def __call__(self, white):
        x = self.record(white)
        return (3 * x - np.exp(x)).sum(), (3 - np.exp(x)) / np.sqrt(3)

    def record(self, white):
        return np.log(3) + white / np.sqrt(3)

    def variables(self, records):
        return {"x": records}


def approximated(hierarchy, centre, scale=1.0, missed=0.0, cores=1):
    guess = NormalMixture(np.ones(1), np.array([centre]), scale * np.eye(len(centre))[None])
    settings = Settings.checked(1, 1000, 4, cores, False)
    sample = approximate(Start(hierarchy, guess, missed), Job(settings, settings.rng()))
    return {name: x[:, :1000] for name, x in sample.variables.items()}, sample.diagnostics


def test_the_uncertainty_of_a_skewed_hyperparameter_is_included():
    draws, checks = approximated(Groups(), [1.0], 0.5)
    grid = np.linspace(-6, 4, 2001)
    weights = special.softmax(log_marginal(grid))
    levels = np.interp(np.quantile(draws["log_tau"], [0.05, 0.5, 0.95]), grid, weights.cumsum())
    np.testing.assert_allclose(levels, [0.05, 0.5, 0.95], atol=0.035)
    kept = special.expit(2 * grid)[:, None]
    mean = weights @ kept * OBSERVED
    sd = np.sqrt(weights @ (kept + (kept * OBSERVED) ** 2) - mean**2)
    np.testing.assert_allclose(draws["effect"].mean((0, 1)), mean, atol=0.05)
    np.testing.assert_allclose(draws["effect"].std((0, 1)), sd, rtol=0.05)
    assert checks.ok


def test_a_skewed_field_is_centred_on_its_mean_and_not_on_its_mode():
    draws, known = approximated(LogRates(), [])[0]["x"], stats.loggamma(3)
    assert abs(draws.mean() - known.mean()) < 0.1 * (np.log(3) - known.mean())


def test_the_draws_do_not_depend_on_the_cores():
    one, two = (approximated(Groups(), [0.0], cores=cores)[0] for cores in (1, 2))
    np.testing.assert_array_equal(one["effect"], two["effect"])


def test_uneven_weights_and_modes_that_are_left_out_fail_the_checks():
    class Rough(Groups):
        def given(self, hyper):
            return Rough(hyper)

        def value(self, white):
            return super().value(white) + 6 * special.ndtri(1e6 * self.hyper[0] % 1)

    assert "too uneven" in approximated(Rough(), [0.0])[1].problems[0]
    assert "Rival modes hold about 30%" in approximated(Groups(), [0.0], missed=0.3)[1].problems[0]
