"""Checks Laplace's approximation by the effect of its importance weights on the results."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesmort.data.rates.grouped import GroupedTables
from bayesmort.data.rates.rates import Rates, Tables
from bayesmort.fits.estimate import Estimate
from bayesmort.fits.fit import Fit
from bayesmort.inference.laplace import USE_NUTS, moved_draws
from bayesmort.inference.settings import Settings
from bayesmort.util.summaries import SAMPLE_DIMS

# The largest errors that pass: of a mean in standard deviations, and of an interval's width.
_OF_LIFE_EXPECTANCY, _OF_PARAMETERS = (0.12, 0.08), (0.5, 0.3)


def checked(found: Estimate, settings: Settings, as_fit: Callable[[Estimate], Fit]) -> Estimate:
    """The estimate without its moved draws, and with what they show. See `inference.laplace`."""

    def part(draws: slice) -> Estimate:
        return found.with_groups(
            **{n: g.isel(draw=draws) for n, g in found.groups.items() if "draw" in g.dims}
        )

    moved = moved_draws(settings)
    before = as_fit(part(slice(moved.start, moved.stop, moved.step)))
    after = as_fit(part(slice(settings.draws, None)))
    years = _errors(_years_lived(before._rates), _years_lived(after._rates))["years"]
    parameters = _errors(before._parameters, after._parameters)
    worst = max(parameters, key=lambda name: max(parameters[name] / _OF_PARAMETERS))
    checks = (
        ("life expectancy", years, _OF_LIFE_EXPECTANCY),
        (worst, parameters[worst], _OF_PARAMETERS),
    )
    problems = [
        f"The posterior is not normal enough: {_effect(name, errors)} {USE_NUTS}"
        for name, errors, limits in checks
        if (errors > limits).any()
    ]
    note = (
        f"These results are approximate: {_effect('life expectancy', years)} "
        "Confirm them by NUTS before you publish them."
    )
    kept = part(slice(settings.draws)).with_notes(note)
    return kept.with_problems(*problems)


def _years_lived(rates: Rates) -> xr.Dataset:
    """Within the data's ages and at smooth rates, as all else has random numbers of its own."""

    def compute(tables: Tables) -> dict[str, np.ndarray]:
        if isinstance(tables, GroupedTables):
            tables = GroupedTables(tables.smooth_rates, tables.block)
        return {"years": tables.expectancy(rates.first_age)}

    return replace(rates, ending="temporary", is_smooth=True).map(compute)


def _errors(before: xr.Dataset, after: xr.Dataset) -> dict[str, np.ndarray]:
    """Of each variable's worst entry. Half the gradient moves a mean by half its error."""
    errors = {}
    for name in before:
        first, second = (x[name].transpose(*SAMPLE_DIMS, ...).values for x in (before, after))
        with np.errstate(all="ignore"):
            sd = first.std(axis=(0, 1))
            shift = 2 * np.abs((second - first).mean(axis=(0, 1))) / sd
            both = np.array([shift, np.abs(second.std(axis=(0, 1)) / sd - 1)])
        both = np.where(sd > 0, np.nan_to_num(both, nan=np.inf, posinf=np.inf), 0.0)
        errors[str(name)] = both.reshape(2, -1).max(axis=1)
    return errors


def _effect(name: str, errors: np.ndarray) -> str:
    return (
        f"importance weights would move {name} by up to {errors[0]:.2f} standard deviations, and "
        f"change the width of its intervals by up to {errors[1]:.0%}."
    )
