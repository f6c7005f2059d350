"""The default way to a posterior of few parameters: find its modes, then sample them all at once."""

from dataclasses import dataclass, replace

import numpy as np

from bayesmort.inference.density import Density
from bayesmort.inference.diagnostics import Diagnostics, Mode, check_draws
from bayesmort.inference.modes import Peak, add_peaks, as_mixture, find_peaks, laplace_shares
from bayesmort.inference.nuts import Chains, run_nuts
from bayesmort.inference.progress import Report, silent
from bayesmort.inference.settings import Settings
from bayesmort.inference.target import Target
from bayesmort.inference.warp import NormalMixture, fold, unfold

# Modes with less of the posterior by Laplace's approximation are listed but not sampled. The
# margin allows for that approximation being out by a factor of 50.
_LEAST_SHARE = 2e-4
_MOST_SAMPLED_MODES = 6
# Below this roughness a posterior is as good as normal, and needs no pilot run.
_SMOOTH = 0.1
# Above this, each mode's normal is refined with one and then two more components.
_ROUGH, _VERY_ROUGH = 0.5, 3.0
_LEAST_SHARE_DRAWN = 0.02


@dataclass(frozen=True)
class Posterior:
    """Parameters and sampler statistics over (chain, draw), and their checks."""

    parameters: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]
    diagnostics: Diagnostics


@dataclass(frozen=True)
class _Landscape:
    """A target with its modes, the most massive first, of which some are sampled."""

    target: Target
    peaks: list[Peak]

    @property
    def sampled(self) -> list[Peak]:
        count = int((laplace_shares(self.peaks) > _LEAST_SHARE).sum())
        return self.peaks[: min(count, _MOST_SAMPLED_MODES)]


def sample_posterior(
    target: Target,
    settings: Settings,
    rng: np.random.Generator,
    report: Report = silent,
    near: np.ndarray | None = None,
) -> Posterior:
    """Draws from all modes in proportion, with one retry if the checks fail.

    Positions `near` the modes, where they are known from a similar posterior, replace the search.
    """
    report("Searching for modes", 0.0)
    peaks = [] if near is None else add_peaks(target.density, [], near, settings.cores)
    peaks = peaks or find_peaks(target.density, target.starts, rng, settings.cores)
    landscape, roughness = _smoothest(_Landscape(target, peaks), rng)
    density, mixture = landscape.target.density, as_mixture(landscape.sampled)

    def run(stage: str, thin: int = 1, draws: int = settings.draws, **options: float) -> Chains:
        chains = run_nuts(
            fold(density, mixture),
            lambda rng: 0.5 * rng.normal(size=density.size),
            seed=int(rng.integers(2**62)),
            chains=settings.chains,
            draws=draws * thin,
            cores=settings.cores,
            on_progress=None if report is silent else lambda done: report(stage, done),
            **options,  # type: ignore[arg-type]
        )
        return _unfolded(chains, thin, density, mixture, rng)

    if roughness < _SMOOTH:
        chains = run("Sampling", tune=100, target_accept=0.8)
    else:
        pilot = run("Exploring", draws=150, tune=100, target_accept=0.9)
        mixture = _refined(mixture, pilot, int(roughness > _ROUGH) + int(roughness > _VERY_ROUGH))
        chains = run("Sampling", tune=150, target_accept=0.92)
    posterior = _checked(landscape, chains)
    if _worth_retrying(posterior.diagnostics, settings):
        mixture = _refined(mixture, chains, 2)
        chains = run("Sampling again, with more care", thin=2, tune=400, target_accept=0.99)
        posterior = _checked(landscape, chains)
    return posterior


def _smoothest(landscape: _Landscape, rng: np.random.Generator) -> tuple[_Landscape, float]:
    """The landscape in whichever coordinates make it most nearly normal, and its roughness."""
    target, normal = landscape.target, rng.normal(size=(200, landscape.target.density.size))
    best, least = landscape, _roughness(landscape, normal)
    if least < _SMOOTH:
        return best, least
    modes = target.parameters(np.array([peak.position for peak in landscape.peaks]))
    for other in target.alternatives(landscape.peaks[0].position):
        if peaks := add_peaks(other.density, [], other.positions(modes), cores=1):
            option = _Landscape(other, peaks)
            # The law's own coordinates serve better far from the modes, so a tie goes to them.
            if (roughness := _roughness(option, normal)) < 0.7 * least:
                best, least = option, roughness
    return best, least


def _roughness(landscape: _Landscape, normal: np.ndarray) -> float:
    """The Kullback-Leibler divergence of the folded posterior from a standard normal."""
    folded = fold(landscape.target.density, as_mixture(landscape.sampled))
    log_ratios = np.array([folded(z)[0] for z in normal]) + 0.5 * (normal**2).sum(axis=1)
    if not np.isfinite(log_ratios).any():
        return np.inf
    log_ratios = np.maximum(log_ratios - log_ratios.max(), -100.0)
    return float(np.log(np.exp(log_ratios).mean()) - log_ratios.mean())


def _unfolded(
    chains: Chains, thin: int, density: Density, mixture: NormalMixture, rng: np.random.Generator
) -> Chains:
    folded = chains.positions[:, ::thin]
    positions = unfold(density, mixture, folded.reshape(-1, density.size), rng)
    statistics = {name: values[:, ::thin] for name, values in chains.statistics.items()}
    # A divergence counts even if its draw is thinned out.
    statistics["diverging"] = (
        chains.statistics["diverging"].reshape(*folded.shape[:2], thin).any(-1)
    )
    return Chains(positions.reshape(folded.shape), statistics)


def _refined(mixture: NormalMixture, chains: Chains, more_components: int) -> NormalMixture:
    points = chains.positions.reshape(-1, chains.positions.shape[-1])
    mixture = mixture.refitted(points)
    for _ in range(more_components):
        mixture = mixture.split(points)
    return mixture


def _worth_retrying(diagnostics: Diagnostics, settings: Settings) -> bool:
    """A run too short to pass the checks is not repeated for failing them."""
    return not diagnostics.ok and (
        settings.chains * settings.draws >= 1000 or diagnostics.r_hat > 1.1
    )


def _checked(landscape: _Landscape, chains: Chains) -> Posterior:
    """Checks the parameters, and that the chains also agree on the share of each mode."""
    target, peaks = landscape.target, landscape.peaks
    parameters = target.parameters(chains.positions)
    points = chains.positions.reshape(-1, target.density.size)
    nearest = as_mixture(landscape.sampled).refitted(points).log_terms(points).argmax(axis=1)
    drawn = np.bincount(nearest, minlength=len(landscape.sampled)) / len(nearest)
    mode_of_draw = nearest.reshape(chains.positions.shape[:2])
    indicators = {
        f"the share of mode {index + 1}": (mode_of_draw == index).astype(float)
        for index in np.flatnonzero(drawn > _LEAST_SHARE_DRAWN)
    }
    checks = check_draws(parameters | indicators, int(chains.statistics["diverging"].sum()))

    unsampled = laplace_shares(peaks)[len(drawn) :]
    if unsampled.sum() > _LEAST_SHARE_DRAWN:
        problem = (
            f"The posterior has more than {_MOST_SAMPLED_MODES} rival modes, and the draws miss "
            f"about {unsampled.sum():.0%} of it. Try firmer priors or a simpler law."
        )
        checks = replace(checks, problems=(*checks.problems, problem))
    highest = max(peak.height for peak in peaks)
    shares = [*(drawn * (1 - unsampled.sum())), *unsampled]
    modes = tuple(
        Mode(
            float(share),
            peak.height - highest,
            {name: float(value) for name, value in target.parameters(peak.position).items()},
        )
        for share, peak in zip(shares, peaks, strict=True)
    )
    return Posterior(
        parameters, {**chains.statistics, "mode": mode_of_draw}, replace(checks, modes=modes)
    )
