"""NUTS on a whitened field, in turn with Metropolis-Hastings moves of its few hyperparameters.

Whitening leaves the field nearly independent of the hyperparameters, so those can be proposed from
an approximation of their marginal posterior (Knorr-Held and Rue 2002) while z stays. NUTS then
needs no gradient in them, and so no factorisation within a trajectory.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from bayesmort.compiler.density import from_python
from bayesmort.inference.chains import INFOS, POSITIONS, Draws, Steps, run_in_processes
from bayesmort.inference.hierarchy import Hierarchy, Start
from bayesmort.inference.nuts import Chains, Tuning
from bayesmort.inference.sampling import Posterior
from bayesmort.inference.settings import Job
from bayesmort.inference.transition import Nuts, NutsInfo
from bayesmort.inference.warp import NormalMixture
from bayesmort.inference.whitening import Transform
from bayesmort.util.threads import in_threads
from bayesmort.util.weights import normalised

type LogMarginal = Callable[[np.ndarray], float]

_TUNING, _LENGTH = Tuning(40, 0.65), 2.0
# This scale brings Student's distribution nearest to the normal.
_FREEDOM, _SCALE = 6, 0.91
# Over the root of their number, it is the best random step (Roberts, Gelman and Gilks 1997).
_STEP = 2.4
# While a chain tunes, it finds how many proposals give so many moves in an iteration.
_MOVES, _EASY_MOVES, _MOST_PROPOSALS = 1.0, 0.35, 6
_NEARBY_SHARE = 0.3
_NEWTON_STEPS, _FULL_STEPS, _NUDGE = 10, 4, 0.05
# These shares of a Newton step are tried.
_SHARES = (1, 0.5, 0.2, 0.05)
# The search stops within so many standard deviations of the mode.
_NEAR = 0.5
# The stretch is matched to the posterior so many standard deviations out.
_FAR = 4.0
# A skewed posterior is also short on its other side, where the stretch is never below 1.
_SKEW_TO_MEAN = 0.8
# With fewer coordinates times draws, starting the processes costs more than they gain.
_WORTH_PROCESSES = 2e6
# Python's own work in an iteration is like that for so many coordinates.
_OVERHEAD = 400


@dataclass(frozen=True)
class SplitStudent:
    """Independent Student's t variables, correlated by `root` and then stretched on either side.

    The likelihood of a log standard deviation levels off to the left, and a chain would stick in
    a tail that is longer than the proposal's (Geweke 1989). Among many coordinates, those of a
    multivariate t have too short tails.
    """

    centre: np.ndarray
    root: np.ndarray
    # Over (below or above the centre, coordinate).
    stretch: np.ndarray
    log_mass: float = 0.0

    @property
    def mean(self) -> np.ndarray:
        """Roughly that of the posterior that it was matched to."""
        below, above = self.stretch
        return self.centre + np.linalg.norm(self.root, axis=1) * (above - below) * _SKEW_TO_MEAN

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        shift = _SCALE * self.root @ rng.standard_t(_FREEDOM, len(self.centre))
        return self.centre + shift * np.where(shift < 0, *self.stretch)

    def log_density(self, hyper: np.ndarray) -> float:
        inverse, log_determinant = self._whitening
        stretch = np.where(hyper < self.centre, *self.stretch)
        white = inverse @ ((hyper - self.centre) / stretch)
        kernel = -(_FREEDOM + 1) / 2 * np.log1p(white**2 / _FREEDOM).sum()
        return float(kernel - np.log(stretch).sum() - log_determinant)

    @cached_property
    def _whitening(self) -> tuple[np.ndarray, float]:
        return np.linalg.inv(_SCALE * self.root), np.linalg.slogdet(self.root)[1]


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
        return hyper + _STEP / max(len(hyper), 1) ** 0.5 * root @ rng.normal(size=len(hyper)), 0.0

    def log_density(self, hyper: np.ndarray) -> float:
        return float(np.log(self.weights @ np.exp([one.log_density(hyper) for one in self.parts])))


def nearly_optimal(value: LogMarginal, start: np.ndarray) -> np.ndarray:
    """Newton's method with only the Hessian's diagonal, whose cost is linear in their number."""
    at = start
    for _ in range(_NEWTON_STEPS if len(at) else 0):
        at, _, score = _newton_step(value, at, is_diagonal=True)
        if score < _NEAR:
            break
    return at


def laplace(value: LogMarginal, start: np.ndarray) -> SplitStudent:
    """Newton's method on a log density of the hyperparameters, by finite differences."""
    at = nearly_optimal(value, start)
    for _ in range(_FULL_STEPS):
        at, root, score = _newton_step(value, at, is_diagonal=False)
        if score < _NEAR:
            break
    covariance = root @ root.T
    sd = np.sqrt(covariance.diagonal())[:, None]
    lines = covariance / sd
    # The symmetric root of the correlations keeps each long tail along one hyperparameter.
    axes, sizes, _ = np.linalg.svd(root / sd)
    root = sd * (axes * sizes) @ axes.T
    top = value(at)
    falls = top - np.array([_values(value, at + sign * _FAR * lines) for sign in (-1, 1)])
    stretch = _FAR / np.sqrt(2 * np.clip(falls, 1.0, _FAR**2 / 2))
    return SplitStudent(at, root, stretch, top + np.linalg.slogdet(root)[1])


def _newton_step(
    value: LogMarginal, at: np.ndarray, is_diagonal: bool
) -> tuple[np.ndarray, np.ndarray, float]:
    """The next point, a root of the covariance, and the largest standardised gradient."""
    nudges = _NUDGE * np.eye(len(at))
    here = value(at)
    up = _values(value, at + nudges)
    down = _values(value, at - nudges)
    hessian = np.diag(up + down - 2 * here)
    if not is_diagonal:
        i, j = np.tril_indices(len(at), -1)
        hessian[i, j] = _values(value, at + nudges[i] + nudges[j]) - up[i] - up[j] + here
    if not np.isfinite(hessian).all():
        return at, nudges, 0.0
    precisions, axes = np.linalg.eigh(-hessian / _NUDGE**2)
    root = axes / np.sqrt(np.maximum(np.abs(precisions), 1.0))
    scores = root.T @ (up - down) / (2 * _NUDGE)
    step = root @ scores
    step = np.clip(step, -1, 1) if is_diagonal else step / np.abs(step).max(initial=1.0)
    tried = at + np.outer(_SHARES, step)
    return tried[_values(value, tried).argmax()], root, np.abs(scores).max(initial=0.0)


def _values(value: LogMarginal, points: np.ndarray) -> np.ndarray:
    return np.array(list(in_threads(value, points)))


@dataclass(kw_only=True, eq=False)
class AlternatingPosterior(Posterior):
    """Its `transform` is a `Hierarchy` that can be pickled.

    Its positions are the hyperparameters alone, as the field is too large to be held twice.
    With few coefficients and hyperparameters it `is_easy`, and a first run does less for each draw.
    """

    proposal: Proposal
    tuning: Tuning = _TUNING
    is_easy: bool = False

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
        mixture = NormalMixture(self.proposal.weights, np.array([p.mean for p in parts]), scales)
        return Start(cast(Hierarchy, self.transform), mixture, is_costly=True)

    def learn(self, chains: Chains) -> None:
        """Adds a part at the place where a chain stayed longest."""
        places, stays = np.unique(chains.points, axis=0, return_counts=True)
        best = max(self.proposal.parts, key=lambda part: part.log_mass)
        added = replace(best, centre=places[stays.argmax()], log_mass=best.log_mass - 2)
        self.proposal = Proposal([*self.proposal.parts, added])

    def run(self, stage: str, tuning: Tuning, job: Job) -> Chains:
        hierarchy = cast(Hierarchy, self.transform)
        work = (hierarchy.size + _OVERHEAD) * job.settings.chains * job.settings.draws
        steps = Steps(tuning, job.settings.draws, hierarchy.size, orbits=True)
        cores = job.settings.cores if work > _WORTH_PROCESSES else 1
        # A run that follows a poor one moves more often.
        moves = 2 * _MOVES if tuning != _TUNING else _EASY_MOVES if self.is_easy else _MOVES
        chain = partial(_chain, hierarchy, self.proposal, moves)
        return run_in_processes(chain, steps, cores, stage, job)


def _chain(
    hierarchy: Hierarchy, proposal: Proposal, moves: float, steps: Steps, rng: np.random.Generator
) -> Iterator[Draws]:
    hyper = proposal.draw(rng)
    white = rng.normal(size=hierarchy.size)
    field = hierarchy.given(hyper)
    usual = Nuts(from_python(lambda z: field(z), hierarchy.size), _LENGTH, orbits=True)
    # A long trajectory keeps much of each coordinate's square, so a usual one follows it.
    longer = replace(usual, min_depth=steps.tuning.min_depth)
    tried, accepted = 0, 0
    while True:
        infos = []
        # In a large field, a transition costs far less than a proposal.
        for nuts in (longer, usual) if moves >= _MOVES else (longer,):
            white, info = nuts.draw(white, steps.next(rng)[0], rng)
            infos.append(info)
        here = info.lp
        count = min(moves * (tried + 1) / (accepted + 0.5), _MOST_PROPOSALS)
        is_nearby = [True] * (rng.random() < _NEARBY_SHARE) + [False] * int(count + rng.random())
        for nearby in is_nearby:
            candidate, log_ratio = (proposal.nearby if nearby else proposal.anywhere)(hyper, rng)
            is_counted = not (nearby or steps.is_tuned)
            tried += is_counted
            try:
                other = hierarchy.given(candidate)
            except np.linalg.LinAlgError:
                continue
            if np.log(rng.random()) < (there := other.value(white)) - here + log_ratio:
                hyper, field, here = candidate, other, there
                accepted += is_counted
        variables = hierarchy.variables(field.record(white)[None]) if steps.is_tuned else {}
        yield {POSITIONS: hyper[None], INFOS: NutsInfo.joined(*infos[::-1]), **variables}
