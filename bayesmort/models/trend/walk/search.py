"""The search for the modes of a whole path. Rival yearly modes make rival paths."""

from functools import partial
from itertools import batched

import numpy as np

from bayesmort.errors import DataError
from bayesmort.models.trend.starts import YearlyModes
from bayesmort.models.trend.walk.laplace import PathMode, optimise_walk
from bayesmort.models.trend.walk.whitening import Walk
from bayesmort.util.progress import Report
from bayesmort.util.threads import in_threads

_CROSSINGS, _MOST_CROSSED = 2, 6
# A running median over this many years passes by a war.
_MEDIAN_YEARS = 15
# Starts that run together cannot stop at each other's modes. The number is the same on any machine,
# so that the result is.
_AT_ONCE = 2


def find_path_modes(
    walk: Walk, yearly: YearlyModes, loose: YearlyModes, report: Report
) -> list[PathMode]:
    """The modes, the highest first.

    The starts are paths through the yearly modes, level paths, and then paths that
    take each stretch of years from whichever mode so far suits it best. `loose` are the yearly
    modes under the small share of the law's prior that one year has in a walk.
    """
    starts = [*yearly.threads(walk.times)[::-1], *yearly.levels(len(walk.times))]
    starts += loose.threads(walk.times)[::-1]
    modes: list[PathMode] = []
    for done in range(0, len(starts), _AT_ONCE):
        report("Searching for modes", done / len(starts))
        some = [_with_level(walk, start) for start in starts[done : done + _AT_ONCE]]
        modes = add_path_modes(walk, modes, some)
    if not modes:
        raise DataError(
            "The model gives these data no probability along any starting path. "
            "Check that the priors allow for these ages and this level of mortality."
        )
    for _ in range(_CROSSINGS):
        best, values = modes[0], np.array([s.path[:, 0] for s in modes[:_MOST_CROSSED]])
        if len(values) == 1:
            break
        log_densities = np.array([walk.years(value)[0] for value in values]).T
        crossed = YearlyModes(
            np.arange(len(log_densities)), list(values.swapaxes(0, 1)), list(log_densities)
        )
        starts = [_with_level(walk, start) for start in crossed.threads(walk.times)]
        modes = add_path_modes(walk, modes, starts)
        if modes[0] is best:
            break
    return modes


def add_path_modes(walk: Walk, known: list[PathMode], starts: list[np.ndarray]) -> list[PathMode]:
    """The known modes and those reached from the starts, the highest first."""
    for some in batched(starts, _AT_ONCE):
        for found in list(in_threads(partial(optimise_walk, walk, known=known), some)):
            if found and not any(mode.holds(found.path) for mode in known):
                known = sorted([*known, found], key=lambda mode: -mode.log_density)
    return known


def _with_level(walk: Walk, values: np.ndarray) -> np.ndarray:
    from scipy.ndimage import median_filter

    if not walk.shocks:
        return values[:, None]
    return np.stack([values, median_filter(values, (_MEDIAN_YEARS, 1), mode="nearest")], axis=1)
