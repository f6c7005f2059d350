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

from bayesmort.compiler.density import CALL, SIGNATURE, LogDensity, Pointer, table_of
from bayesmort.compiler.native import Source, native_function
from bayesmort.inference.chains import RECORDED, OrbitStep, StepSize, named_statistics, run_chains
from bayesmort.inference.multimodal import SMOOTH, MultimodalPosterior
from bayesmort.inference.nuts import Chains
from bayesmort.inference.sampling import Tuning
from bayesmort.inference.settings import Job
from bayesmort.inference.transition import Nuts, transition_address, uniforms_needed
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
        short = replace(job, settings=replace(job.settings, draws=self._pilot_draws(job)))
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
        density, chains, draws = self.transform.density, job.settings.chains, job.settings.draws
        positions, records = (
            np.empty((chains, draws, density.size)),
            np.empty((chains, draws, RECORDED)),
        )
        mixture = self._with_wide_component()
        moves = Moves(density, self.value_only or density, mixture, self._jumps)

        def chain(row: int, rng: np.random.Generator) -> Iterator[int]:
            return moves.chain(tuning, rng, positions[row], records[row])

        run_chains(chain, chains, tuning.tune + draws, stage, job)
        return Chains(positions, named_statistics(records))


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
    """The iterations of a chain. `orbits` is as in `Nuts`."""

    def __init__(
        self,
        density: LogDensity,
        value_only: LogDensity,
        mixture: NormalMixture,
        jumps: int,
        orbits: bool = False,
    ) -> None:
        self._jumps = jumps
        self._density, self._value_only, self._mixture = density, value_only, mixture
        components = (fold(density, mixture, k) for k in range(len(mixture.weights)))
        self._nuts = [Nuts(one, _LENGTH, orbits=orbits) for one in components]
        parts = (mixture.centres, mixture.scales, np.linalg.inv(mixture.scales))
        self._arrays = [np.ascontiguousarray(part) for part in (*parts, mixture.log_constants())]
        self._addresses = native_function("hopping", _recipe).address, transition_address()

    def chain(
        self, tuning: Tuning, rng: np.random.Generator, positions: np.ndarray, records: np.ndarray
    ) -> Iterator[int]:
        """Fills the two arrays, and yields how many iterations it has just made."""
        (draws, size), orbits, target = positions.shape, self._nuts[0].orbits, tuning.target_accept
        position = (1.0 if orbits else 0.5) * rng.standard_normal(int(size))
        position[: self._mixture.size] = self._mixture.draw(1, rng, spread=0.5)[0]
        steps = OrbitStep(target) if orbits else StepSize(size, target)
        for _ in range(tuning.tune):
            steps.tune(self.iterate(position, steps.draws(1, rng), rng)[1][0, :-1])
            yield 1
        steps.settle()
        for first in range(0, draws, _BLOCK):
            sizes = steps.draws(min(_BLOCK, draws - first), rng)
            block = slice(first, first + _BLOCK)
            positions[block], records[block] = self.iterate(position, sizes, rng, tuning.min_depth)
            yield len(sizes)

    def iterate(
        self, position: np.ndarray, steps: list[float], rng: np.random.Generator, min_depth: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """An iteration for each step size: their positions and records. `position` moves along."""
        count, size, mixture = len(steps), len(position), self._mixture
        # A long trajectory keeps much of each coordinate's square, so a usual one follows it.
        depths = np.array([self._nuts[0].depth(step) for step in steps])
        depths[::2] = np.maximum(depths[::2], min_depth)
        positions, records = rng.normal(size=(count, size)), np.zeros((count, RECORDED))
        records[:, -1], proposals = steps, mixture.draw(count * self._jumps, rng)
        uniforms = rng.random((count, self._jumps + 1 + uniforms_needed(int(depths.max()))))
        tables = np.array([replace(one, min_depth=min_depth).table(0) for one in self._nuts])
        table = table_of(
            *(self._value_only.address, self._value_only.table, self._addresses[1], tables),
            *(count, len(tables), mixture.size, uniforms.shape[1]),
            *(*self._arrays, depths, proposals, uniforms),
            self._jumps,
        )
        arrays = (position, positions, records, table)
        CALL(self._addresses[0])(size, *(array.ctypes.data for array in arrays))
        for error in (*self._density.errors, *self._value_only.errors):
            raise error
        return positions, records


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

    def iterate(length: int, x: Pointer, out: Pointer, statistics: Pointer, data: Pointer) -> int:
        table, whole = carray(data, (16,), np.int64), np.int64(length)
        count, components, size, jumps = table[4], table[5], table[6], table[15]
        tables = carray(as_pointer(table[3]), (components, 5), np.int64)
        centres = carray(as_pointer(table[8]), (components, size), np.float64)
        scales = carray(as_pointer(table[9]), (components, size, size), np.float64)
        inverses = carray(as_pointer(table[10]), (components, size, size), np.float64)
        constants = carray(as_pointer(table[11]), (components,), np.float64)
        depths = carray(as_pointer(table[12]), (count,), np.int64)
        proposals = carray(as_pointer(table[13]), (count, jumps, size), np.float64)
        uniforms = carray(as_pointer(table[14]), (count, table[7]), np.float64)
        # Each row holds an iteration's momentum, until its position takes that place.
        rows, records = carray(out, (count, whole)), carray(statistics, (count, RECORDED))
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
                if call_density(
                    table[0], whole, trial.ctypes.data, gradient, value.ctypes.data, table[1]
                ):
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
            tables[k, 3] = depths[n]
            noise, record = uniforms[n, jumps + 1 :].ctypes.data, records[n].ctypes.data
            call_density(table[2], whole, moved.ctypes.data, noise, record, tables[k].ctypes.data)
            # The folded density is that ratio, times the component's weight and a standard normal.
            current = moved[1, 0] - constants[k]
            for i in range(size):
                current += 0.5 * trial[i] ** 2 - np.log(scales[k, i, i])
            for i in range(whole):
                x[i] = centres[k, i] if i < size else trial[i]
                for j in range(i + 1 if i < size else 0):
                    x[i] += scales[k, i, j] * trial[j]
                rows[n, i] = x[i]
        return 0 if work.size and moved.size else 3  # Keeps both alive until here.

    return iterate, SIGNATURE, None
