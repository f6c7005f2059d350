"""A posterior's modes in the coordinates that suit them best, and NUTS across all of them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesmort.inference.modes import Peak, add_peaks, as_mixture, laplace_shares
from bayesmort.inference.nuts import Chains, run_nuts
from bayesmort.inference.settings import Settings
from bayesmort.inference.target import Target
from bayesmort.inference.warp import NormalMixture, fold, unfold

# Modes with less of the posterior by Laplace's approximation are listed but not sampled. The
# margin allows for that approximation being out by a factor of 50.
_LEAST_SHARE = 2e-4
MOST_SAMPLED_MODES = 6
# Below this roughness a posterior is as good as normal.
SMOOTH = 0.1
# Above each of these, the normal mixture gets one more component than there are modes.
_ROUGHER = (0.5, 3.0)


@dataclass(frozen=True)
class Landscape:
    """A target with its modes, the most massive first.

    `roughness` is the Kullback-Leibler divergence of the folded posterior from a standard normal.
    """

    target: Target
    peaks: list[Peak]
    roughness: float

    @property
    def mixture(self) -> NormalMixture:
        """A normal for each mode that is sampled."""
        return _sampled(self.peaks)

    def refined(self, pilot: Chains) -> NormalMixture:
        """The mixture refitted to draws."""
        return refine(self.mixture, pilot, sum(self.roughness > step for step in _ROUGHER))

    def sample(
        self,
        mixture: NormalMixture,
        settings: Settings,
        rng: np.random.Generator,
        *,
        tune: int,
        target_accept: float,
        thin: int = 1,
        on_progress: Callable[[float], None] | None = None,
    ) -> Chains:
        """NUTS on the posterior folded by `mixture`, with the draws unfolded again."""
        density = self.target.density
        chains = run_nuts(
            fold(density, mixture),
            lambda rng: 0.5 * rng.normal(size=density.size),
            seed=int(rng.integers(2**62)),
            chains=settings.chains,
            tune=tune,
            draws=settings.draws * thin,
            cores=settings.cores,
            on_progress=on_progress,
            target_accept=target_accept,
        )
        folded = chains.positions[:, ::thin]
        positions = unfold(density, mixture, folded.reshape(-1, density.size), rng)
        statistics = {name: values[:, ::thin] for name, values in chains.statistics.items()}
        # A divergence counts even if its draw is thinned out.
        diverging = chains.statistics["diverging"].reshape(*folded.shape[:2], thin).any(axis=-1)
        return Chains(positions.reshape(folded.shape), statistics | {"diverging": diverging})


def survey(target: Target, peaks: list[Peak], rng: np.random.Generator) -> Landscape:
    """The landscape in whichever coordinates make it most nearly normal."""
    normal = rng.normal(size=(200, target.density.size))
    best = Landscape(target, peaks, _roughness(target, peaks, normal))
    if best.roughness < SMOOTH:
        return best
    modes = target.parameters(np.array([peak.position for peak in peaks]))
    for other in target.alternatives(peaks[0].position):
        moved = add_peaks(other.density, [], other.positions(modes), cores=1)
        # The law's own coordinates serve better far from the modes, so a tie goes to them.
        if moved and (roughness := _roughness(other, moved, normal)) < 0.7 * best.roughness:
            best = Landscape(other, moved, roughness)
    return best


def refine(mixture: NormalMixture, chains: Chains, more_components: int) -> NormalMixture:
    points = chains.positions.reshape(-1, chains.positions.shape[-1])
    mixture = mixture.refitted(points)
    for _ in range(more_components):
        mixture = mixture.split(points)
    return mixture


def _sampled(peaks: list[Peak]) -> NormalMixture:
    count = int((laplace_shares(peaks) > _LEAST_SHARE).sum())
    return as_mixture(peaks[: min(count, MOST_SAMPLED_MODES)])


def _roughness(target: Target, peaks: list[Peak], normal: np.ndarray) -> float:
    folded = fold(target.density, _sampled(peaks))
    log_ratios = np.array([folded(z)[0] for z in normal]) + 0.5 * (normal**2).sum(axis=1)
    if not np.isfinite(log_ratios).any():
        return np.inf
    log_ratios = np.maximum(log_ratios - log_ratios.max(), -100.0)
    return float(np.log(np.exp(log_ratios).mean()) - log_ratios.mean())
