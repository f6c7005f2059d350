"""The tests of adequacy across schedules: along ages, years, cohorts and populations.

A line is a set of cells with one label, such as a cohort. Its residuals may lean to one side (its
`shift`), or be too large on both sides (its `scatter`). Both are in standard deviations. The worst
line of an axis is set against the worst one of each replicate, which allows for the number of
lines and for small counts.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmort.core.cells import Cells
from bayesmort.data import MortalityData
from bayesmort.data.groups import group_labeller

# Of each of at most seven tests, so that they add under 2% to the failures of a true model.
LEVEL = 0.0025
WORST = "worst_"
MISSES = ["axis", "label", "shift", "scatter"]


@dataclass(frozen=True)
class Residuals:
    """One schedule's Pearson residuals.

    Attributes:
        observed: Of its deaths, over (draw, term).
        by_chance: Of the deaths that are simulated from each draw.
        variance: Each term's, which is below 1 where hardly anyone is expected to die.
    """

    observed: np.ndarray
    by_chance: np.ndarray
    variance: np.ndarray


def term_places(cells: Cells, data: MortalityData) -> pd.DataFrame:
    """Each term's `group`, `time`, the `length` of its period, `age` and `width`."""
    label = group_labeller(data)
    rows = [(label(one), one.year or 0, one.period_length) for one in cells.schedules]
    places = pd.DataFrame(rows, columns=["group", "time", "length"]).take(cells.term_schedules)
    widths = np.concatenate([one.width for one in cells.schedules])[cells.term_rows]
    return places.reset_index(drop=True).assign(age=cells.terms.labels["age"], width=widths)


def span(first: int, length: int) -> str:
    """'2010', or '2010-2014'."""
    return str(first) if length == 1 else f"{first}-{first + length - 1}"


class AxisTests:
    """Takes the residuals of one observed schedule after another, so that few are in memory."""

    def __init__(self, cells: Cells, data: MortalityData, replicates: int) -> None:
        places = term_places(cells, data)
        self._groups = places["group"].to_numpy()
        self._replicates = replicates
        self._done = 0
        labels = _labels(places, data)
        self._lines = {axis: _Lines(own, 2 * replicates + 1) for axis, own in labels.items()}
        chains = {"time_correlation": labels.get("age") if places["time"].nunique() > 1 else None}
        chains["diagonal_correlation"] = labels.get(_diagonal_name(data))
        self._chains = {
            name: _Chains(own, 2 * replicates + 1)
            for name, own in chains.items()
            if own is not None
        }

    def add(self, residuals: Residuals) -> None:
        terms = slice(self._done, self._done + len(residuals.variance))
        is_new_group = not self._done or self._groups[self._done - 1] != self._groups[self._done]
        self._done = terms.stop
        # The columns are the posterior mean, the draws and the replicates.
        values = np.vstack(
            [residuals.observed.mean(axis=0), residuals.observed, residuals.by_chance]
        ).T
        for lines in self._lines.values():
            lines.add(terms, values, residuals.variance)
        for chains in self._chains.values():
            chains.add(terms, values, is_new_group)

    def results(self, at_mean: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The tests, and the lines that fail with the worst first.

        `at_mean` takes the residuals of the posterior mean, and not those of each draw.
        """
        observed = slice(1) if at_mean else slice(1, 1 + self._replicates)
        by_chance = slice(1 + self._replicates, None)
        tests, misses = {}, []
        for axis, lines in self._lines.items():
            tests[WORST + axis], missed = lines.test(observed, by_chance)
            misses += [(axis, *row) for row in missed]
        for name, chains in self._chains.items():
            if chains.pairs:
                tests[name] = chains.test(observed, by_chance)
        table = pd.DataFrame.from_dict(tests, "index", float, ["observed", "expected", "p_value"])
        return table, pd.DataFrame(misses, columns=MISSES)


def _diagonal_name(data: MortalityData) -> str:
    return "cohort" if data.time_name == "year" else "year"


def _labels(places: pd.DataFrame, data: MortalityData) -> dict[str, pd.Series]:
    """Each term's line along each axis that the data have, or NaN if it lies on none."""
    times = pd.Series(map(span, places["time"], places["length"]))
    has_times = times.nunique() > 1
    has_groups = places["group"].nunique() > 1
    labels = {"age": places["age"]} if has_times or has_groups else {}
    if has_times:
        labels[data.time_name] = times
        if (diagonals := _diagonals(places, data.time_name)).notna().any():
            labels[_diagonal_name(data)] = diagonals
    if has_groups:
        labels["population"] = places["group"]
    if has_times and has_groups:
        labels["schedule"] = places["group"] + " in " + times
    return labels


def _diagonals(places: pd.DataFrame, time_name: str) -> pd.Series:
    """The years of birth that each cell covers or, in cohort data, the calendar years.

    Only those that two times share make a diagonal. So an open class lies on none, and five-year
    groups need times that are a multiple of five years apart.
    """
    closed = places[np.isfinite(places["width"])]
    width = closed["width"].astype(int)
    offset = 1 - closed["age"] - width if time_name == "year" else closed["age"]
    spans = map(span, closed["time"] + offset, width + closed["length"] - 1)
    labels = pd.Series(spans, closed.index, object)
    return labels[closed["time"].groupby(labels).transform("nunique") > 1].reindex(places.index)


class _Lines:
    """The sums of the residuals and of their squares, over (line, column)."""

    def __init__(self, labels: pd.Series, columns: int) -> None:
        self._line, self._labels = pd.factorize(labels)
        # One more row takes the terms that lie on no line, whose code is -1.
        self._sums, self._squares = np.zeros((2, len(self._labels) + 1, columns))
        self._variance = np.zeros(len(self._labels) + 1)

    def add(self, terms: slice, values: np.ndarray, variance: np.ndarray) -> None:
        line = self._line[terms]
        np.add.at(self._variance, line, variance)
        if (line == line[0]).all():
            self._sums[line[0]] += values.sum(axis=0)
            self._squares[line[0]] += (values**2).sum(axis=0)
        else:  # An age or a diagonal meets a schedule only once.
            self._sums[line] += values
            self._squares[line] += values**2

    def test(
        self, observed: slice, by_chance: slice
    ) -> tuple[tuple[float, float, float], list[tuple[str, float, float]]]:
        """The worst line's distance, what chance gives, the p-value; and the lines that fail."""
        shift, scatter = self._scores(
            *(sums[:, observed].mean(axis=1, keepdims=True) for sums in (self._sums, self._squares))
        )
        distances = np.maximum(np.abs(shift), scatter)[:, 0]
        shifts, scatters = self._scores(self._sums[:, by_chance], self._squares[:, by_chance])
        worst = np.maximum(np.abs(shifts), scatters).max(axis=0)
        p_values = _gumbel_tail(distances, worst)
        missed = [
            (str(self._labels[line]), shift[line, 0], scatter[line, 0])
            for line in np.argsort(-distances)
            if p_values[line] < LEVEL
        ]
        return (distances.max(), worst.mean(), p_values.min()), missed

    def _scores(self, sums: np.ndarray, squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cube root of a chi-square is nearly normal (Wilson and Hilferty 1931)."""
        freedom = np.maximum(self._variance[:-1, None], 1.0)
        spread = 2 / (9 * freedom)
        scatter = (np.cbrt(squares[:-1] / freedom) - 1 + spread) / np.sqrt(spread)
        return sums[:-1] / np.sqrt(freedom), scatter


def _gumbel_tail(values: np.ndarray, maxima: np.ndarray) -> np.ndarray:
    """The chance of a larger maximum. The replicates are too few to count so far into the tail."""
    scale = maxima.std() * np.sqrt(6) / np.pi
    with np.errstate(all="ignore"):
        return -np.expm1(-np.exp(-(values - maxima.mean()) / scale - np.euler_gamma))


class _Chains:
    """The correlation of each residual with the one before it on its line, within a group."""

    def __init__(self, labels: pd.Series, columns: int) -> None:
        self._line, found = pd.factorize(labels)
        self._last = np.zeros((len(found) + 1, columns))
        self._has_last = np.zeros(len(found) + 1, bool)
        self._products, self._squares = np.zeros((2, columns))
        self.pairs = 0

    def add(self, terms: slice, values: np.ndarray, is_new_group: bool) -> None:
        line = self._line[terms]
        if is_new_group:
            self._has_last[:] = False
        paired = self._has_last[line] & (line >= 0)
        before, after = self._last[line[paired]], values[paired]
        self._products += (before * after).sum(axis=0)
        self._squares += (before**2 + after**2).sum(axis=0) / 2
        self.pairs += int(paired.sum())
        self._last[line] = values
        self._has_last[line] = True

    def test(self, observed: slice, by_chance: slice) -> tuple[float, float, float]:
        from scipy.special import ndtr

        # Residuals that are smaller than chance gives count for less, as in a graduated table.
        usual = self._squares[by_chance].mean()
        with np.errstate(all="ignore"):
            own = self._products[observed].mean() / max(self._squares[observed].mean(), usual)
            others = self._products[by_chance] / np.maximum(self._squares[by_chance], usual)
            return own, others.mean(), ndtr((others.mean() - own) / others.std())
