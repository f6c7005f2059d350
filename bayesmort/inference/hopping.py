"""NUTS within one component of a normal mixture, and jumps that are proposed from the whole of it.

`warp` costs a gradient for each component in every step. Here a step costs one, so the mixture can
afford to be a good one. An iteration has three moves, each of which keeps the posterior:

1. The leading coordinates jump to fresh draws from the mixture, by Metropolis and Hastings's rule.
2. A component is drawn in proportion to its density there.
3. NUTS moves all coordinates, on that component's term of the folded density.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bayesmort.compiler.density import CALL, SIGNATURE, LogDensity, Pointer, table_layout, table_of
from bayesmort.compiler.native import Source, native_function
from bayesmort.inference.chains import INFOS, POSITIONS, Draws, Steps, run_on_threads
from bayesmort.inference.multimodal import SMOOTH, MultimodalPosterior
from bayesmort.inference.nuts import Chains, Tuning
from bayesmort.inference.settings import Job
from bayesmort.inference.transition import (
    INFO,
    NUTS_TABLE,
    Nuts,
    transition_address,
    uniforms_needed,
)
from bayesmort.inference.warp import NormalMixture, fold, scale_of

# The least length of a trajectory; trees double, so they come out at up to twice this.
_LENGTH = 2.0
# Only the step size is tuned, and a step that is too long for some place is halved there.
_TUNING = Tuning(40, 0.8)
_PILOTS, _PILOT_DRAWS, _SHORT_PILOT_DRAWS = 2, 250, 125
_FEW_JUMPS = 3
_MOST_POINTS, _EM_STEPS = 2500, 4
_WIDE_WEIGHT, _WIDENING = 0.1, 1.4
# Iterations in one call of the compiled code.
_BLOCK = 50
_TABLE = table_layout(
    *("density", "data", "transition"),
    *("count", "components", "size", "jumps", "uniforms_each"),
    *("centres", "scales", "inverses", "constants", "nuts", "depths", "proposals", "uniforms"),
)


@dataclass(kw_only=True, eq=False)
class HoppingPosterior(MultimodalPosterior):
    """For a density that is too dear to be evaluated at every mode in every step."""

    tuning: Tuning = _TUNING

    most_modes: ClassVar[int] = 12
    # The components that the mixture gains from each run.
    splits: ClassVar[int] = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        self._seen = np.empty((0, self.mixture.size))

    @property
    def algorithm(self) -> str:
        return (
            "with bayesmort's own implementation, in whitened coordinates, after a multi-start "
            "search for modes and with Metropolis-Hastings jumps between them"
        )

    def explore(self, job: Job) -> Tuning:
        self.mixture = self._evened()
        short = job.with_draws(self._pilot_draws(job))
        for _ in range(_PILOTS):
            self.learn(self.run("Exploring", self.tuning, short))
        return self.tuning

    def _pilot_draws(self, job: Job) -> int:
        return _PILOT_DRAWS

    @property
    def _jumps(self) -> int:
        """In each iteration."""
        return 4

    def learn(self, chains: Chains) -> None:
        """Refits the mixture to all draws so far, with more components."""
        self._seen = np.vstack([self._seen, chains.points[:, : self.mixture.size]])
        points = self._seen[:: math.ceil(len(self._seen) / _MOST_POINTS)]
        for _ in range(self.splits):
            self.mixture = self.mixture.refitted(points, _EM_STEPS).split(points, _EM_STEPS)

    def _with_wide_component(self) -> NormalMixture:
        """A chain would stay long at any place that the fitted components leave out."""
        mixture = self.mixture
        if not len(self._seen):
            return mixture
        centre = self._seen.mean(axis=0)
        scale = scale_of(np.atleast_2d(np.cov(self._seen.T)))
        return NormalMixture(
            np.append((1 - _WIDE_WEIGHT) * mixture.weights, _WIDE_WEIGHT),
            np.vstack([mixture.centres, centre]),
            np.vstack([mixture.scales, _WIDENING * scale[None]]),
        )

    def run(self, stage: str, tuning: Tuning, job: Job) -> Chains:
        density = self.transform.density
        moves = Moves(density, self.value_only or density, self._with_wide_component(), self._jumps)
        steps = Steps(tuning, job.settings.draws, density.size, orbits=False)
        return run_on_threads([moves.chain] * job.settings.chains, steps, stage, job)


@dataclass(kw_only=True, eq=False)
class SurveyedPosterior(HoppingPosterior):
    """For a few parameters, whose `roughness` tells how much effort they need."""

    @classmethod
    def _tuning_for(cls, roughness: float) -> Tuning:
        return _TUNING

    def explore(self, job: Job) -> Tuning:
        return self.tuning if self._is_smooth else super().explore(job)

    def _pilot_draws(self, job: Job) -> int:
        return _SHORT_PILOT_DRAWS

    @property
    def _jumps(self) -> int:
        return 1 if self._is_smooth else _FEW_JUMPS

    @property
    def _is_smooth(self) -> bool:
        return self.roughness < SMOOTH / 2 and len(self.mixture.weights) == 1


class Moves:
    """The iterations of a chain, which are compiled. Each makes so many `jumps`."""

    def __init__(
        self, density: LogDensity, value_only: LogDensity, mixture: NormalMixture, jumps: int
    ) -> None:
        self._density, self._value_only, self._mixture = density, value_only, mixture
        self._jumps = jumps
        self._folded = [fold(density, mixture, k) for k in range(len(mixture.weights))]
        parts = (mixture.centres, mixture.scales, np.linalg.inv(mixture.scales))
        self._arrays = [np.ascontiguousarray(part) for part in (*parts, mixture.log_constants())]
        self._iterate = CALL(native_function("hopping", _recipe).address)
        self._transition = transition_address()

    def chain(self, steps: Steps, rng: np.random.Generator) -> Iterator[Draws]:
        size, mixture, jumps = self._density.size, self._mixture, self._jumps
        position = (1.0 if steps.orbits else 0.5) * rng.standard_normal(int(size))
        position[: mixture.size] = mixture.draw(1, rng, spread=0.5)[0]
        while True:
            sizes = steps.next(rng, _BLOCK)
            count = len(sizes)
            infos = np.zeros(count, INFO)
            infos["step_size"] = sizes
            usual = Nuts(self._density, _LENGTH, orbits=steps.orbits)
            longer = replace(usual, min_depth=steps.tuning.min_depth * steps.is_tuned)
            # A long trajectory keeps much of each coordinate's square, so a usual one follows it.
            depths = np.array([(longer, usual)[n % 2].depth(h) for n, h in enumerate(sizes)])
            nuts_tables = np.array([replace(longer, density=one).table(0) for one in self._folded])
            # Each row holds an iteration's momentum, until its position takes that place.
            rows = rng.normal(size=(count, size))
            proposals = mixture.draw(count * jumps, rng)
            uniforms = rng.random((count, jumps + 1 + uniforms_needed(int(depths.max()))))
            table = table_of(
                *(self._value_only, self._transition),
                *(count, len(self._folded), mixture.size, jumps, uniforms.shape[1]),
                *(*self._arrays, nuts_tables, depths, proposals, uniforms),
            )
            self._iterate(size, *(array.ctypes.data for array in (position, rows, infos, table)))
            self._density.raise_errors()
            self._value_only.raise_errors()
            yield {POSITIONS: rows, INFOS: infos}


def _recipe() -> Source:
    from numba import carray, njit

    from bayesmort.compiler.pointers import as_pointer, call_density

    @njit(error_model="numpy", fastmath={"reassoc", "contract"}, _nrt=False)
    def mixture_terms(
        x: np.ndarray,
        centres: np.ndarray,
        inverses: np.ndarray,
        constants: np.ndarray,
        standard: np.ndarray,
        shares: np.ndarray,
    ) -> float:
        """The mixture's log density. Sets x in each component's coordinates, and their shares."""
        top, total = -np.inf, 0.0
        for k in range(len(centres)):
            shares[k] = constants[k]
            for i in range(centres.shape[1]):
                value = 0.0
                for j in range(i + 1):
                    value += inverses[k, i, j] * (x[j] - centres[k, j])
                standard[k, i] = value
                shares[k] -= 0.5 * value**2
            top = max(top, shares[k])
        for k in range(len(centres)):
            shares[k] = np.exp(shares[k] - top)
            total += shares[k]
        for k in range(len(centres)):
            shares[k] /= total
        return top + np.log(total)

    def iterate(length: int, x: Pointer, out: Pointer, told: Pointer, data: Pointer) -> int:
        table = carray(data, 1, _TABLE)[0]
        whole = np.int64(length)
        count, components, size, jumps = table.count, table.components, table.size, table.jumps
        nuts_tables = carray(as_pointer(table.nuts), components, NUTS_TABLE)
        centres = carray(as_pointer(table.centres), (components, size), np.float64)
        scales = carray(as_pointer(table.scales), (components, size, size), np.float64)
        inverses = carray(as_pointer(table.inverses), (components, size, size), np.float64)
        constants = carray(as_pointer(table.constants), components, np.float64)
        depths = carray(as_pointer(table.depths), count, np.int64)
        proposals = carray(as_pointer(table.proposals), (count, jumps, size), np.float64)
        uniforms = carray(as_pointer(table.uniforms), (count, table.uniforms_each), np.float64)
        rows = carray(out, (count, whole))
        infos = carray(as_pointer(told), count, INFO)
        moved, work = np.zeros((2, whole)), np.zeros((2, whole))
        standard, shares = np.zeros((components, size)), np.zeros(components)
        trial, gradient, value = moved[0], work[0].ctypes.data, work[1]
        # The log of the posterior's density over the mixture's, at x.
        current = -np.inf
        for n in range(count):
            for i in range(whole):
                trial[i], moved[1, i] = x[i], rows[n, i]
            for jump in range(0 if n else -1, jumps):
                for i in range(size if jump >= 0 else 0):
                    trial[i] = proposals[n, jump, i]
                at = trial.ctypes.data
                if call_density(table.density, whole, at, gradient, value.ctypes.data, table.data):
                    continue
                ratio = value[0] - mixture_terms(
                    trial, centres, inverses, constants, standard, shares
                )
                if jump < 0 or np.log(uniforms[n, jump]) < ratio - current:
                    current = ratio
                    for i in range(size):
                        x[i] = trial[i]
            mixture_terms(carray(x, (size,)), centres, inverses, constants, standard, shares)
            k, left = 0, uniforms[n, jumps] - shares[0]
            while left > 0 and k < components - 1:
                k += 1
                left -= shares[k]
            for i in range(size):
                trial[i] = standard[k, i]
            nuts_tables[k].most_depth = depths[n]
            noise, info = uniforms[n, jumps + 1 :].ctypes.data, infos[n:].ctypes.data
            nuts = nuts_tables[k:].ctypes.data
            call_density(table.transition, whole, moved.ctypes.data, noise, info, nuts)
            # The folded density is that ratio, times the component's weight and a standard normal.
            current = infos[n].lp - constants[k]
            for i in range(size):
                current += 0.5 * trial[i] ** 2 - np.log(scales[k, i, i])
            for i in range(whole):
                x[i] = centres[k, i] if i < size else trial[i]
                for j in range(i + 1 if i < size else 0):
                    x[i] += scales[k, i, j] * trial[j]
                rows[n, i] = x[i]
        return 0 if work.size and moved.size else 3  # Keeps both alive until here.

    return iterate, SIGNATURE, None
