"""Local maximisation of a compiled density, and its curvature there.

BFGS is compiled because a gradient costs less than one step of SciPy's optimisers does, and
because compiled climbs release the interpreter and so run on all cores.
"""

import ctypes
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from bayesmort.inference.compiled.density import Density
from bayesmort.inference.compiled.native import native_function

_LONGEST_STEP = 1.0  # Coordinates are scaled so that one unit is a large change.
_MOST_STEPS = 600
_CALL = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_int64] * 4, ctypes.c_double)


def climb(density: Density, start: np.ndarray, tolerance: float = 1e-6) -> tuple[np.ndarray, float]:
    """The local maximum reached from `start`, and the log density there."""
    position = np.array(start, dtype=float)
    function = _CALL(native_function("bfgs", _recipe).address)
    table = density.table.ctypes.data
    return position, function(density.address, table, density.size, position.ctypes.data, tolerance)


def climb_all(
    density: Density, starts: np.ndarray, cores: int, tolerance: float = 1e-6
) -> tuple[np.ndarray, np.ndarray]:
    """The maxima from each row of `starts` and their heights, highest first."""
    with ThreadPoolExecutor(cores) as pool:
        peaks = list(pool.map(lambda start: climb(density, start, tolerance), starts))
    peaks.sort(key=lambda peak: -peak[1])
    return np.array([peak[0] for peak in peaks]), np.array([peak[1] for peak in peaks])


def curvature(density: Density, position: np.ndarray, step: float = 1e-5) -> np.ndarray:
    """Minus the Hessian, from central differences of the exact gradient."""
    shifts = step * np.eye(density.size)
    rows = np.array([density(position - h)[1] - density(position + h)[1] for h in shifts])
    return (rows + rows.T) / (4 * step)


def _recipe() -> tuple[Any, str, None]:
    from numba import carray

    from bayesmort.inference.compiled.pointers import as_pointer, call_density

    def bfgs(density: int, table: int, size: int, start: int, tolerance: float) -> float:
        position = carray(as_pointer(start), (size,), np.float64)
        work = np.zeros((size + 6, size))
        gradient, trial, trial_gradient, direction = work[0], work[1], work[2], work[3]
        mapped, value, inverse = work[4], work[5], work[6:]
        out = value.ctypes.data
        if call_density(density, size, start, gradient.ctypes.data, out, table):
            return -np.inf
        height, fresh, small_steps = value[0], True, 0
        for _ in range(_MOST_STEPS):
            slope, longest = 0.0, 1e-300
            for i in range(size):
                direction[i] = gradient[i] if fresh else 0.0
                for j in range(0 if fresh else size):
                    direction[i] += inverse[i, j] * gradient[j]
                slope += direction[i] * gradient[i]
                longest = max(longest, abs(direction[i]))
            length, accepted = min(1.0, (0.1 if fresh else 1.0) * _LONGEST_STEP / longest), False
            while slope > 0 and length * longest > 1e-11 and not accepted:
                for i in range(size):
                    trial[i] = position[i] + length * direction[i]
                at, slope_at = trial.ctypes.data, trial_gradient.ctypes.data
                failed = call_density(density, size, at, slope_at, out, table)
                accepted = failed == 0 and value[0] >= height + 1e-4 * length * slope
                if not accepted:
                    length *= 0.3
            if not accepted:
                if fresh:
                    break
                fresh = True  # The curvature estimate has gone stale.
                continue

            small_steps = small_steps + 1 if value[0] - height < tolerance else 0
            height, bend, change = value[0], 0.0, 0.0
            for i in range(size):
                # From here on `direction` is the step and `gradient` the fall in the gradient.
                position[i] = trial[i]
                direction[i] *= length
                gradient[i] -= trial_gradient[i]
                bend += direction[i] * gradient[i]
                change += gradient[i] ** 2
            if bend > 1e-14:
                weight = 1.0
                for i in range(size):
                    mapped[i] = 0.0
                    for j in range(size):
                        if fresh:
                            # Too large an estimate is corrected quickly, too small a one slowly.
                            inverse[i, j] = max(bend / change, 1e-2) if i == j else 0.0
                        mapped[i] += inverse[i, j] * gradient[j]
                    weight += mapped[i] * gradient[i] / bend
                for i in range(size):
                    for j in range(size):
                        cross = mapped[i] * direction[j] + mapped[j] * direction[i]
                        inverse[i, j] += (weight * direction[i] * direction[j] - cross) / bend
                fresh = False
            elif not fresh:
                for i in range(size):
                    for j in range(size):
                        inverse[i, j] *= 2.0  # Convex ground: stride out.
            for i in range(size):
                gradient[i] = trial_gradient[i]
            if small_steps >= 4:
                break
        return height

    return bfgs, "float64(int64, int64, int64, int64, float64)", None
