"""Arithmetic along age, which is the last axis, for thousands of life tables at once.

Such columns are kept in Fortran's order. All tables' values at one age then lie together, and
NumPy's inner loops run over the tables and not over a few ages. Any other order works, but slowly.
"""

import numpy as np

# With fewer tables, a call for each age costs more than NumPy's own loop, which has no vector code.
_MANY_TABLES = 400


def accumulated(operation: np.ufunc, values: np.ndarray, *, backwards: bool = False) -> np.ndarray:
    """The running sums or products, from the first age or from the last."""
    found = np.empty(values.shape, order="F")
    given, running = (x.T[::-1] if backwards else x.T for x in (values, found))
    if values.size < _MANY_TABLES * max(len(given), 1):
        operation.accumulate(given, out=running)
        return found
    running[0] = given[0]
    for before, own, out in zip(running, given[1:], running[1:], strict=False):
        operation(before, own, out)
    return found


def picked(at: np.ndarray, *columns: np.ndarray) -> list[np.ndarray]:
    """As `np.take_along_axis` of each column. `at` may be the same for all tables."""
    count = columns[0][..., 0].size
    tables = np.arange(count).reshape(*columns[0].shape[:-1], 1, order="F")
    flat = np.add(np.multiply(at, count, dtype=np.intp), tables, order="F")
    return [column.ravel("F").take(flat.T).T for column in columns]
