"""A model of one schedule, fitted to each of several years on its own."""

from collections.abc import Callable
from dataclasses import replace

from bayesmort.core.prepared import Prepared
from bayesmort.fits.estimate import Estimate
from bayesmort.fits.trace import stack_years
from bayesmort.inference.diagnostics import combine_years
from bayesmort.inference.settings import Job
from bayesmort.util.progress import part_of


def by_year[Kind: Prepared](
    prepared: Kind, job: Job, estimate: Callable[[Kind, Job], Estimate]
) -> Estimate:
    """A year's random stream comes from its own data, so its fit is the same in any company."""
    data, cells = prepared.data, prepared.cells
    several = len(data.years) > 1
    years = [one.year for one in cells.schedules]
    found = []
    for index, year in enumerate(years):
        part = prepared.one_year(index)
        report = part_of(job.report, f"{year}: " if several else "", index, len(years))
        settings = job.settings.of_data(part.data)
        found.append(
            estimate(part, replace(job, settings=settings, rng=settings.rng(), report=report))
        )
    if not several:
        return found[0]
    fitted = cells.labels[data.time_name].tolist()
    notes = dict.fromkeys(note for one in found for note in one.notes)
    if missing := [str(year) for year in data.years if year not in years]:
        notes = {f"No data, and so no fit, for: {', '.join(missing)}.": None} | notes
    groups = stack_years([one.groups for one in found], data.time_name, fitted)
    checks = combine_years(fitted, [one.diagnostics for one in found])
    return Estimate(groups, checks, found[0].algorithm, tuple(notes))
