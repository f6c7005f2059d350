"""Splits a difference between two curves of one law among its parameters or its components.

Parameters are replaced one after another, in the law's order and in the reverse, and the two
results are averaged. That divides the joint effect of any two of them evenly.
"""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.analysis.sides import Side, paired_rows
from bayesmort.core.grid import Grid
from bayesmort.demography.lifespans import AgesAtDeath
from bayesmort.demography.measures import Measure
from bayesmort.errors import DataError
from bayesmort.fits.curve_tables import in_blocks, pure_lifespans
from bayesmort.models.law.fit import FormulaFit
from bayesmort.models.law.formula import Formula
from bayesmort.util.checks import available_cores
from bayesmort.util.summaries import flat_draws

DEPARTURE = "departure"


def by_parameter(
    measure: Measure,
    start: int,
    sides: Sequence[Side],
    tables: Sequence[AgesAtDeath],
    grouped: bool,
) -> tuple[np.ndarray, dict[str, Any]]:
    """What the law leaves of the difference, as in a flexible fit, is the part "departure"."""
    compute, fits = measure.compute, [side.source for side in sides]
    first, second = fits
    if not (isinstance(first, FormulaFit) and isinstance(second, FormulaFit)):
        raise DataError(
            "A split by component or parameter needs two fits of one law. Split by age."
        )
    law, count = first._law, len(tables[0].deaths)
    if _formula(law) != _formula(second._law):
        raise DataError(f"{law!r} and {second._law!r} are different laws. Split by age.")
    names = list(law._curve_parameters())
    a, b = (
        {
            n: x[paired_rows(len(x), count)]
            for n, x in flat_draws(fit._curves[names].sel(s.place)).items()
        }
        for fit, s in zip((first, second), sides, strict=True)
    )
    blocks = _components(law, a) if grouped else {name: [name] for name in names}
    order = list(blocks.values())
    assert compute is not None

    def value(replaced: Sequence[list[str]]) -> np.ndarray:
        p = a | {name: b[name] for block in replaced for name in block}
        draws = xr.Dataset({name: ("draw", values) for name, values in p.items()})
        return in_blocks(lambda q: {"": compute(pure_lifespans(law, q, start))[..., 0]}, draws)[""]

    inner = range(1, len(order))
    mixes = [[], order, *(order[:n] for n in inner), *(order[n:] for n in inner)]
    with ThreadPoolExecutor(available_cores()) as pool:
        at_a, at_b, *mixed = pool.map(value, mixes)
    forward, backward = [at_a, *mixed[: len(inner)], at_b], [at_b, *mixed[len(inner) :], at_a]
    parts = dict(
        zip(blocks, (np.diff(forward, axis=0) - np.diff(backward, axis=0)) / 2, strict=True)
    )
    if any(fit._table_curve is not fit._law for fit in (first, second)):
        low, high = (compute(table.from_age(start))[..., 0] for table in tables)
        parts[DEPARTURE] = high - low - (at_b - at_a)
    return np.transpose(list(parts.values())), {
        "component" if grouped else "parameter": list(parts)
    }


def _formula(law: Formula) -> tuple[object, ...]:
    """Without the settings that only its estimation has."""
    ignored = ("priors", "likelihood", "overdispersion")
    return law.name, {name: v for name, v in law._settings().items() if name not in ignored}


def _components(law: Formula, p: Mapping[str, np.ndarray]) -> dict[str, list[str]]:
    """A weight changes several components, and belongs to the first of them."""
    grid, one = Grid(np.arange(1.0, 100), np.ones(99)), {name: x[:1] for name, x in p.items()}
    found: dict[str, list[str]] = {name: [] for name in law._component_terms(grid, one)}
    if len(found) < 2:
        raise DataError(f"{law!r} has no components. Split by parameter.")
    for name in p:
        terms = law._component_terms(grid, one | {name: np.array([np.nan])})
        owner = next((part for part, term in terms.items() if np.isnan(term).any()), "others")
        found.setdefault(owner, []).append(name)
    return {part: names for part, names in found.items() if names}
