"""Observed life tables, drawn again with the noise that their counts have."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesmort.data.rates.block import Block, Columns
from bayesmort.data.rates.grouped import GroupedTables
from bayesmort.data.rates.rates import Rates
from bayesmort.data.rates.support import closed_end
from bayesmort.data.schedule import Schedule, fingerprint
from bayesmort.demography.life_table import life_table_from_rates
from bayesmort.demography.lifespans import has_single_ages
from bayesmort.demography.modal_age import noisy_modal_age
from bayesmort.errors import DataError
from bayesmort.util.checks import whole_number

REPLICATES = 1000


def has_counts(schedule: Schedule) -> bool:
    """The deaths of a published life table are no counts."""
    return schedule.mx is None


def redrawn_table(
    schedule: Schedule, table: Columns, shape: tuple[int, ...], seed: int
) -> tuple[np.ndarray, np.ndarray, Columns]:
    """The ages and widths from the first observed age, and the columns over `shape` and those.

    Each rate gets a gamma factor with the variance of its count. The factors' mean is exactly 1.
    """
    part = _known_part(schedule, table)
    age, width = schedule.age[part], schedule.width[part]
    own = {name: column[part] for name, column in table.items()}
    if np.prod(shape) == 1 or not has_counts(schedule):
        return age, width, {name: np.broadcast_to(x, (*shape, len(x))) for name, x in own.items()}
    size = np.nan_to_num(schedule.counts[part])
    if schedule.exposure is None or schedule.at_risk is not None:  # Binomial, as in Chiang (1984).
        size = size / np.where(np.isinf(width), 1, np.maximum(1 - own["qx"], 0.01))
    rng = np.random.default_rng([seed, int(fingerprint([schedule])[:15], 16)])
    factors = np.where(size > 0, rng.gamma(np.maximum(size, 1), size=(*shape, len(age))), 1.0)
    factors /= factors.mean(axis=tuple(range(len(shape))))
    # The open class's factor is on its life expectancy, whose mean could otherwise be infinite.
    rates = own["mx"] * np.where(np.isinf(width), 1 / factors, factors)
    drawn = life_table_from_rates(rates, age, width, schedule.sex, ax=own["ax"])
    if np.isfinite(width[-1]):
        survivors, rest = own["lx"][-1] - own["dx"][-1], own["Tx"][-1] - own["Lx"][-1]
        years_each = rest / survivors if survivors > 0 else rest
        later = np.cumsum(drawn["Lx"][..., ::-1], axis=-1)[..., ::-1]
        drawn["Tx"] = later + years_each * (drawn["lx"] - drawn["dx"])[..., -1:]
    return age, width, drawn


def observed_rates(
    schedules: Sequence[Schedule],
    tables: Sequence[Columns],
    labels: pd.DataFrame,
    time_name: str,
    draws: int | None,
    seed: int,
) -> Rates:
    """`labels` has a row for each schedule. Those of which nothing is observed get NaN."""
    if not (rows := [row for row, one in enumerate(schedules) if one.observed.any()]):
        raise DataError("These data have no observed ages, and so no life table.")
    usual = REPLICATES if any(has_counts(schedules[row]) for row in rows) else 1
    count = whole_number("draws", usual if draws is None else draws, 1, 100_000)
    whole_number("seed", seed, 0)

    def source(block: Block) -> GroupedTables:
        (row,) = block.rows
        drawn = redrawn_table(schedules[row], tables[row], (count,), seed)[2]
        columns = {name: column[block.draw] for name, column in drawn.items()}
        return _ObservedTables(columns["mx"], block, redrawn=columns)

    known = [one._part(_known_part(one, x)) for one, x in zip(schedules, tables, strict=True)]
    unfinished = [known[row] for row in rows if not np.isfinite(tables[row]["Tx"]).any()]
    chain, draw = pd.Series([0]), pd.Series(np.arange(count))
    rates = Rates(known, labels, time_name, source, chain, draw)
    return replace(
        rates,
        seed=[seed] if count > 1 else None,
        supported_to=closed_end(unfinished),
        draws_at_once=count,
        tables_at_once=1,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _ObservedTables(GroupedTables):
    redrawn: Columns

    @property
    def _table(self) -> Columns:
        return self.redrawn

    def _mode(self) -> np.ndarray | None:
        age, width = self.block.like.age, self.block.like.width
        if not has_single_ages(age, width):
            return None
        return noisy_modal_age(self.redrawn["dx"][:, width == 1], age[width == 1])


def _known_part(schedule: Schedule, table: Columns) -> slice:
    known = np.flatnonzero(np.isfinite(table["qx"]) & np.isfinite(table["mx"]))
    return slice(int(np.argmax(schedule.observed)), known[-1] + 1 if len(known) else None)


def sampling_notes(schedules: Sequence[Schedule]) -> list[str]:
    notes = []
    if not all(map(has_counts, schedules)):
        notes.append("Rates without counts have no known sampling error, and so no intervals.")
    if any(one.stand_in is not None for one in schedules):
        notes.append("Likely counts stand in for suppressed ones, so the intervals are too narrow.")
    return notes
