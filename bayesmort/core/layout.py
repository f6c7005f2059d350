"""Arranges values by schedule and age under labelled dimensions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmort.data.groups import GROUP


@dataclass(frozen=True, eq=False)
class Layout:
    """A run of cells, each in one schedule and at one age.

    Attributes:
        labels: A row for each cell, with a column for each dimension and the age last.
    """

    labels: pd.DataFrame

    @classmethod
    def of(cls, schedules: pd.DataFrame, ages: Sequence[np.ndarray]) -> "Layout":
        """From the labels of the schedules, and the ages of each one's cells."""
        rows = np.repeat(np.arange(len(ages)), [len(one) for one in ages])
        columns = {name: column.array.take(rows) for name, column in schedules.items()}
        return cls(pd.DataFrame(columns | {"age": np.concatenate(ages)}))

    @cached_property
    def coords(self) -> dict[str, np.ndarray]:
        """Groups keep their order, and all else is sorted."""
        found = {str(name): np.asarray(column.unique()) for name, column in self.labels.items()}
        return {name: v if name == GROUP else np.sort(v) for name, v in found.items()}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.coords.values())

    @property
    def is_rectangular(self) -> bool:
        return math.prod(self.shape) == len(self.labels)

    @property
    def index(self) -> pd.Index:
        return self.labels.set_index(list(self.labels)).index

    def padded(self, values: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
        """Values with the cells last, spread over all the dimensions, with NaN for no cell."""
        if self.is_rectangular:
            return tuple(self.coords), values.reshape(*values.shape[:-1], *self.shape)
        at = [pd.Index(v).get_indexer(self.labels[name]) for name, v in self.coords.items()]
        table = np.full((*values.shape[:-1], *self.shape), np.nan, values.dtype)
        table[..., *at] = values
        return tuple(self.coords), table

    def unpadded(self) -> tuple[dict[str, int], dict[str, tuple[str, np.ndarray]]]:
        """The sizes and coordinates of an array that has no gaps, since ArviZ cannot skip them.

        Cells that do not fill their dimensions lie along the one dimension "cell".
        """
        if self.is_rectangular:
            coords = {name: (name, values) for name, values in self.coords.items()}
            return dict(zip(self.coords, self.shape, strict=True)), coords
        coords = {str(name): ("cell", np.asarray(column)) for name, column in self.labels.items()}
        return {"cell": len(self.labels)}, coords
