"""A model of one schedule, fitted to each of several years on its own."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import xarray as xr

from bayesmort.core.cells import Cells
from bayesmort.data import MortalityData
from bayesmort.fits.estimate import Estimate
from bayesmort.fits.trace import stack_years
from bayesmort.inference.diagnostics import combine_years
from bayesmort.inference.settings import Job
from bayesmort.util.progress import part_of


def by_year(
    cells: Cells, data: MortalityData, job: Job, estimate: Callable[[MortalityData, Job], Estimate]
) -> Estimate:
    """A year's random stream comes from its own data, so its fit is the same in any company."""
    time, several, found = data.time_name, len(data.years) > 1, []
    years = [one.year for one in cells.schedules]
    for index, (year, part) in enumerate(zip(years, _parts(cells, data), strict=True)):
        report = part_of(job.report, f"{year}: " if several else "", index, len(years))
        settings = job.settings.of_data(part)
        found.append(
            estimate(part, replace(job, settings=settings, rng=settings.rng(), report=report))
        )
    if not several:
        return found[0]
    fitted = cells.labels[time].tolist()
    notes = dict.fromkeys(note for one in found for note in one.notes)
    if missing := [str(year) for year in data.years if year not in years]:
        notes = {f"No data, and so no fit, for: {', '.join(missing)}.": None} | notes
    groups = stack_years([one.groups for one in found], time, fitted)
    checks = combine_years(fitted, [one.diagnostics for one in found])
    return Estimate(groups, checks, found[0].algorithm, tuple(notes))


def prior_by_year(
    cells: Cells, data: MortalityData, draw: Callable[[MortalityData], xr.Dataset]
) -> xr.Dataset:
    yearly = [{"prior": draw(part)} for part in _parts(cells, data)]
    if len(data.years) <= 1:
        return yearly[0]["prior"]
    return stack_years(yearly, data.time_name, cells.labels[data.time_name].tolist())["prior"]


def _parts(cells: Cells, data: MortalityData) -> Iterator[MortalityData]:
    for one in cells.schedules:
        yield data.sel(**{data.time_name: one.year}) if len(data.years) > 1 else data
