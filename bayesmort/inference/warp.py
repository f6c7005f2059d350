"""Folds a posterior with several modes onto one bump, so that NUTS visits all of them.

This is the Warp-U transformation of Wang, Jones and Meng (2022). Take a normal mixture g that is
roughly the posterior p, with weights w, centres c and scales L. NUTS samples z from

    q(z) = N(z) * sum_k w_k p(x_k) / g(x_k),    x_k = c_k + L_k z,

and each draw then picks its k in proportion to the terms of the sum. The x_k picked has exactly
the distribution p, whatever g is; the closer g is to p, the closer q is to a standard normal.

The mixture may cover only the leading coordinates. The others, already whitened, pass unchanged.
"""

from dataclasses import dataclass

import numpy as np

from bayesmort.compiler.density import SIGNATURE, LogDensity, Pointer
from bayesmort.compiler.native import Source, native_density

_LEAST_VARIANCE = 1e-12


def scale_of(covariance: np.ndarray) -> np.ndarray:
    """The Cholesky factor. Stuck chains have no spread, but must get as far as their checks."""
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        floor = _LEAST_VARIANCE * max(covariance.max(), 1.0)
        return np.linalg.cholesky(covariance + floor * np.eye(covariance.shape[-1]))


@dataclass(frozen=True)
class NormalMixture:
    """Weights (k), centres (k, size) and lower Cholesky factors (k, size, size)."""

    weights: np.ndarray
    centres: np.ndarray
    scales: np.ndarray

    @property
    def size(self) -> int:
        return self.centres.shape[1]

    def log_terms(self, points: np.ndarray) -> np.ndarray:
        """The log of each weighted component at each point, up to one constant: (points, k)."""
        offsets = points[None] - self.centres[:, None]
        standard = offsets @ np.linalg.inv(self.scales).transpose(0, 2, 1)
        return self.log_constants() - 0.5 * (standard**2).sum(axis=-1).T

    def log_constants(self) -> np.ndarray:
        return np.log(self.weights) - np.linalg.slogdet(self.scales)[1]

    def draw(self, count: int, rng: np.random.Generator, spread: float = 1.0) -> np.ndarray:
        chosen = rng.choice(len(self.weights), count, p=self.weights)
        return self.place(spread * rng.normal(size=(count, self.size)), chosen)

    def place(self, standard: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Standard positions, with their leading coordinates moved to their chosen components."""
        placed = standard.copy()
        for k, (centre, scale) in enumerate(zip(self.centres, self.scales, strict=True)):
            own = (chosen == k, slice(self.size))
            placed[own] = centre + standard[own] @ scale.T
        return placed

    def memberships(self, points: np.ndarray) -> np.ndarray:
        terms = self.log_terms(points)
        terms = np.exp(terms - terms.max(axis=1, keepdims=True))
        return terms / terms.sum(axis=1, keepdims=True)

    def refitted(self, points: np.ndarray, steps: int = 15) -> "NormalMixture":
        """The mixture after EM steps on draws; a component that gets few keeps its shape."""
        mixture, pseudo_draws = self, 10.0
        anchors = self.scales @ self.scales.transpose(0, 2, 1)
        for _ in range(steps):
            shares = mixture.memberships(points).T
            counts = shares.sum(axis=1) + pseudo_draws
            centres = (shares @ points + pseudo_draws * self.centres) / counts[:, None]
            offsets = points[None] - centres[:, None]
            scatter = (offsets * shares[..., None]).transpose(0, 2, 1) @ offsets
            covariances = (scatter + pseudo_draws * anchors) / counts[:, None, None]
            weights = shares.sum(axis=1) + pseudo_draws * self.weights
            mixture = NormalMixture(weights / weights.sum(), centres, scale_of(covariances))
        return mixture

    def split(self, points: np.ndarray, steps: int = 15) -> "NormalMixture":
        """One more component: the draws' least normal cluster is cut in two across its skew."""
        shares, best = self.memberships(points).T, (-np.inf, 0, np.zeros(points.shape[1]))
        for k, share in enumerate(shares):
            standard = np.linalg.solve(self.scales[k], (points - self.centres[k]).T).T
            # Third moments show both a lopsided direction and the one along which a ridge bends.
            third = (share[:, None] * standard).T @ (
                standard[:, :, None] * standard[:, None]
            ).reshape(len(share), -1)
            axes, sizes, _ = np.linalg.svd(third / (share.sum() + 50), full_matrices=False)
            if (gain := sizes[0] * self.weights[k] ** 0.5) > best[0]:
                best = (gain, k, self.scales[k] @ axes[:, 0])
        _, k, axis = best
        order = [*range(len(self.weights)), k]
        weights, centres, scales = self.weights[order], self.centres[order], self.scales[order]
        weights[[k, -1]] /= 2
        centres[[k, -1]] += [0.7 * axis, -0.7 * axis]
        scales[[k, -1]] = scale_of(scales[k] @ scales[k].T - 0.49 * np.outer(axis, axis))
        return NormalMixture(weights, centres, scales).refitted(points, steps)


def fold(density: LogDensity, mixture: NormalMixture, only: int | None = None) -> LogDensity:
    """The density q of the folded position z, or `only` one term of its sum."""
    terms = (0, len(mixture.weights)) if only is None else (only, only + 1)
    parts = (
        mixture.centres,
        mixture.scales,
        np.linalg.inv(mixture.scales),
        np.stack([np.log(mixture.weights), mixture.log_constants()]),
    )
    arrays = [np.ascontiguousarray(part, dtype=float) for part in parts]
    # The last slot may name an array that is to receive the terms of the sum.
    items = (density, len(mixture.weights), *arrays, mixture.size, *terms, 0)
    return native_density("warp", _recipe, density.size, *items)


def unfold(
    density: LogDensity, mixture: NormalMixture, folded: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draws from the posterior, one for each row of folded draws."""
    terms = np.zeros((len(folded), len(mixture.weights)))
    if len(mixture.weights) > 1:
        terms = fold(density, mixture).recorded(folded, len(mixture.weights))
    chosen = np.argmax(terms + rng.gumbel(size=terms.shape), axis=1)
    return mixture.place(folded, chosen)


def _recipe() -> Source:
    from numba import carray

    from bayesmort.compiler.pointers import as_pointer, call_density

    def folded(
        length: int, z: Pointer, gradient_out: Pointer, value_out: Pointer, data: Pointer
    ) -> int:
        table, whole = carray(data, (11,), np.int64), int(np.int64(length))
        count, size = table[2], table[7]
        centres = carray(as_pointer(table[3]), (count, size), np.float64)
        scales = carray(as_pointer(table[4]), (count, size, size), np.float64)
        inverses = carray(as_pointer(table[5]), (count, size, size), np.float64)
        logs = carray(as_pointer(table[6]), (2, count), np.float64)
        work = np.zeros((5, whole))
        x, gradient, standard, mixture_gradient, value = work[0], work[1], work[2], work[3], work[4]
        # Both sums of exponentials are kept relative to their largest term so far.
        top, total = -np.inf, 0.0
        for i in range(whole):
            gradient_out[i], x[i] = 0.0, z[i]
        for k in range(table[8], table[9]):
            for i in range(size):
                x[i], mixture_gradient[i] = centres[k, i], 0.0
                for j in range(i + 1):
                    x[i] += scales[k, i, j] * z[j]
            term, mixture_top, mixture_total = -np.inf, -np.inf, 0.0
            at, gradient_at, value_at = x.ctypes.data, gradient.ctypes.data, value.ctypes.data
            if call_density(table[0], whole, at, gradient_at, value_at, table[1]) == 0:
                for m in range(count):
                    log_density = logs[1, m]
                    for i in range(size):
                        standard[i] = 0.0
                        for j in range(i + 1):
                            standard[i] += inverses[m, i, j] * (x[j] - centres[m, j])
                        log_density -= 0.5 * standard[i] ** 2
                    highest = max(mixture_top, log_density)
                    old, new = np.exp(mixture_top - highest), np.exp(log_density - highest)
                    mixture_top, mixture_total = highest, old * mixture_total + new
                    for j in range(size):
                        mixture_gradient[j] *= old
                        for i in range(j, size):
                            mixture_gradient[j] += new * inverses[m, i, j] * standard[i]
                term = logs[0, k] + value[0] - mixture_top - np.log(mixture_total)
                highest = max(top, term)
                old, new = np.exp(top - highest), np.exp(term - highest)
                top, total = highest, old * total + new
                for j in range(size):
                    gradient_out[j] *= old
                    for i in range(j, size):
                        gradient_out[j] += (
                            new
                            * scales[k, i, j]
                            * (gradient[i] + mixture_gradient[i] / mixture_total)
                        )
                for j in range(size, whole):
                    gradient_out[j] = old * gradient_out[j] + new * gradient[j]
            if table[10]:
                carray(as_pointer(table[10]), (count,), np.float64)[k] = term
        if not total > 0:
            return 3
        value_out[0] = top + np.log(total)
        for i in range(size):
            value_out[0] -= 0.5 * z[i] ** 2
            gradient_out[i] = gradient_out[i] / total - z[i]
        for i in range(size, whole):
            gradient_out[i] /= total
        return 0

    return folded, SIGNATURE, None
