"""The natural cubic spline. `scipy.interpolate` takes longer to import than a fit takes to load."""

import numpy as np


def natural_basis(knots: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Over (point, knot): from values at the knots to the spline, which is straight beyond them."""
    if len(knots) == 1:
        return np.ones((len(points), 1))
    values, gaps = np.eye(len(knots)), np.diff(knots)
    slopes = np.diff(values, axis=0) / gaps[:, None]
    # A sixth of the second derivative, which is 0 at both ends.
    bends = np.zeros_like(values)
    band = np.diag(2 * (np.append(gaps, 0) + np.append(0, gaps)))
    band += np.diag(gaps, 1) + np.diag(gaps, -1)
    bends[1:-1] = np.linalg.solve(band[1:-1, 1:-1], np.diff(slopes, axis=0))
    piece = np.searchsorted(knots[1:-1], points)
    gap = gaps[piece, None]
    share = (points - knots[piece])[:, None] / gap

    def of_knot(knot: np.ndarray, weight: np.ndarray) -> np.ndarray:
        inside = np.clip(weight, 0, 1)
        cube = inside**2 * (3 * weight - 2 * inside)  # Outside the piece it is its tangent.
        return weight * values[knot] + (cube - weight) * gap**2 * bends[knot]

    return of_knot(piece, 1 - share) + of_knot(piece + 1, share)
