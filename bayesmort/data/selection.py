"""Turning the arguments of `sel` into masks, with errors that list the choices."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesmort.errors import DataError

# The dimension that names a population and a sex at once.
GROUP = "group"


def runs(numbers: Iterable[int]) -> str:
    """Whole numbers in short: '1841-1913, 1919-2020'."""
    values = np.unique(list(numbers))
    parts = np.split(values, np.flatnonzero(np.diff(values) != 1) + 1)
    return listing(f"{p[0]}-{p[-1]}" if len(p) > 1 else str(p[0]) for p in parts if len(p))


def listing(items: Iterable[object], most: int = 40) -> str:
    """A comma-separated list, cut short if it is long."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def some(labels: Iterable[object]) -> str:
    """The first few of a user's labels, in quotes."""
    return listing((repr(str(label)) for label in labels), 5)


def as_list(wanted: Any) -> list[Any]:
    """A scalar or any collection, as a list of plain Python values."""
    if isinstance(wanted, str) or not isinstance(wanted, Iterable):
        return [wanted.item() if isinstance(wanted, np.generic) else wanted]
    if hasattr(wanted, "ndim"):
        return np.atleast_1d(np.asarray(wanted)).tolist()
    return list(wanted)


def match_labels(kind: str, labels: pd.Series, wanted: Any) -> NDArray[np.bool_]:
    """Which labels are among those wanted, all of which must be there."""
    present = labels.unique().tolist()
    if isinstance(wanted, slice):
        first, last = wanted.start or present[0], wanted.stop or present[-1]
        match_labels(kind, labels, [first, last])
        wanted = [label for label in present if first <= label <= last]
    chosen = [str(label) for label in as_list(wanted)]
    absent = [repr(label) for label in chosen if label not in present]
    if absent or not chosen:
        raise DataError(
            f"The data have no {kind} {listing(absent) or '[]'}. Choose from: {listing(present)}."
        )
    return labels.isin(chosen).to_numpy()


def match_numbers(kind: str, values: NDArray[np.int64], wanted: Any) -> NDArray[np.bool_]:
    """Which values are wanted. A slice includes both ends; listed values must all be there."""
    present = np.unique(values[values >= 0])
    choices = f"Choose from: {runs(present)}." if len(present) else f"They state no {kind}."
    is_slice = isinstance(wanted, slice)
    given = [wanted.start, wanted.stop, wanted.step] if is_slice else as_list(wanted)
    for number in given:
        if not isinstance(number, Real) and not (is_slice and number is None):
            raise DataError(f"The {kind} must be a number, not {number!r}. {choices}")
    if is_slice:
        low = 0 if wanted.start is None else wanted.start
        high = np.inf if wanted.stop is None else wanted.stop
        mask = (values >= low) & (values <= high)
        if wanted.step and mask.any():
            mask &= (values - (wanted.start or values[mask].min())) % wanted.step == 0
        if not mask.any():
            raise DataError(f"The data have no {kind} from {low} to {high}. {choices}")
        return mask
    absent = [number for number in given if number not in present]
    if absent or not given:
        raise DataError(f"The data have no {kind} {listing(absent, 8) or '[]'}. {choices}")
    return np.isin(values, given)


def places_of(labels: pd.DataFrame) -> dict[str, list[Any]]:
    """The values of each dimension, from a row of labels for each schedule."""
    return {str(name): column.unique().tolist() for name, column in labels.items()}


def row_of(labels: pd.DataFrame, place: Mapping[str, Any]) -> int:
    rows = np.ones(len(labels), bool)
    for name, value in place.items():
        rows &= (labels[name] == value).to_numpy()
    if not rows.any():
        raise DataError(f"There is no schedule for {listing(place.values())}.")
    return int(rows.argmax())


def chosen_year[Year](years: Sequence[Year], year: Year | None) -> Year:
    """The year that is asked for, or else the last."""
    if year is not None and year not in years:
        raise DataError(f"The fit has no {year}; it covers {years[0]}-{years[-1]}.")
    return years[-1] if year is None else year


def labels_in_order(order: object) -> tuple[str, ...]:
    labels = tuple(str(label) for label in as_list(order))
    if len(labels) < 2 or len(set(labels)) < len(labels) or isinstance(order, set | frozenset):
        raise DataError(
            "order takes a list of two or more populations, each once, from one end of the scale "
            f"to the other, as ['primary', 'secondary', 'degree'] or range(1, 11); not {order!r}."
        )
    return labels


def check_order(order: Sequence[str], populations: Sequence[str]) -> None:
    lacking = [label for label in populations if label not in order]
    unknown = [label for label in order if label not in populations]
    if lacking or unknown:
        problems = [f"It lacks {some(lacking)}."] * bool(lacking)
        problems += [f"The data have no {some(unknown)}."] * bool(unknown)
        raise DataError(
            f"The order must name each population of the data: {listing(populations)}. "
            + " ".join(problems)
        )
