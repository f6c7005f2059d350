"""Finds the modes of partially pooled groups."""

from dataclasses import dataclass

import numpy as np

from bayesmort.compiler.density import LogDensity
from bayesmort.errors import DataError
from bayesmort.inference.modes import LocalMode, add_modes, laplace_shares
from bayesmort.inference.multimodal import MultimodalPosterior
from bayesmort.inference.nuts import Tuning
from bayesmort.inference.optimise import optimise
from bayesmort.inference.sampling import Posterior
from bayesmort.models.pooled.whitening import Hierarchy, Point, PooledTransform

# The joint search starts from this many of the best modes of this many of the largest groups.
_MODES_A_GROUP, _LEADING_GROUPS = 3, 3
_ROUNDS = 3
_TUNING = Tuning(200, 0.88)
_SHALLOW_DIP = 3.0  # In log density.


@dataclass(frozen=True)
class _JointMode:
    """A mode, in the target that is approximated around it."""

    target: PooledTransform
    mode: LocalMode


def pooled_posterior(
    hierarchy: Hierarchy, own_modes: list[list[LocalMode]], deaths: np.ndarray
) -> Posterior:
    """`own_modes` are each group's, and `deaths` its number of them."""
    largest = np.argsort(-deaths, kind="stable")[:_LEADING_GROUPS]
    transform, modes = _joint_modes(hierarchy, _starts(own_modes, largest))
    names = hierarchy.coordinates.names
    return MultimodalPosterior(
        transform=transform,
        tuning=_TUNING,
        modes=modes,
        hyperparameters=(2 + hierarchy.relations.design.shape[1]) * len(names),
        mode_parameters=lambda found: {name: found[f"centre_{name}"] for name in names},
    )


def _starts(own_modes: list[list[LocalMode]], leaders: np.ndarray) -> list[np.ndarray]:
    """Every group in its own best mode, and every group in the mode nearest to a leader's."""
    choices = [(0,) * len(own_modes)]
    for anchor in (mode for index in leaders for mode in own_modes[index][:_MODES_A_GROUP]):
        distances = [[np.linalg.norm(p.position - anchor.position) for p in ps] for ps in own_modes]
        choices.append(tuple(int(np.argmin(row)) for row in distances))
    return [
        np.array([modes[index].position for modes, index in zip(own_modes, choice, strict=True)])
        for choice in dict.fromkeys(choices)
    ]


def _joint_modes(
    hierarchy: Hierarchy, starts: list[np.ndarray]
) -> tuple[PooledTransform, list[LocalMode]]:
    """The target around the most massive mode, and all notable modes as it sees them."""
    found = [joint for start in starts if (joint := _optimise_jointly(hierarchy, start))]
    if not found:
        raise DataError("The groups have no common fit under this law. Fit them one by one.")
    found.sort(key=lambda joint: -joint.mode.log_mass)
    best, shares = found[0], laplace_shares([joint.mode for joint in found])
    rivals = [
        best.target.pack(joint.target.unpack(joint.mode.position))
        for joint, share in zip(found[1:], shares[1:], strict=True)
        if share > 1e-4
    ]
    density, modes = best.target.marginal, [best.mode]
    if rivals:
        modes = add_modes(density, modes, np.array(rivals))
    return best.target, _merged(density, modes)


def _merged(density: LogDensity, modes: list[LocalMode]) -> list[LocalMode]:
    """Modes with only a shallow dip between them as one, since each adds the cost of a gradient."""
    kept: list[LocalMode] = []
    for mode in modes:
        for index, other in enumerate(kept):
            path = np.linspace(other.position, mode.position, 7)
            dip = min(other.log_density, mode.log_density) - min(
                density(point)[0] for point in path
            )
            if dip < _SHALLOW_DIP:
                kept[index] = _covering(other, mode)
                break
        else:
            kept.append(mode)
    return kept


def _covering(first: LocalMode, second: LocalMode) -> LocalMode:
    """One normal with the mean, the covariance and the mass of the two."""
    one, other = laplace_shares([first, second])
    gap = second.position - first.position
    covariance = one * first.scale @ first.scale.T + other * second.scale @ second.scale.T
    scale = np.linalg.cholesky(covariance + one * other * np.outer(gap, gap))
    log_density = np.logaddexp(first.log_mass, second.log_mass) - np.log(np.diag(scale)).sum()
    return LocalMode(first.position + other * gap, float(log_density), scale)


def _optimise_jointly(hierarchy: Hierarchy, groups: np.ndarray) -> _JointMode | None:
    """Optimises, and renews the likelihoods' approximations where that ends."""
    design, scales = hierarchy.relations.design, hierarchy.scales
    gradient = np.linalg.lstsq(design, groups - groups.mean(axis=0))[0]
    residuals = groups - design @ gradient
    spread = np.hypot(residuals.std(axis=0), scales.spread)
    point = Point(residuals.mean(axis=0), spread, gradient, groups)
    for _ in range(_ROUNDS):
        target = hierarchy.around(point.groups)
        try:
            start = target.pack(point)
        except np.linalg.LinAlgError:  # One group's rival mode may be absurd for the others.
            return None
        position, _ = optimise(target.marginal, start, 1e-3)
        point = target.unpack(position)
    modes = add_modes(target.marginal, [], position[None])
    return _JointMode(target, modes[0]) if modes else None
