"""Choosing which files of a Human Mortality Database folder or zip to read."""

import re
from collections import defaultdict
from pathlib import PurePosixPath
from typing import NamedTuple

from bayesmort.data.files.sources import Source
from bayesmort.data.options import Log
from bayesmort.data.selection import listing
from bayesmort.errors import DataError

_NAME = re.compile(
    r"(?:(?P<code>[\w-]+)[._])?(?:(?P<c>c)?(?P<kind>deaths|exposure|mx|population)[s5]?"
    r"|(?P<sex>[fmb])lt(?P<time>per|coh))(?:_(?P<grid>\dx\d+|lexis))?(?:\.(?:txt|csv|tsv|xlsx|parquet))+(?:\.gz)?",
    re.IGNORECASE,
)
_GRIDS = ("1x1", "", "lexis", "5x1", "1x5", "5x5", "1x10", "5x10")
_YEARLY = ("1x1", "", "lexis", "5x1")
# Real counts come first: they carry the sample size.
_RECIPES = (
    ("deaths", "exposure"),
    ("mx", "exposure"),
    ("deaths", "population"),
    ("table",),
    ("mx",),
    ("deaths",),
)


class Name(NamedTuple):
    """What a name such as USA.mltper_1x1.txt says."""

    code: str | None
    kind: str
    sex: str | None
    is_cohort: bool
    grid: str


def parse_name(path: PurePosixPath) -> Name | None:
    match = _NAME.fullmatch(path.name)
    if not match:
        return None
    grid = (match["grid"] or "").lower()
    code = match["code"]
    if code and not grid and not (code.isupper() and path.name.endswith(".txt")):
        return None  # my_deaths.csv is no HMD file
    sex = {"f": "female", "m": "male", "b": "total"}.get((match["sex"] or "").lower())
    is_cohort = bool(match["c"]) or (match["time"] or "").lower() == "coh"
    return Name(code, (match["kind"] or "table").lower(), sex, is_cohort, grid)


def choose_files(sources: list[Source], cohort: bool, log: Log) -> dict[str | None, list[Source]]:
    """The best files of each population, under its code; None lets the files name it."""
    named = [(source, name) for source in sources if (name := parse_name(source.path))]
    if not named:
        return {}
    is_cohort = cohort or all(name.is_cohort for _, name in named)
    groups: dict[str, list[tuple[Source, Name]]] = defaultdict(list)
    for source, name in named:
        folders = [part for part in source.path.parent.parts if part.upper() != "STATS"]
        groups[name.code or folders[-1]].append((source, name))
    chosen: dict[str | None, list[Source]] = {}
    for code, files in groups.items():
        if best := _best([file for file in files if file[1].is_cohort == is_cohort]):
            chosen[code if len(groups) > 1 else None] = best
        elif len(groups) > 1:
            log.notes.append(
                f"{code} is left out: it has no deaths, rates or life tables to match."
            )
    if not chosen:
        raise DataError(
            f"There are no {'cohort ' * is_cohort}deaths, rates or life tables among "
            f"{listing(sorted({s.path.name for s, _ in named}), 12)}. Add them from mortality.org."
        )
    used = {source.path for files in chosen.values() for source in files}
    if unused := sorted({source.path.name for source in sources if source.path not in used}):
        log.left_out.append(f"Files not needed: {listing(unused, 20)}.")
    return chosen


def _best(files: list[tuple[Source, Name]]) -> list[Source]:
    def of(kind: str, *grids: str) -> list[Source]:
        for grid in grids:
            if found := [s for s, name in files if (name.kind, name.grid) == (kind, grid)]:
                # Population5.txt is the grouped twin of Population.txt.
                return [s for s in found if "population5" not in s.path.name.lower()] or found
        return []

    for main, *others in _RECIPES:
        for grid in _GRIDS:
            partner_grids = (grid, *_YEARLY) if grid in _YEARLY else (grid,)
            parts = [of(main, grid), *(of(other, *partner_grids) for other in others)]
            if all(parts):
                return [source for part in parts for source in part]
    return []
