"""One NUTS transition, for chains that also jump between modes, which nutpie's cannot.

It is multinomial NUTS (Betancourt 2017) with the idea of WALNUTS (Bou-Rabee et al. 2025): a
leapfrog step that changes the energy too much is halved, up to eight times. One stiff place then
does not shorten every step. A trajectory diverges if a step still fails, or if its errors add up.

For a density that is nearly standard normal, the steps can follow that normal's orbit exactly, and
leave only the rest to the gradient (Shahbaba et al. 2014). They then need not shrink as the number
of coordinates grows.
"""

import math
from dataclasses import dataclass

import numpy as np

from bayesmort.compiler.density import CALL, SIGNATURE, LogDensity, Pointer, table_of
from bayesmort.compiler.native import Source, native_function

_MOST_ENERGY_CHANGE, _MOST_HALVINGS = 1.5, 8
# Each step's error is bounded, so a trajectory could never reach the usual threshold of 1,000.
_DIVERGENT = 15.0
MOST_DEPTH = 7
# The rows of a state. The last two hold one number each, as a row may have no room for more.
_AT, _MOMENTUM, _GRADIENT, _LOG_DENSITY, _ENERGY = range(5)
STATISTICS = ("diverging", "energy", "tree_depth", "n_steps", "acceptance_rate")


@dataclass(frozen=True)
class Nuts:
    """A tree stops growing once it is `length` long. No U-turn ends it earlier if `full_trees`.

    A tree has at least `min_depth` doublings, whatever its length and its U-turns.
    With `orbits`, the steps follow the orbit of a standard normal in place of a straight line.
    """

    density: LogDensity
    length: float
    full_trees: bool = False
    orbits: bool = False
    min_depth: int = 0

    def draw(
        self, position: np.ndarray, step: float, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The next position, and the transition's `STATISTICS`."""
        density, statistics = self.density, np.zeros(len(STATISTICS) + 1)
        moved, depth = np.array([position, rng.normal(size=density.size)]), self.depth(step)
        statistics[-1], table = step, self.table(depth)
        arrays = (moved, rng.random(uniforms_needed(depth)), statistics, table)
        CALL(transition_address())(density.size, *(array.ctypes.data for array in arrays))
        return moved[0], statistics[:-1]

    def depth(self, step: float) -> int:
        by_length = min(math.ceil(math.log2(self.length / step + 1)), MOST_DEPTH)
        return max(by_length, self.min_depth)

    def table(self, depth: int) -> np.ndarray:
        least = depth if self.full_trees else self.min_depth
        return table_of(self.density.address, self.density.table, least, depth, self.orbits)


def uniforms_needed(depth: int) -> int:
    return 2**depth + 2 * depth


def transition_address() -> int:
    """Of a C function with a density's signature, so that compiled code can call it too.

    It takes the size; the position and the momentum; the uniform numbers; room for the
    `STATISTICS`, followed by the step size; and `Nuts.table`. It moves the position, and leaves the
    log density there in the momentum's first place.
    """
    return native_function("transition", _recipe).address


def _recipe() -> Source:
    from numba import carray, njit

    from bayesmort.compiler.pointers import call_density

    kernel = njit(error_model="numpy", fastmath={"reassoc", "contract"}, _nrt=False)

    @kernel
    def copy(source: np.ndarray, target: np.ndarray) -> None:
        for i in range(source.size):
            target[i] = source[i]

    @kernel
    def leap(
        call: np.ndarray, start: np.ndarray, end: np.ndarray, step: float, count: int
    ) -> float:
        """Takes `count` steps, and returns how far the energy moved."""
        for row in range(len(start)):
            copy(start[row], end[row])
        at, momentum, gradient = end[_AT], end[_MOMENTUM], end[_GRADIENT]
        orbits = call[3]
        cos, sin = (np.cos(step), np.sin(step)) if orbits else (1.0, step)
        for _ in range(count):
            for i in range(at.size):
                speed = momentum[i] + 0.5 * step * (gradient[i] + orbits * at[i])
                at[i], momentum[i] = cos * at[i] + sin * speed, cos * speed - orbits * sin * at[i]
            call[2] += 1
            out = end[_LOG_DENSITY].ctypes.data
            if call_density(call[0], at.size, at.ctypes.data, gradient.ctypes.data, out, call[1]):
                end[_ENERGY, 0] = np.inf
                return np.inf
            kinetic = 0.0
            for i in range(at.size):
                momentum[i] += 0.5 * step * (gradient[i] + orbits * at[i])
                kinetic += 0.5 * momentum[i] ** 2
            end[_ENERGY, 0] = kinetic - end[_LOG_DENSITY, 0]
        return abs(end[_ENERGY, 0] - start[_ENERGY, 0])

    @kernel
    def turned(total: np.ndarray, first: np.ndarray, last: np.ndarray, before: np.ndarray) -> bool:
        """Whether the stretch whose momenta add up to `total - before` has turned round."""
        one = other = 0.0
        for i in range(total.size):
            middle = total[i] - before[i] - 0.5 * (first[i] + last[i])
            one, other = one + middle * first[i], other + middle * last[i]
        return one <= 0 or other <= 0

    def transition(length: int, moved: Pointer, noise: Pointer, out: Pointer, data: Pointer) -> int:
        address, table, least, most, orbits = carray(data, (5,), np.int64)
        size, h = np.int64(length), out[len(STATISTICS)]
        given, uniforms, statistics = carray(moved, (2, size)), noise, out
        # The tree's two ends, then two states to try steps in.
        states, vectors = np.zeros((4, _ENERGY + 1, size)), np.zeros((4 + 2 * most, size))
        trial, back = states[2], states[3]
        total, subtotal, candidate, zeros = vectors[0], vectors[1], vectors[2], vectors[3]
        # For each open subtree: its first momentum, and the sum of those before it.
        firsts, befores = vectors[4 : 4 + most], vectors[4 + most :]
        call = np.zeros(4, np.int64)
        call[0], call[1], call[3] = address, table, orbits
        copy(given[0], trial[_AT])
        copy(given[1], trial[_MOMENTUM])
        copy(given[1], total)
        leap(call, trial, states[0], 0.0, 1)
        leap(call, states[0], states[1], 0.0, 0)
        first_energy = energy = candidate_energy = states[0, _ENERGY, 0]
        weight, accepted, steps, used, depth = 0.0, 0.0, 0, 0, 0
        diverged = stopped = not np.isfinite(first_energy)
        given[1, 0] = candidate_value = -np.inf if diverged else states[0, _LOG_DENSITY, 0]
        while depth < most and not stopped:
            side, used = int(uniforms[used] < 0.5), used + 1
            end, step, subweight, open_trees = states[side], h * (2 * side - 1), -np.inf, 0
            copy(zeros, subtotal)
            for index in range(2**depth):
                steps, count = steps + 1, 1
                while not leap(call, end, trial, step / count, count) < _MOST_ENERGY_CHANGE:
                    count *= 2
                    if count > 2**_MOST_HALVINGS:
                        diverged = True
                        break
                gain = first_energy - trial[_ENERGY, 0]
                stopped = diverged = diverged or gain < -_DIVERGENT
                # The way back has to need the same halvings, or the step cannot be reversed.
                fewer = count // 2
                while fewer and not stopped:
                    change = leap(call, trial, back, -step / fewer, fewer)
                    stopped, fewer = change < _MOST_ENERGY_CHANGE, fewer // 2
                if stopped:
                    break
                leap(call, trial, end, 0.0, 0)
                accepted += min(1.0, np.exp(gain)) if count == 1 else 0.0
                subweight, used = np.logaddexp(subweight, gain), used + 1
                if uniforms[used - 1] < np.exp(gain - subweight):
                    copy(end[_AT], candidate)
                    candidate_energy, candidate_value = end[_ENERGY, 0], end[_LOG_DENSITY, 0]
                if index % 2 == 0:
                    copy(end[_MOMENTUM], firsts[open_trees])
                    copy(subtotal, befores[open_trees])
                    open_trees += 1
                for i in range(size):
                    subtotal[i] += end[_MOMENTUM, i]
                # Each trailing 1 of the index closes a subtree. The largest stays open.
                level = 0
                while (index >> level) & 1:
                    open_trees, level = open_trees - (level > 0), level + 1
                    first, before = firsts[open_trees - 1], befores[open_trees - 1]
                    stopped |= level >= least and turned(subtotal, first, end[_MOMENTUM], before)
                if stopped:
                    break
            if stopped:
                break
            if uniforms[used] < np.exp(subweight - weight):
                copy(candidate, given[0])
                energy, given[1, 0] = candidate_energy, candidate_value
            weight, used, depth = np.logaddexp(weight, subweight), used + 1, depth + 1
            for i in range(size):
                total[i] += subtotal[i]
            ends = states[0, _MOMENTUM], states[1, _MOMENTUM]
            stopped = depth >= least and turned(total, ends[0], ends[1], zeros)
        statistics[0], statistics[1], statistics[2] = diverged, energy, depth
        statistics[3], statistics[4] = call[2] - 1, accepted / max(steps, 1)
        return 0

    return transition, SIGNATURE, None
