"""The rates of several schedules together: the mean of theirs, weighted by their exposures."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmort.data.rates.block import Block
from bayesmort.data.rates.grouped import GroupedTables
from bayesmort.data.rates.rates import Rates
from bayesmort.data.rates.support import closed_end
from bayesmort.data.rates.ungrouping import Ungrouping


class Sums:
    """Sums along one dimension. They take each block as it passes, so no rate is drawn twice."""

    def __init__(self, parts: Rates, axis: str, number_of: np.ndarray) -> None:
        self._parts = parts
        self._axis = axis
        self._number_of = dict(zip(parts.rows.tolist(), number_of.tolist(), strict=True))
        self._firsts = np.unique(number_of, return_index=True)[1]
        self._ungrouping: Ungrouping | None = None
        self._weights: dict[int, np.ndarray] = {}
        # For each sum, the true and the smooth rates over (draw, age).
        self._rates = []
        for number in range(len(self._firsts)):
            rows = parts.rows[number_of == number]
            exposure = np.nan_to_num([parts.all_schedules[row].exposure for row in rows])
            exposure = np.where(exposure.any(axis=0), exposure, 1.0)
            self._weights |= dict(zip(rows.tolist(), exposure / exposure.sum(axis=0), strict=True))
            self._rates.append(np.zeros((2, parts.count, exposure.shape[1])))

    @classmethod
    def of(cls, parts: Rates, axis: str) -> Sums | None:
        """None unless the parts of each sum have exposures, in the same age groups."""
        others = parts.places.assign(**{axis: 0})
        number_of = others.groupby(list(others)).ngroup().to_numpy()
        pairs = zip(number_of, parts.schedules, strict=True)
        groups = {(number, one.age[0], one.width.tobytes()) for number, one in pairs}
        lacks_exposure = any(one.exposure is None for one in parts.schedules)
        if lacks_exposure or len(groups) > len(set(number_of)):
            return None
        return cls(parts, axis, number_of)

    def add(self, tables: GroupedTables) -> None:
        block, self._ungrouping = tables.block, tables.ungrouping
        draws = slice(block.first, block.first + len(block.draw))
        numbers = np.array([self._number_of[row] for row in block.rows])
        weights = np.array([self._weights[row] for row in block.rows])
        for kind, rates in enumerate((tables.mx, tables.smooth_rates)):
            rates = rates.reshape(-1, *weights.shape)
            if not weights.all():  # A schedule without exposure may have no rates.
                rates = np.where(weights > 0, rates, 0.0)
            for number in np.unique(numbers):
                own = slice(None) if numbers.min() == numbers.max() else numbers == number
                self._rates[number][kind, draws] += np.einsum(
                    "dsa,sa->da", rates[:, own], weights[own]
                )

    def rates(self) -> Rates:
        """Once all blocks have been added."""
        parts, sums, ungrouping = self._parts, self._rates, self._ungrouping
        schedules = [parts.schedules[first] for first in self._firsts]
        if self._axis == "sex":
            schedules = [replace(one, sex="total") for one in schedules]

        def source(block: Block) -> GroupedTables:
            chain = pd.Index(parts.chain).get_indexer(block.chain)
            draws = chain * len(parts.draw) + pd.Index(parts.draw).get_indexer(block.draw)
            both = np.stack([sums[number][:, draws] for number in block.rows], axis=2)
            true, smooth = both.reshape(2, -1, both.shape[-1])
            return GroupedTables(true, block, (lambda: smooth) if ungrouping else None, ungrouping)

        return replace(
            parts,
            all_schedules=schedules,
            all_places=parts.places.drop(columns=self._axis).iloc[self._firsts],
            source=source,
            chosen=None,
            curve_from=None,
            supported_to=min(parts.supported_to, closed_end(schedules)),
            withheld=None,
            more_measures=dict,
            draws_at_once=None,
        )
