"""NUTS across all the modes of a posterior, in proportion to their mass."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bayesmort.compiler.density import LogDensity
from bayesmort.inference.diagnostics import NOTABLE_SHARE, Mode
from bayesmort.inference.hierarchy import Divided, Start
from bayesmort.inference.modes import LocalMode, as_mixture, laplace_shares
from bayesmort.inference.nuts import Chains, Tuning, run_nuts
from bayesmort.inference.sampling import Posterior, Sample
from bayesmort.inference.settings import Job
from bayesmort.inference.warp import NormalMixture, fold, unfold
from bayesmort.inference.whitening import Transform

# Modes with less of the posterior by Laplace's approximation are listed but not sampled. The
# margin allows for that approximation being out by a factor of 50.
_LEAST_SHARE = 2e-4
# Below this roughness a posterior is as good as normal.
SMOOTH = 0.1
# Above each of these, the normal mixture gets one more component than there are modes.
_ROUGHER = (0.5, 3.0)
_PILOT_DRAWS, _ROUGHNESS_DRAWS, _LABELLING_DRAWS = 150, 200, 1000
_PILOT, _SMOOTH_TUNING, _ROUGH_TUNING = Tuning(100, 0.9), Tuning(100, 0.8), Tuning(150, 0.92)
# A covariance matrix is learned only from this many draws for each coordinate.
_DRAWS_A_COORDINATE = 10
# Each component costs a gradient at every step, and in many dimensions a split gains little.
_SPLIT_UP_TO, _SPLITS_ON_RETRY = 20, 2
# A model with more parameters than this is too large for importance sampling of them all.
_MOST_WEIGHTED = 25


@dataclass(kw_only=True, eq=False)
class MultimodalPosterior(Posterior):
    """NUTS on the posterior folded by a normal mixture; see `warp`.

    Attributes:
        modes: The modes, the most massive first. They may have only the leading coordinates.
        roughness: The Kullback-Leibler divergence of the folded posterior from a standard normal.
            From `SMOOTH` on, the mixture is refitted to a pilot run.
        mode_parameters: From the variables at a mode, the numbers that are listed for it.
        value_only: The same density, if it is faster without its gradient.
        hyperparameters: How many of the modes' coordinates are such, if not all of them.
    """

    modes: list[LocalMode]
    roughness: float = 0.0
    mode_parameters: Callable[[Mapping[str, np.ndarray]], Mapping[str, np.ndarray]] = dict
    value_only: LogDensity | None = None
    hyperparameters: int | None = None

    most_modes: ClassVar[int] = 6

    def __post_init__(self) -> None:
        self.mixture, self._has_retried = _sampled(self.modes, self.most_modes), False

    @classmethod
    def surveyed(
        cls, transform: Transform, modes: list[LocalMode], normal: np.ndarray
    ) -> "MultimodalPosterior":
        """With its roughness measured at the points `normal`, from `normal_points`."""
        folded = fold(transform.density, _sampled(modes, cls.most_modes))
        log_ratios = np.array([folded(z)[0] for z in normal]) + 0.5 * (normal**2).sum(axis=1)
        roughness = np.inf
        if np.isfinite(log_ratios).any():
            log_ratios = np.maximum(log_ratios - log_ratios.max(), -100.0)
            roughness = float(np.log(np.exp(log_ratios).mean()) - log_ratios.mean())
        tuning = cls._tuning_for(roughness)
        return cls(transform=transform, tuning=tuning, modes=modes, roughness=roughness)

    @classmethod
    def _tuning_for(cls, roughness: float) -> Tuning:
        return _SMOOTH_TUNING if roughness < SMOOTH else _ROUGH_TUNING

    @property
    def algorithm(self) -> str:
        return "with nutpie, after a multi-start search for modes and a Warp-U transformation"

    def for_laplace(self) -> Start:
        count, size, shares = self.hyperparameters, self.mixture.size, laplace_shares(self.modes)
        if count is None:
            count = 0 if _MOST_WEIGHTED < size == self.transform.density.size else size
        whole = Divided(self.transform, count, value_only=self.value_only)
        if count < size:
            return whole.around(self.modes[0], 1 - shares[0])
        return Start(whole, self._evened(), shares[len(self.mixture.weights) :].sum())

    def _evened(self) -> NormalMixture:
        """Laplace's approximation can be far too low for a mode, which would then not be tried."""
        weights = np.sqrt(self.mixture.weights)
        return replace(self.mixture, weights=weights / weights.sum())

    def explore(self, job: Job) -> Tuning:
        if self.roughness >= SMOOTH:
            self.refit(self.run("Exploring", _PILOT, job.with_draws(_PILOT_DRAWS)))
        return self.tuning

    def learn(self, chains: Chains) -> None:
        self.refit(chains, 0 if self._has_retried else _SPLITS_ON_RETRY)
        self._has_retried = True

    def refit(self, chains: Chains, splits: int | None = None) -> None:
        """Fits the mixture to draws, with more components; by default as its roughness asks."""
        points = chains.points[:, : self.mixture.size]
        if len(points) < _DRAWS_A_COORDINATE * points.shape[1]:
            return
        self.mixture = self.mixture.refitted(points)
        splits = sum(self.roughness > step for step in _ROUGHER) if splits is None else splits
        for _ in range(splits if points.shape[1] <= _SPLIT_UP_TO else 0):
            self.mixture = self.mixture.split(points)

    def run(self, stage: str, tuning: Tuning, job: Job) -> Chains:
        density = self.transform.density

        def start(rng: np.random.Generator) -> np.ndarray:
            return 0.5 * rng.normal(size=density.size)

        folded = run_nuts(fold(density, self.mixture), start, stage, tuning, job)
        positions = unfold(density, self.mixture, folded.points, job.rng)
        return replace(folded, positions=positions.reshape(folded.positions.shape))

    def checked(self, chains: Chains) -> Sample:
        """Also checks that the chains agree on the share of each mode."""
        mixture = _sampled(self.modes, self.most_modes)
        points = chains.points[:, : self.mixture.size]
        if len(mixture.weights) > 1 and len(points) >= _DRAWS_A_COORDINATE * points.shape[1]:
            mixture = mixture.refitted(points[:: max(len(points) // _LABELLING_DRAWS, 1)])
        nearest = mixture.log_terms(points).argmax(axis=1).reshape(chains.positions.shape[:2])
        drawn = np.bincount(nearest.ravel(), minlength=len(mixture.weights)) / nearest.size
        indicators = {
            f"the share of mode {index + 1}": (nearest == index).astype(float)
            for index in np.flatnonzero(np.minimum(drawn, 1 - drawn) > NOTABLE_SHARE)
        }
        variables = self.transform.variables(chains.positions)
        checks = self._check(variables | indicators, chains)

        unsampled = laplace_shares(self.modes)[len(drawn) :]
        if unsampled.sum() > NOTABLE_SHARE:
            checks = checks._with_problems(
                f"The posterior has more than {self.most_modes} rival modes, and the draws "
                f"miss about {unsampled.sum():.0%} of it. Try firmer priors or a simpler model."
            )
        shares = np.append(drawn * (1 - unsampled.sum()), unsampled)
        order = np.argsort(-shares, kind="stable")
        modes = tuple(self._listed(self.modes[index], float(shares[index])) for index in order)
        statistics = chains.statistics | {"mode": np.argsort(order)[nearest]}
        return Sample(variables, statistics, replace(checks, modes=modes))

    def _listed(self, mode: LocalMode, share: float) -> Mode:
        """A variable with several entries is listed by their mean."""
        position = np.pad(mode.position, (0, self.transform.density.size - self.mixture.size))
        values = self.mode_parameters(self.transform.variables(position))
        below = mode.log_density - max(one.log_density for one in self.modes)
        return Mode(share, below, {name: float(np.mean(value)) for name, value in values.items()})


def normal_points(size: int, rng: np.random.Generator) -> np.ndarray:
    return rng.normal(size=(_ROUGHNESS_DRAWS, size))


def _sampled(modes: list[LocalMode], most: int) -> NormalMixture:
    count = int((laplace_shares(modes) > _LEAST_SHARE).sum())
    return as_mixture(modes[: min(count, most)])
