"""NUTS on a whitened field, in turn with Metropolis-Hastings moves of its few hyperparameters.

Whitening leaves the field nearly independent of the hyperparameters, so those can be proposed from
an approximation of their marginal posterior (Knorr-Held and Rue 2002) while z stays. NUTS then
needs no gradient in them, and so no factorisation within a trajectory.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from bayesmort.compiler.density import from_python
from bayesmort.inference.chains import INFOS, POSITIONS, Draws, Steps, run_in_processes
from bayesmort.inference.hierarchy import Hierarchy, Start
from bayesmort.inference.nuts import Chains, Tuning
from bayesmort.inference.sampling import Posterior
from bayesmort.inference.settings import Job
from bayesmort.inference.transition import Nuts
from bayesmort.inference.warp import NormalMixture
from bayesmort.inference.whitening import Transform
from bayesmort.util.weights import normalised

_TUNING, _LENGTH = Tuning(40, 0.65), 2.0
_FREEDOM, _STEP = 6, 0.8
_NEWTON_STEPS, _NUDGE = 8, 0.05
# The stretch is matched to the posterior so many standard deviations out.
_FAR = 4.0
# With fewer coordinates times draws, starting the processes costs more than they gain.
_WORTH_PROCESSES = 2e6


@dataclass(frozen=True)
class SplitStudent:
    """A multivariate Student's t distribution, with each coordinate stretched on either side.

    The likelihood of a log standard deviation levels off to the left, and a chain would stick in
    a tail that is longer than the proposal's (Geweke 1989).
    """

    centre: np.ndarray
    root: np.ndarray
    # Over (below or above the centre, coordinate).
    stretch: np.ndarray
    log_mass: float = 0.0

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        spread = np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM))
        shift = spread * self.root @ rng.normal(size=len(self.centre))
        return self.centre + shift * np.where(shift < 0, *self.stretch)

    def log_density(self, hyper: np.ndarray) -> float:
        stretch = np.where(hyper < self.centre, *self.stretch)
        white = np.linalg.solve(self.root, (hyper - self.centre) / stretch)
        kernel = -(_FREEDOM + len(white)) / 2 * np.log1p(white @ white / _FREEDOM)
        return float(kernel - np.log(stretch).sum() - np.linalg.slogdet(self.root)[1])


class Proposal:
    """A mixture with a part for each mode."""

    def __init__(self, parts: Sequence[SplitStudent]) -> None:
        masses = np.array([part.log_mass for part in parts])
        # The root gives a light mode more than its share, since Laplace's estimate is rough.
        self.parts, self.weights = parts, normalised(masses / 2)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return self.parts[rng.choice(len(self.parts), p=self.weights)].draw(rng)

    def anywhere(self, hyper: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """A candidate, and the log of its Hastings ratio."""
        candidate = self.draw(rng)
        return candidate, self.log_density(hyper) - self.log_density(candidate)

    def nearby(self, hyper: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """A random step frees a chain from any place that the mixture seldom reaches."""
        root = self.parts[rng.choice(len(self.parts), p=self.weights)].root
        return hyper + _STEP * root @ rng.normal(size=len(hyper)), 0.0

    def log_density(self, hyper: np.ndarray) -> float:
        return float(np.log(self.weights @ np.exp([one.log_density(hyper) for one in self.parts])))


def laplace(value: Callable[[np.ndarray], float], start: np.ndarray) -> SplitStudent:
    """Newton's method on a log density of the hyperparameters, by finite differences."""
    at, nudges = start, _NUDGE * np.eye(len(start))
    for _ in range(_NEWTON_STEPS):
        here = value(at)
        up, down = (np.array([value(at + sign * h) for h in nudges]) for sign in (1, -1))
        hessian = np.diag(up + down - 2 * here)
        for i, j in zip(*np.tril_indices(len(at), -1), strict=True):
            hessian[i, j] = value(at + nudges[i] + nudges[j]) - up[i] - up[j] + here
        curvatures, axes = np.linalg.eigh(-hessian / _NUDGE**2)
        root = axes / np.sqrt(np.maximum(np.abs(curvatures), 1.0))
        scores = root.T @ (up - down) / (2 * _NUDGE)
        step = root @ scores / max(1.0, np.abs(root @ scores).max())
        at = max((at + share * step for share in (1, 0.5, 0.2)), key=value)
        if np.abs(scores).max() < 0.3:
            break
    covariance = root @ root.T
    lines = covariance / np.sqrt(covariance.diagonal())[:, None]
    top, sides = value(at), (-_FAR * lines, _FAR * lines)
    falls = top - np.array([[value(at + line) for line in side] for side in sides])
    stretch = _FAR / np.sqrt(2 * np.clip(falls, 1.0, _FAR**2 / 2))
    return SplitStudent(at, root, stretch, top + np.linalg.slogdet(root)[1])


@dataclass(kw_only=True, eq=False)
class AlternatingPosterior(Posterior):
    """Its `transform` is a `Hierarchy` that can be pickled.

    Its positions are the hyperparameters alone, as the field is too large to be held twice.
    """

    proposal: Proposal
    tuning: Tuning = _TUNING

    @classmethod
    def of(cls, hierarchy: Hierarchy, proposal: Proposal) -> "AlternatingPosterior":
        return cls(transform=cast(Transform, hierarchy), proposal=proposal)

    @property
    def algorithm(self) -> str:
        return (
            "with bayesmort's own implementation, in whitened coordinates and in turn with "
            "Metropolis-Hastings moves of the standard deviations"
        )

    def for_laplace(self) -> Start:
        parts = self.proposal.parts
        roots = [part.stretch.mean(axis=0)[:, None] * part.root for part in parts]
        scales = np.array([np.linalg.cholesky(root @ root.T) for root in roots])
        mixture = NormalMixture(self.proposal.weights, np.array([p.centre for p in parts]), scales)
        return Start(cast(Hierarchy, self.transform), mixture)

    def learn(self, chains: Chains) -> None:
        """Adds a part at the place where a chain stayed longest."""
        places, stays = np.unique(chains.points, axis=0, return_counts=True)
        best = max(self.proposal.parts, key=lambda part: part.log_mass)
        added = replace(best, centre=places[stays.argmax()], log_mass=best.log_mass - 2)
        self.proposal = Proposal([*self.proposal.parts, added])

    def run(self, stage: str, tuning: Tuning, job: Job) -> Chains:
        hierarchy = cast(Hierarchy, self.transform)
        is_long = hierarchy.size * job.settings.chains * job.settings.draws > _WORTH_PROCESSES
        steps = Steps(tuning, job.settings.draws, hierarchy.size, orbits=True)
        chain = partial(_chain, hierarchy, self.proposal)
        return run_in_processes(chain, steps, job.settings.cores if is_long else 1, stage, job)


def _chain(
    hierarchy: Hierarchy, proposal: Proposal, steps: Steps, rng: np.random.Generator
) -> Iterator[Draws]:
    hyper = proposal.draw(rng)
    white = rng.normal(size=hierarchy.size)
    field = hierarchy.given(hyper)
    usual = Nuts(from_python(lambda z: field(z), hierarchy.size), _LENGTH, orbits=True)
    # A long trajectory keeps much of each coordinate's square, so a usual one follows it.
    longer = replace(usual, min_depth=steps.tuning.min_depth)
    while True:
        # A transition costs far less than a proposal, so there are two.
        white, first = longer.draw(white, steps.next(rng)[0], rng)
        white, second = usual.draw(white, steps.next(rng)[0], rng)
        here = field.value(white)
        for propose in (proposal.nearby, proposal.anywhere, proposal.anywhere):
            candidate, log_ratio = propose(hyper, rng)
            try:
                other = hierarchy.given(candidate)
            except np.linalg.LinAlgError:
                continue
            if np.log(rng.random()) < (there := other.value(white)) - here + log_ratio:
                hyper, field, here = candidate, other, there
        variables = hierarchy.variables(field.record(white)[None]) if steps.is_tuned else {}
        yield {POSITIONS: hyper[None], INFOS: second.joined(first), **variables}
