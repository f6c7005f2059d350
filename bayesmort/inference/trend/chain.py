"""The posterior of a random walk, in coordinates in which it is close to a standard normal.

Each year's likelihood is roughly normal in the parameters: a *site*. Given the step sizes, sites
and walk make the path normal, with a banded precision L L'. The sampler moves z, and the path is
that normal's mean plus inv(L') z. This is the centred form where the data are strong and the
non-centred form where they are weak, so neither funnel arises. The density is the exact posterior
whatever the sites are; good sites only make it easy to sample.

Nodes are the level of each year, each preceded by the year's own value if there are shocks. A node
is tied to one later node, its parent, so every column of L has as many entries as the law has
parameters. The *settings* are the drifts, the log step sizes and, with shocks, the log shock sizes
and each year's log shock scale.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesmort.inference.compiled.density import SIGNATURE, Density, table_of
from bayesmort.inference.compiled.native import native_function
from bayesmort.inference.trend.years import Years

# Where these slots of the table hold addresses, the function converts instead of evaluating.
_NODES_SLOT, _SETTINGS_SLOT, _Z_SLOT = 14, 15, 16


@dataclass(frozen=True)
class Walk:
    """The model: the years' likelihood, their dates, and normal priors (2, n) on the settings."""

    years: Years
    times: np.ndarray
    shocks: bool
    priors: np.ndarray

    @property
    def nodes(self) -> tuple[int, int, int]:
        """The shape of a path: year, then value and level (or one for both), then parameter."""
        return self.years.shape[0], 1 + self.shocks, self.years.shape[1]

    def split(self, settings: np.ndarray) -> list[np.ndarray]:
        """Drifts, log step sizes, log shock sizes and log shock scales, along the last axis."""
        return np.split(settings, self.nodes[2] * np.arange(1, 4), axis=-1)

    def log_density(self, path: np.ndarray, settings: np.ndarray) -> float:
        """The log posterior without the terms that the settings alone fix."""
        return float(self.years(path[:, 0])[0].sum() + self.ties(path, settings))

    def ties(self, path: np.ndarray, settings: np.ndarray) -> float:
        """The exponent of the normal densities of the steps and the shocks."""
        drift, log_step, log_shock, log_scale = self.split(settings)
        level, gaps = path[:, -1], np.diff(self.times)[:, None]
        squares = (((np.diff(level, axis=0) - drift * gaps) / np.exp(log_step)) ** 2 / gaps).sum()
        if self.shocks:
            squares += (((path[:, 0] - level) / np.exp(log_shock + log_scale[:, None])) ** 2).sum()
        return float(-squares / 2)


@dataclass(frozen=True)
class Sites:
    """A quadratic for each node: its slope and minus its Hessian at the path `centre`."""

    centre: np.ndarray
    slopes: np.ndarray
    curvatures: np.ndarray


@dataclass(frozen=True)
class Chart:
    """Coordinates for a walk: z, then u, where the *standard settings* are origin + axes @ u.

    They differ from the settings in the drifts, which are anchor + spread * standard, with
    spread² = step size² / span + floor². With `normal`, the sites stand in for the likelihood.
    """

    walk: Walk
    sites: Sites
    anchor: np.ndarray
    floor: np.ndarray
    origin: np.ndarray
    axes: np.ndarray
    normal: bool = False

    @property
    def path_size(self) -> int:
        return self.sites.centre.size

    @cached_property
    def density(self) -> Density:
        walk, (count, depth, size) = self.walk, self.walk.nodes
        node, column = np.divmod(np.arange(self.path_size)[:, None], size)
        reach = column + np.arange(size + 1)
        parent = np.where(node % depth == depth - 1, node + depth, node + 1)
        rows = np.where(reach < size, node * size + reach, parent * size + reach - size)
        curvatures = self.sites.curvatures.reshape(-1, size, size)
        band = np.where(reach < size, curvatures[node, column, np.minimum(reach, size - 1)], 0.0)
        parts = (
            band,
            [self.sites.centre.ravel(), self.sites.slopes.ravel()],
            walk.times,
            [self.anchor, self.floor],
            [self.origin, *walk.priors],
            self.axes,
        )
        arrays = [rows.astype(np.uint32), *(np.ascontiguousarray(p, dtype=float) for p in parts)]
        years = walk.years
        head = (years.address, years.table, self.normal, count, depth, size)
        table = table_of(*head, len(self.origin), *arrays, 0, 0, 0)
        function = native_function("chain", _recipe)
        return Density(function.address, table, self.path_size + len(self.origin), (years, arrays))

    def unfold(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The paths and the settings at positions with any leading axes."""
        flat, density = positions.reshape(-1, positions.shape[-1]), self.density
        paths, settings = (
            np.empty((len(flat), self.path_size)),
            np.empty((len(flat), len(self.origin))),
        )
        recorder = replace(density, table=density.table.copy())
        for position, path, setting in zip(flat, paths, settings, strict=True):
            recorder.table[[_NODES_SLOT, _SETTINGS_SLOT]] = path.ctypes.data, setting.ctypes.data
            recorder(position)
        lead = positions.shape[:-1]
        return paths.reshape(*lead, *self.walk.nodes), settings.reshape(*lead, -1)

    def fold(self, paths: np.ndarray, settings: np.ndarray) -> np.ndarray:
        """The inverse of `unfold`, for one leading axis."""
        shifts = (self._standardised(settings) - self.origin) @ self._inverse_axes.T
        positions = np.zeros((len(paths), self.density.size))
        positions[:, self.path_size :] = shifts
        recorder = replace(self.density, table=self.density.table.copy())
        for position, path in zip(positions, np.ascontiguousarray(paths, float), strict=True):
            recorder.table[[_NODES_SLOT, _Z_SLOT]] = path.ctypes.data, position.ctypes.data
            recorder(position)
        return positions

    def position_of(self, path: np.ndarray, settings: np.ndarray) -> np.ndarray:
        return self.fold(path[None], settings[None])[0]

    @cached_property
    def _inverse_axes(self) -> np.ndarray:
        return np.linalg.inv(self.axes)

    def _standardised(self, settings: np.ndarray) -> np.ndarray:
        size = len(self.anchor)
        drift, log_step = settings[..., :size], settings[..., size : 2 * size]
        spread = np.sqrt(np.exp(2 * log_step) / np.ptp(self.walk.times) + self.floor**2)
        rest = settings[..., size:]
        return np.concatenate([(drift - self.anchor) / spread, rest], axis=-1)


def _recipe() -> tuple[Any, str, None]:
    from numba import carray, njit

    from bayesmort.inference.compiled.pointers import as_pointer, call_density

    kernel = njit(error_model="numpy", fastmath={"contract"}, _nrt=False)
    one = np.uint64(1)  # Unsigned indices spare Numba its checks for negative ones.

    @kernel
    def solve(band: Any, rows: Any, pull: Any, z: Any, x: Any, length: int) -> float:
        """Factorises in place, sets x, and returns the log Jacobian of z -> x."""
        width, log_jacobian = np.uint64(band.shape[1]), 0.0
        for i in range(length):
            inverse = 1.0 / band[i, 0]
            log_jacobian += 0.5 * np.log(inverse)
            for r in range(one, width):
                factor, row = band[i, r] * inverse, rows[i, r]
                pull[row] -= factor * pull[i]
                for s in range(r, width):
                    band[row, s - r] -= factor * band[i, s]
        for back in range(length):
            j = np.uint64(length - 1 - back)
            total = pull[j] + z[j] * np.sqrt(band[j, 0])
            for r in range(one, width):
                total -= band[j, width - r] * x[rows[j, width - r]]
            x[j] = total / band[j, 0]
        return log_jacobian

    @kernel
    def unsolve(bands: Any, rows: Any, work: Any, z: Any, by_z: Any, length: int) -> None:
        """From the slopes in x to those in z and in the band and pull that `solve` was given."""
        band, by_band, width = bands[0], bands[1], np.uint64(bands.shape[2])
        x, by_x, pull, by_pull = work[0], work[1], work[2], work[3]
        for i in range(length):
            inverse, root = 1.0 / band[i, 0], np.sqrt(band[i, 0])
            share = by_x[i] * inverse
            by_z[i], by_pull[i] = share * root, share
            by_band[i, 0] = share * (0.5 * z[i] * root * inverse - x[i]) - 0.5 * inverse
            for r in range(one, width):
                by_band[i, r] = -share * x[rows[i, r]]
                by_x[rows[i, r]] -= share * band[i, r]
        for back in range(length):
            j = np.uint64(length - 1 - back)
            inverse = 1.0 / band[j, 0]
            for r in range(one, width):
                factor, row = band[j, r] * inverse, rows[j, r]
                by_factor = -by_pull[row] * pull[j]
                by_pull[j] -= factor * by_pull[row]
                for s in range(r, width):
                    by_factor -= by_band[row, s - r] * band[j, s]
                    by_band[j, s] -= factor * by_band[row, s - r]
                by_band[j, r] += by_factor * inverse
                by_band[j, 0] -= by_factor * factor * inverse

    def chain(total_size: int, position: Any, gradient_out: Any, value_out: Any, data: Any) -> int:
        table = carray(data, (17,), np.int64)
        count, depth, size, extras = table[3], table[4], table[5], table[6]
        length, stride = count * depth * size, depth * size
        rows = carray(as_pointer(table[7]), (length, size + 1), np.uint32)
        site_band = carray(as_pointer(table[8]), (length, size + 1), np.float64)
        sites = carray(as_pointer(table[9]), (2, length), np.float64)
        times = carray(as_pointer(table[10]), (count,), np.float64)
        drifts = carray(as_pointer(table[11]), (2, size), np.float64)
        fixed = carray(as_pointer(table[12]), (3, extras), np.float64)
        axes = carray(as_pointer(table[13]), (extras, extras), np.float64)
        z, by_z = carray(position, (length + extras,)), carray(gradient_out, (length + extras,))
        # The last level's parent is a node of zeros past the end. x is the path less its centre.
        bands, work = np.zeros((2, length + stride, size + 1)), np.zeros((6, length + stride))
        x, by_x, pull, by_pull = work[0], work[1], work[2], work[3]
        precision, offset = work[4], work[5]
        small, yearly = np.zeros((5, extras)), np.zeros((3, count * size))
        standard, setting, by_setting, inverse, spread = (
            small[0],
            small[1],
            small[2],
            small[3],
            small[4],
        )
        span = times[count - 1] - times[0]

        value = 0.0
        for a in range(extras):
            entry = fixed[0, a]
            for b in range(a + 1):
                entry += axes[a, b] * z[length + b]
            standard[a], setting[a], inverse[a] = entry, entry, np.exp(-2 * entry)
        for k in range(size):
            spread[k] = np.sqrt(1 / (inverse[size + k] * span) + drifts[1, k] ** 2)
            setting[k] = drifts[0, k] + spread[k] * standard[k]
            value += np.log(spread[k])
        for a in range(extras):
            score = (setting[a] - fixed[1, a]) / fixed[2, a]
            value, by_setting[a] = value - 0.5 * score**2, -score / fixed[2, a]

        for i in range(length):
            pull[i] = sites[1, i]
            for r in range(size + 1):
                bands[0, i, r] = site_band[i, r]
        for t in range(count):
            gap = times[min(t + 1, count - 1)] - times[t]
            for k in range(size):
                if depth == 2:
                    precision[t * stride + k] = inverse[2 * size + k] * inverse[3 * size + t]
                if t < count - 1:
                    precision[(t + 1) * stride - size + k] = inverse[size + k] / gap
                    offset[(t + 1) * stride - size + k] = setting[k] * gap
        for i in range(length - size):
            parent = rows[i, size]
            offset[i] += sites[0, i] - sites[0, parent]
            bands[0, i, 0] += precision[i]
            bands[0, parent, 0] += precision[i]
            bands[0, i, size] = -precision[i]
            pull[i] -= precision[i] * offset[i]
            pull[parent] += precision[i] * offset[i]
        value += solve(bands[0], rows, pull, z, x, length)
        if table[_Z_SLOT]:
            given = carray(as_pointer(table[_NODES_SLOT]), (length,), np.float64)
            for i in range(length):
                x[i] = given[i] - sites[0, i]
            for i in range(length):
                entry = -pull[i]
                for r in range(size + 1):
                    entry += bands[0, i, r] * x[rows[i, r]]
                carray(as_pointer(table[_Z_SLOT]), (length,), np.float64)[i] = entry / np.sqrt(
                    bands[0, i, 0]
                )
            return 1
        if table[_NODES_SLOT]:
            for i in range(length):
                carray(as_pointer(table[_NODES_SLOT]), (length,), np.float64)[i] = (
                    sites[0, i] + x[i]
                )
            for a in range(extras):
                carray(as_pointer(table[_SETTINGS_SLOT]), (extras,), np.float64)[a] = setting[a]
            return 1

        if table[2]:
            for i in range(length):
                value += x[i] * (sites[1, i] - 0.5 * site_band[i, 0] * x[i])
                by_x[i] += sites[1, i] - site_band[i, 0] * x[i]
                for r in range(1, size):
                    value -= site_band[i, r] * x[i] * x[rows[i, r]]
                    by_x[i] -= site_band[i, r] * x[rows[i, r]]
                    by_x[rows[i, r]] -= site_band[i, r] * x[i]
        else:
            for t in range(count):
                for k in range(size):
                    yearly[0, t * size + k] = sites[0, t * stride + k] + x[t * stride + k]
            at, slopes, terms = yearly[0].ctypes.data, yearly[1].ctypes.data, yearly[2].ctypes.data
            call_density(table[0], 0, at, slopes, terms, table[1])
            for t in range(count):
                value += yearly[2, t]
                for k in range(size):
                    by_x[t * stride + k] = yearly[1, t * size + k]
        for i in range(length - size):
            miss = x[rows[i, size]] - x[i] - offset[i]
            value -= 0.5 * precision[i] * miss**2
            by_x[i] += precision[i] * miss
            by_x[rows[i, size]] -= precision[i] * miss

        unsolve(bands, rows, work, z, by_z, length)
        for t in range(count):
            for within in range(stride if t < count - 1 else stride - size):
                i, k = t * stride + within, within if within < size else within - size
                parent = rows[i, size]
                miss, by_gap = x[parent] - x[i] - offset[i], by_pull[parent] - by_pull[i]
                by_band = bands[1, i, 0] + bands[1, parent, 0] - bands[1, i, size]
                by_log_sd = precision[i] * (miss**2 - 2 * (by_band + by_gap * offset[i])) - 1
                if within < stride - size:
                    value -= setting[2 * size + k] + setting[3 * size + t]
                    by_setting[2 * size + k] += by_log_sd
                    by_setting[3 * size + t] += by_log_sd
                else:
                    value -= setting[size + k]
                    by_setting[size + k] += by_log_sd
                    by_setting[k] += precision[i] * (miss + by_gap) * (times[t + 1] - times[t])
        for k in range(size):
            by_spread = by_setting[k] * standard[k] + 1 / spread[k]
            by_setting[size + k] += by_spread / (inverse[size + k] * span * spread[k])
            by_setting[k] *= spread[k]
        for a in range(extras):
            by_z[length + a] = 0.0
            for b in range(a + 1):
                by_z[length + b] += axes[a, b] * by_setting[a]
        value_out[0], check = value, value
        for i in range(length + extras):
            check += by_z[i]
        return 0 if np.isfinite(check) else 3

    return chain, SIGNATURE, None
