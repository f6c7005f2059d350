"""The search for the modes of a whole path. Rival yearly modes make rival paths."""

import numpy as np

from bayesmort.errors import DataError
from bayesmort.inference.progress import Report
from bayesmort.inference.trend.chain import Walk
from bayesmort.inference.trend.laplace import Summit, climb_walk
from bayesmort.inference.trend.starts import YearlyModes

_CROSSINGS, _MOST_CROSSED = 2, 6
# A running median over this many years passes by a war.
_MEDIAN_YEARS = 15


def find_summits(
    walk: Walk, modes: YearlyModes, loose: YearlyModes, report: Report
) -> list[Summit]:
    """The modes, the highest first.

    Climbs start from paths through the yearly modes, from level paths, and then from paths that
    take each stretch of years from whichever mode so far suits it best. `loose` are the yearly
    modes under the small share of the law's prior that one year has in a walk.
    """
    starts = [*modes.threads(walk.times)[::-1], *modes.levels(len(walk.times))]
    starts += loose.threads(walk.times)[::-1]
    summits: list[Summit] = []
    for done, start in enumerate(starts):
        report("Searching for modes", done / len(starts))
        summits = add_summit(walk, summits, _with_level(walk, start))
    if not summits:
        raise DataError(
            "The model gives these data no probability along any starting path. "
            "Check that the priors allow for these ages and this level of mortality."
        )
    for _ in range(_CROSSINGS):
        best, values = summits[0], np.array([s.path[:, 0] for s in summits[:_MOST_CROSSED]])
        if len(values) == 1:
            break
        heights = np.array([walk.years(value)[0] for value in values]).T
        crossed = YearlyModes(np.arange(len(heights)), list(values.swapaxes(0, 1)), list(heights))
        for start in crossed.threads(walk.times):
            summits = add_summit(walk, summits, _with_level(walk, start))
        if summits[0] is best:
            break
    return summits


def add_summit(walk: Walk, known: list[Summit], start: np.ndarray) -> list[Summit]:
    found = climb_walk(walk, start, known)
    return sorted([*known, *([found] if found else [])], key=lambda summit: -summit.height)


def _with_level(walk: Walk, values: np.ndarray) -> np.ndarray:
    from scipy.ndimage import median_filter

    if not walk.shocks:
        return values[:, None]
    return np.stack([values, median_filter(values, (_MEDIAN_YEARS, 1), mode="nearest")], axis=1)
