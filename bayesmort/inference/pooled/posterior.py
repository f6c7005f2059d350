"""Finds the modes of partially pooled groups, and samples them together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayesmort.errors import DataError
from bayesmort.inference.climb import climb
from bayesmort.inference.compiled.density import Density
from bayesmort.inference.diagnostics import Mode, check_draws
from bayesmort.inference.landscape import Landscape
from bayesmort.inference.modes import Peak, add_peaks, find_peaks, laplace_shares
from bayesmort.inference.nuts import Chains
from bayesmort.inference.pooled.density import Hierarchy, PooledTarget
from bayesmort.inference.posterior import Posterior
from bayesmort.inference.progress import Report, silent
from bayesmort.inference.settings import Settings
from bayesmort.inference.target import Target
from bayesmort.models.law import Law
from bayesmort.models.likelihoods import Observations
from bayesmort.models.parameters import Coordinates

# The joint search starts from this many of the best modes of this many of the largest groups.
_MODES_A_GROUP, _LEADING_GROUPS = 3, 3
_ROUNDS = 3
_SHALLOW_DIP = 3.0  # In log density.
_NOTABLE_SHARE = 0.02


@dataclass(frozen=True)
class _Summit:
    """A mode, in the target that is approximated around it."""

    target: PooledTarget
    peak: Peak


def sample_groups(
    law: Law,
    groups: Sequence[Observations],
    log_spread: tuple[float, float],
    settings: Settings,
    rng: np.random.Generator,
    report: Report,
) -> Posterior:
    """Draws of each parameter over (chain, draw, group), and of its centre and its spread."""
    coordinates = Coordinates.of(law)
    first = groups[0]
    no_terms = replace(first, term=first.term[:0], deaths=first.deaths[:0], base=first.base[:0])
    hierarchy = Hierarchy(
        Target.posterior(law, no_terms).density,
        [Target(seen, coordinates, use_prior=False).density for seen in groups],
        log_spread,
    )
    report("Searching for modes", 0.0)
    alone = [Target.posterior(law, seen) for seen in groups]
    own_peaks = [find_peaks(one.density, one.starts, rng, settings.cores) for one in alone]
    largest = np.argsort([-seen.total for seen in groups], kind="stable")[:_LEADING_GROUPS]
    target, peaks = _joint_peaks(hierarchy, _starts(own_peaks, largest), settings.cores)
    landscape = Landscape(target, peaks, np.inf)  # type: ignore[arg-type]

    def run(stage: str, **options: Any) -> Posterior:
        watch = None if report is silent else partial(report, stage)
        chains = landscape.sample(landscape.mixture, settings, rng, on_progress=watch, **options)
        return _checked(coordinates, target, landscape, chains)

    posterior = run("Sampling", tune=200, target_accept=0.88)
    if not posterior.diagnostics.ok and settings.chains * settings.draws >= 1000:
        careful = 0.98 if posterior.diagnostics.divergences else 0.9
        posterior = run("Sampling again, with care", tune=300, thin=2, target_accept=careful)
    return posterior


def _starts(own_peaks: list[list[Peak]], leaders: np.ndarray) -> list[np.ndarray]:
    """Every group in its own best mode, and every group in the mode nearest to a leader's."""
    choices = [(0,) * len(own_peaks)]
    for anchor in (peak for index in leaders for peak in own_peaks[index][:_MODES_A_GROUP]):
        distances = [[np.linalg.norm(p.position - anchor.position) for p in ps] for ps in own_peaks]
        choices.append(tuple(int(np.argmin(row)) for row in distances))
    return [
        np.array([peaks[index].position for peaks, index in zip(own_peaks, choice, strict=True)])
        for choice in dict.fromkeys(choices)
    ]


def _joint_peaks(
    hierarchy: Hierarchy, starts: list[np.ndarray], cores: int
) -> tuple[PooledTarget, list[Peak]]:
    """The target around the most massive mode, and all notable modes as it sees them."""
    summits = [summit for start in starts if (summit := _ascend(hierarchy, start))]
    if not summits:
        raise DataError("The groups have no common fit under this law. Fit them one by one.")
    summits.sort(key=lambda summit: -summit.peak.log_mass)
    best, shares = summits[0], laplace_shares([summit.peak for summit in summits])
    rivals = [
        best.target.pack(*summit.target.unpack(summit.peak.position))
        for summit, share in zip(summits[1:], shares[1:], strict=True)
        if share > 1e-4
    ]
    density, peaks = best.target.density, [best.peak]
    if rivals:
        peaks = add_peaks(density, peaks, np.array(rivals), cores)
    return best.target, _merged(density, peaks)


def _merged(density: Density, peaks: list[Peak]) -> list[Peak]:
    """Modes with only a shallow dip between them as one, since each adds the cost of a gradient."""
    kept: list[Peak] = []
    for peak in peaks:
        for index, other in enumerate(kept):
            path = np.linspace(other.position, peak.position, 7)
            dip = min(other.height, peak.height) - min(density(point)[0] for point in path)
            if dip < _SHALLOW_DIP:
                kept[index] = _covering(other, peak)
                break
        else:
            kept.append(peak)
    return kept


def _covering(first: Peak, second: Peak) -> Peak:
    """One normal with the mean, the covariance and the mass of the two."""
    one, other = laplace_shares([first, second])
    gap = second.position - first.position
    covariance = one * first.scale @ first.scale.T + other * second.scale @ second.scale.T
    scale = np.linalg.cholesky(covariance + one * other * np.outer(gap, gap))
    height = np.logaddexp(first.log_mass, second.log_mass) - np.log(np.diag(scale)).sum()
    return Peak(first.position + other * gap, float(height), scale)


def _ascend(hierarchy: Hierarchy, groups: np.ndarray) -> _Summit | None:
    """Climbs, and renews the likelihoods' approximations where the climb ends."""
    centre = groups.mean(axis=0)
    spread = np.hypot(groups.std(axis=0), np.exp(hierarchy.log_spread[0]))
    for _ in range(_ROUNDS):
        target = hierarchy.around(groups)
        position, _ = climb(target.density, target.pack(centre, spread, groups), 1e-3)
        centre, spread, groups = target.unpack(position)
    peaks = add_peaks(target.density, [], position[None], cores=1)
    return _Summit(target, peaks[0]) if peaks else None


def _parameters(
    coordinates: Coordinates, target: PooledTarget, positions: np.ndarray
) -> dict[str, np.ndarray]:
    centre, spread, groups = target.unpack(positions)
    with np.errstate(all="ignore"):
        own, common = coordinates.constrain(groups)[0], coordinates.constrain(centre)[0]
    return {
        **own,
        **{f"centre_{name}": values for name, values in common.items()},
        **{f"spread_{name}": spread[..., index] for index, name in enumerate(own)},
    }


def _checked(
    coordinates: Coordinates, target: PooledTarget, landscape: Landscape, chains: Chains
) -> Posterior:
    parameters, mixture = _parameters(coordinates, target, chains.positions), landscape.mixture
    points = chains.positions.reshape(-1, target.density.size)
    nearest = mixture.log_terms(points).argmax(axis=1).reshape(chains.positions.shape[:2])
    shares = np.bincount(nearest.ravel(), minlength=len(mixture.weights)) / nearest.size
    indicators = {
        f"the share of mode {index + 1}": (nearest == index).astype(float)
        for index in np.flatnonzero(np.minimum(shares, 1 - shares) > _NOTABLE_SHARE)
    }
    checks = check_draws(parameters | indicators, int(chains.statistics["diverging"].sum()))
    highest, modes = max(peak.height for peak in landscape.peaks), []
    for index in np.argsort(-shares, kind="stable"):
        peak = landscape.peaks[index]
        centre = coordinates.constrain(target.unpack(peak.position)[0])[0]
        values = {name: float(value) for name, value in centre.items()}
        modes.append(Mode(float(shares[index]), peak.height - highest, values))
    return Posterior(parameters, chains.statistics, replace(checks, modes=tuple(modes)))
