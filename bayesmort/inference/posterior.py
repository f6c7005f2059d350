"""The default way to a posterior of few parameters: find its modes, then sample them together."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayesmort.inference.diagnostics import Diagnostics, Mode, check_draws
from bayesmort.inference.landscape import MOST_SAMPLED_MODES, SMOOTH, Landscape, refine, survey
from bayesmort.inference.modes import find_peaks, laplace_shares
from bayesmort.inference.nuts import Chains
from bayesmort.inference.progress import Report, silent
from bayesmort.inference.settings import Settings
from bayesmort.inference.target import Target
from bayesmort.inference.warp import NormalMixture

_PILOT_DRAWS = 150
# With fewer effective draws than this, the retry also runs twice as long.
_AMPLE_ESS = 1500
# A mode with less than this is too rare in the draws for its share to be checked, or to be missed.
_NOTABLE_SHARE = 0.02


@dataclass(frozen=True)
class Posterior:
    """Parameters and sampler statistics over (chain, draw), and their checks."""

    parameters: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]
    diagnostics: Diagnostics


def sample_posterior(
    target: Target, settings: Settings, rng: np.random.Generator, report: Report = silent
) -> Posterior:
    """Draws from all modes in proportion, with one retry if the checks fail."""
    density = target.density
    report("Searching for modes", 0.0)
    landscape = survey(target, find_peaks(density, target.starts, rng, settings.cores), rng)

    def run(stage: str, mixture: NormalMixture, draws: int, **options: Any) -> Chains:
        watch = None if report is silent else partial(report, stage)
        return landscape.sample(
            mixture, replace(settings, draws=draws), rng, on_progress=watch, **options
        )

    mixture = landscape.mixture
    if landscape.roughness < SMOOTH:
        chains = run("Sampling", mixture, settings.draws, tune=100, target_accept=0.8)
    else:
        mixture = landscape.refined(
            run("Exploring", mixture, _PILOT_DRAWS, tune=100, target_accept=0.9)
        )
        chains = run("Sampling", mixture, settings.draws, tune=150, target_accept=0.92)
    posterior = _checked(landscape, chains)
    if _worth_retrying(posterior.diagnostics, settings):
        slow = posterior.diagnostics.ess < _AMPLE_ESS
        careful = {"thin": 2 if slow else 1, "tune": 300, "target_accept": 0.99}
        chains = run(
            "Sampling again, with care", refine(mixture, chains, 2), settings.draws, **careful
        )
        posterior = _checked(landscape, chains)
    return posterior


def _worth_retrying(diagnostics: Diagnostics, settings: Settings) -> bool:
    """A run too short to pass the checks is not repeated for failing them."""
    return not diagnostics.ok and settings.chains * settings.draws >= 1000


def _checked(landscape: Landscape, chains: Chains) -> Posterior:
    """Checks the parameters, and that the chains also agree on the share of each mode."""
    target, peaks, mixture = landscape.target, landscape.peaks, landscape.mixture
    parameters = target.parameters(chains.positions)
    points = chains.positions.reshape(-1, target.density.size)
    nearest = mixture.refitted(points).log_terms(points).argmax(axis=1)
    drawn = np.bincount(nearest, minlength=len(mixture.weights)) / len(nearest)
    mode_of_draw = nearest.reshape(chains.positions.shape[:2])
    indicators = {
        f"the share of mode {index + 1}": (mode_of_draw == index).astype(float)
        for index in np.flatnonzero((drawn > _NOTABLE_SHARE) & (drawn < 1 - _NOTABLE_SHARE))
    }
    checks = check_draws(parameters | indicators, int(chains.statistics["diverging"].sum()))

    unsampled = laplace_shares(peaks)[len(drawn) :]
    if unsampled.sum() > _NOTABLE_SHARE:
        problem = (
            f"The posterior has more than {MOST_SAMPLED_MODES} rival modes, and the draws miss "
            f"about {unsampled.sum():.0%} of it. Try firmer priors or a simpler law."
        )
        checks = replace(checks, problems=(*checks.problems, problem))
    shares = np.append(drawn * (1 - unsampled.sum()), unsampled)
    order, highest = np.argsort(-shares, kind="stable"), max(peak.height for peak in peaks)
    modes = tuple(
        Mode(
            float(shares[index]),
            peaks[index].height - highest,
            {name: float(v) for name, v in target.parameters(peaks[index].position).items()},
        )
        for index in order
    )
    statistics = chains.statistics | {"mode": np.argsort(order)[mode_of_draw]}
    return Posterior(parameters, statistics, replace(checks, modes=modes))
