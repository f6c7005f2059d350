"""The log-likelihood of every year at once, with its gradient, as one C function.

Three of the law's formulas are recorded and compiled to vector code: the parameters from their
coordinates, one age step, and one term of the likelihood. The sums over age that join them are
the same for all laws, and are compiled once.
"""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from bayesmort.arrays import numpy_namespace
from bayesmort.errors import DataError
from bayesmort.inference.density import SIGNATURE
from bayesmort.inference.native import native_function
from bayesmort.inference.trend_symbols import as_symbols, gradient, inputs, symbol_namespace
from bayesmort.inference.trend_vector import LANES, VectorFunction, compile_vector, padded
from bayesmort.models.forms import DensityLaw
from bayesmort.models.grid import Grid
from bayesmort.models.law import Law
from bayesmort.models.likelihoods import FLOOR, Observations
from bayesmort.models.schedule import expectation, likelihood_of, log_terms
from bayesmort.models.trend_scales import Scale, log_prior

_CALL = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
_DIFFERENCE = 1e-6
# Less changes no likelihood, but its gamma functions cancel to noise that a search would climb.
_LEAST_OVERDISPERSION = 1e-6


def table_of(*items: int | np.ndarray) -> np.ndarray:
    """Whole numbers and the addresses of arrays, for compiled code. The caller keeps the arrays."""
    return np.array([i.ctypes.data if isinstance(i, np.ndarray) else i for i in items], np.int64)


class Years:
    """A law's likelihood for a run of years, of which those given as None have no data.

    With `prior`, each of the T years also has 1/T of the law's log prior, so that it counts once.
    With `walls`, each has its scale's penalty.
    """

    def __init__(
        self,
        scale: Scale,
        seen: Sequence[Observations | None],
        *,
        prior: bool = True,
        walls: bool = True,
    ) -> None:
        law = scale.law
        self.scale, self.seen, self.shape = scale, list(seen), (len(seen), len(law.priors))
        self._formulas = (_scale_formula(scale), *_law_formulas(law))
        self._arrays = (*_packed(law, self.seen), np.array([walls, prior / len(seen)]))
        flags = (isinstance(law, DensityLaw), law.likelihood == "poisson")
        steps, terms = self._arrays[0].shape[-1], self._arrays[2].shape[-1]
        addresses = (formula.address for formula in self._formulas)
        self.table = table_of(*addresses, *self.shape, steps, terms, *flags, *self._arrays)
        self.address = native_function("years", _recipe, ["inference/trend_years.py"]).address

    @property
    def observed(self) -> np.ndarray:
        return np.array([seen is not None for seen in self.seen])

    def __call__(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each year's log density and its gradient, at positions over (year, parameter)."""
        positions = np.ascontiguousarray(np.broadcast_to(positions, self.shape), dtype=float)
        values, slopes = np.empty(len(positions)), np.empty(self.shape)
        _CALL(self.address)(0, *(a.ctypes.data for a in (positions, slopes, values, self.table)))
        failed = ~np.isfinite(values + slopes.sum(axis=1))
        values[failed], slopes[failed] = -np.inf, 0.0
        return values, slopes

    def likelihood(self) -> Years:
        return Years(self.scale, self.seen, prior=False, walls=False)

    def verify(self, positions: np.ndarray) -> None:
        """Guards against a law of the user's whose steps are not joined in either usual way."""
        year = int(np.argmax(self.observed))
        law, seen = self.scale.law, self.seen[year]
        assert seen is not None
        with np.errstate(all="ignore"):
            values = self.scale.constrain(positions[year], numpy_namespace)[0]
            values = {name: np.asarray(value) for name, value in values.items()}
            plain = log_terms(law, seen, *expectation(law, seen, values, numpy_namespace)).sum()
        if not np.isclose(self.likelihood()(positions)[0][year], plain, rtol=1e-5, atol=1e-2):
            raise DataError(
                f"{law!r} cannot be smoothed over time, as its formula at one age depends on the "
                "other ages. Write the hazard or the density as a function of the age alone."
            )


def curvature_of(function: Any, positions: np.ndarray) -> np.ndarray:
    """Minus the Hessian along the last axis, from differences of the gradient."""
    slopes = function(positions)[1]
    shifts = _DIFFERENCE * np.eye(positions.shape[-1])
    rows = np.stack([slopes - function(positions + shift)[1] for shift in shifts], axis=-1)
    return (rows + np.swapaxes(rows, -1, -2)) / (2 * _DIFFERENCE)


def _with_slopes(outputs: Sequence[Any], symbols: Sequence[Any]) -> list[Any]:
    """Each output, followed by its slope in each symbol."""
    scalars = [np.ravel(output)[0] for output in outputs]
    return [entry for scalar in scalars for entry in (scalar, *gradient(scalar, symbols))]


@lru_cache(maxsize=32)
def _scale_formula(scale: Scale) -> VectorFunction:
    """From a year's coordinates: its parameters, its penalty and its log prior."""
    coordinates = inputs(len(scale.law.priors))
    values, log_jacobian, penalty = scale.constrain(as_symbols([coordinates]), symbol_namespace)
    prior = log_prior(scale.law, values, symbol_namespace) + log_jacobian
    outputs = _with_slopes([*values.values(), penalty, prior], coordinates)
    return compile_vector(coordinates, [], outputs)


@lru_cache(maxsize=32)
def _law_formulas(law: Law) -> tuple[VectorFunction, VectorFunction]:
    """A lone age step, and one term from its cell's two sums. Both share all the parameters."""
    xp, parameters, bounds = symbol_namespace, inputs(len(law.priors)), inputs(2)
    values = {name: as_symbols([p]) for name, p in zip(law.priors, parameters, strict=True)}
    try:
        step = law._steps(Grid(*as_symbols(bounds)[:, None]), values, xp)
    except TypeError as error:
        raise DataError(
            f"{law!r} cannot be smoothed over time ({error}). Write its formula with arithmetic "
            "and the functions of `xp` alone."
        ) from error
    (deaths, base, first, second), (scale, last) = inputs(4), inputs(2)
    poisson = law.likelihood == "poisson"
    expected = (base * first / second,) if poisson else (scale * first, scale * second, base)
    extra = xp.maximum(last, _LEAST_OVERDISPERSION) if law.overdispersion else None
    term = likelihood_of(law).log_kernel(deaths, expected, extra, xp)
    slopes = _with_slopes([term], [first, second, scale, last])
    return (
        compile_vector(bounds, parameters, _with_slopes(step, parameters)),
        compile_vector([deaths, base, first, second], [scale, last], slopes),
    )


def _packed(law: Law, years: Sequence[Observations | None]) -> tuple[np.ndarray, ...]:
    """Every year's grid, cells, terms, sizes and totals, padded with harmless ones."""
    present = {year: seen for year, seen in enumerate(years) if seen is not None}
    steps = padded(max((len(seen.start) for seen in present.values()), default=0))
    terms = padded(max((seen.cell_count for seen in present.values()), default=0))
    grids, counts = np.ones((len(years), 2, steps)), np.ones((len(years), 2, terms))
    cells, sizes = np.zeros((len(years), steps), np.uint32), np.zeros((len(years), 3), np.uint32)
    totals = np.zeros((len(years), 2))
    for year, seen in present.items():
        sizes[year] = len(seen.start), seen.cell_count, len(seen.term)
        grids[year, :, : len(seen.start)] = seen.start, seen.width
        cells[year, : len(seen.start)] = seen.cell
        counts[year, :, : len(seen.term)] = seen.deaths, seen.base
        constant = likelihood_of(law).log_constant(seen.deaths, [seen.base] * 3, numpy_namespace)
        totals[year] = seen.total, constant.sum()
    return grids, cells, counts, sizes, totals


def _recipe() -> tuple[Any, str, None]:
    from numba import carray, njit

    from bayesmort.inference.pointers import as_pointer, call_density

    @njit(error_model="numpy", fastmath={"reassoc", "contract"}, _nrt=False)
    def dot(first: Any, second: Any, count: int) -> float:
        total = 0.0
        for i in range(count):
            total += first[i] * second[i]
        return total

    def years(_: int, position: Any, gradient_out: Any, values_out: Any, data: Any) -> int:
        table = carray(data, (15,), np.int64)
        count, size, most_steps, most_terms = table[3], table[4], table[5], table[6]
        density, poisson, wide = table[7], table[8], (count + LANES - 1) // LANES * LANES
        grids = carray(as_pointer(table[9]), (count, 2, most_steps), np.float64)
        cells = carray(as_pointer(table[10]), (count, most_steps), np.uint32)
        counts = carray(as_pointer(table[11]), (count, 2, most_terms), np.float64)
        sizes = carray(as_pointer(table[12]), (count, 3), np.uint32)
        totals = carray(as_pointer(table[13]), (count, 2), np.float64)
        weights = carray(as_pointer(table[14]), (2,), np.float64)
        # One block, aligned for the vector code. Views of it cost no reference counting.
        lengths = (size * wide, (size + 2) * (size + 1) * wide, (2 * size + 5) * most_steps)
        block = np.empty(sum(lengths) + 13 * most_terms + 3 * size + 32)
        at = np.int64(block.ctypes.data + 63) // 64 * 64
        coordinates = carray(as_pointer(at), (size, wide), np.float64)
        at += 8 * lengths[0]
        mapped = carray(as_pointer(at), (size + 2, size + 1, wide), np.float64)
        at += 8 * lengths[1]
        by_step = carray(as_pointer(at), (3, most_steps), np.float64)
        step = carray(as_pointer(at + 24 * most_steps), (2, size + 1, most_steps), np.float64)
        at += 8 * lengths[2]
        term = carray(as_pointer(at), (9, most_terms), np.float64)
        by_cell = carray(as_pointer(at + 72 * most_terms), (4, most_terms + 1), np.float64)
        scalars = carray(as_pointer(at + 104 * most_terms + 32), (3, size + 2), np.float64)
        p, pull, shared = scalars[0], scalars[1], scalars[2]
        alive, step_deaths, step_lived = by_step[0], by_step[1], by_step[2]
        mass, lived, mass_slope, lived_slope = by_cell[0], by_cell[1], by_cell[2], by_cell[3]

        for k in range(size):
            for t in range(wide):
                coordinates[k, t] = position[min(t, count - 1) * size + k]
        call_density(table[0], wide, coordinates.ctypes.data, 0, mapped.ctypes.data, 0)
        for t in range(count):
            steps, groups, terms = int(sizes[t, 0]), int(sizes[t, 1]), int(sizes[t, 2])
            for k in range(size):
                p[k], pull[k] = mapped[k, 0, t], 0.0
            pull[size], pull[size + 1] = weights[0], weights[1]
            values_out[t] = weights[0] * mapped[size, 0, t] + weights[1] * mapped[size + 1, 0, t]
            values_out[t] += totals[t, 1]
            if terms:
                grid = grids[t].ctypes.data
                call_density(table[1], most_steps, grid, p.ctypes.data, step.ctypes.data, 0)
                for c in range(most_terms + 1):
                    mass[c], lived[c], mass_slope[c], lived_slope[c] = FLOOR, FLOOR, 0.0, 0.0
                # A density's step knows its own deaths; a hazard's takes all to be alive.
                if density:
                    later = 0.0
                    for back in range(steps):
                        s = np.uint32(steps - 1 - back)
                        mass[cells[t, s]] += step[0, 0, s]
                        lived[cells[t, s]] += step[1, 0, s] + grids[t, 1, s] * later
                        later += step[0, 0, s]
                else:
                    living = 1.0
                    for i in range(steps):
                        alive[i] = living
                        mass[cells[t, i]] += living * step[0, 0, i]
                        lived[cells[t, i]] += living * step[1, 0, i]
                        living *= max(1.0 - step[0, 0, i], 0.0)
                reaching = 0.0
                if not poisson:  # Its second sum is of all who die later.
                    for back in range(groups):
                        s = np.uint32(groups - 1 - back)
                        lived[s] = reaching
                        reaching += mass[s]
                shared[0], shared[1] = 1.0 if poisson else totals[t, 0] / reaching, p[size - 1]
                for c in range(most_terms):
                    term[0, c], term[1, c] = counts[t, 0, c], counts[t, 1, c]
                    term[2, c] = mass[c] if c < terms else 1.0
                    term[3, c] = lived[c] if c < terms else 1.0
                out = term[4].ctypes.data
                call_density(table[2], most_terms, term.ctypes.data, shared.ctypes.data, out, 0)

                value, by_scale, by_last = 0.0, 0.0, 0.0
                for c in range(terms):
                    value, by_scale = value + term[4, c], by_scale + term[7, c]
                    by_last += term[8, c]
                    mass_slope[c], lived_slope[c] = term[5, c], term[6, c]
                values_out[t] += value
                pull[size - 1] = by_last
                if not poisson:
                    carried = -by_scale * shared[0] / reaching
                    for c in range(groups):
                        mass_slope[c] += carried
                        carried, lived_slope[c] = carried + lived_slope[c], 0.0
                carried = 0.0
                if density:
                    for i in range(steps):
                        step_deaths[i] = mass_slope[cells[t, i]] + carried
                        step_lived[i] = lived_slope[cells[t, i]]
                        carried += grids[t, 1, i] * step_lived[i]
                else:
                    for back in range(steps):
                        s = np.uint32(steps - 1 - back)
                        net, by_lived = mass_slope[cells[t, s]] - carried, lived_slope[cells[t, s]]
                        step_deaths[s], step_lived[s] = alive[s] * net, alive[s] * by_lived
                        carried += net * step[0, 0, s] + by_lived * step[1, 0, s]
                for k in range(size):
                    pull[k] += dot(step_deaths, step[0, k + 1], steps)
                    pull[k] += dot(step_lived, step[1, k + 1], steps)
            for j in range(size):
                slope = 0.0
                for k in range(size + 2):
                    slope += pull[k] * mapped[k, j + 1, t]
                gradient_out[t * size + j] = slope
        return 0 if block.size else 1  # Keeps the block alive until here.

    return years, SIGNATURE, None
