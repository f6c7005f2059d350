"""`bayesmort decompose`."""

from __future__ import annotations

import csv
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayesmort.cli import options as o
from bayesmort.cli.outputs import FAILED_CHECKS, is_saved_fit, save_and_print, saved_fit
from bayesmort.cli.read_options import Reading
from bayesmort.errors import DataError
from bayesmort.util.results_folder import ResultsFolder

if TYPE_CHECKING:
    import xarray as xr

    from bayesmort.analysis.sides import Source

_FILES = ("decomposition.csv", "report.html")


def decompose(
    sources: Annotated[
        list[str], typer.Argument(metavar="A [B]", help="Saved fits or data. The result is B - A.")
    ],
    *,
    measure: Annotated[str, typer.Option(metavar="NAME", help="As e65, 45q15 or gini.")] = "e0",
    by: Annotated[str, typer.Option(metavar="PART", help="age, component or parameter.")] = "age",
    years: Annotated[
        str | None, typer.Option(metavar="A[,B]", help="One year for both sides, or one for each.")
    ] = None,
    groups: Annotated[
        str | None, typer.Option(metavar="A[,B]", help="The same for groups, populations or sexes.")
    ] = None,
    causes: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="Deaths by cause; twice for A and B.")
    ] = None,
    from_age: Annotated[
        int | None, typer.Option(metavar="AGE", help="Measure those who reach this age.")
    ] = None,
    population: o.Populations = None,
    sex: o.Sexes = None,
    seed: o.Seed = None,
    output: o.Output,
    reading: Reading,
) -> None:
    """Split the difference in a measure between two life tables by age, cause or parameter."""
    from bayesmort.analysis import decomposition
    from bayesmort.fits.fit import Fit

    if len(sources) > 2 or len(causes or ()) > 2:
        raise DataError("A decomposition has two sides. Give one or two sources.")
    with output.folder(Path("decomposition"), _FILES) as folder:
        pair = [_source(source, reading, population, sex) for source in sources]
        parts = decomposition.decompose(
            pair[0],
            pair[1] if pair[1:] else None,
            measure,
            by=by,
            year=_labels(years and years.replace("-", ",")),
            group=_labels(groups),
            causes=causes[0] if causes and len(causes) == 1 else causes or None,
            from_age=from_age,
            seed=seed or 0,
        )
        ok = all(source.diagnostics.ok for source in pair if isinstance(source, Fit))
        _report(parts, ok, folder)
    if not ok:
        raise typer.Exit(FAILED_CHECKS)


def _report(parts: xr.DataArray, ok: bool, folder: ResultsFolder) -> None:
    from bayesmort.analysis.decomposition_output import decomposition_page, margins, sentences
    from bayesmort.util.summaries import number, printable, tidy, without_empty

    finding, *notes = sentences(parts)
    tables = (printable(without_empty(table)) for table in margins(parts))
    texts = [finding, *(table.to_string(float_format=number) for table in tables), "\n".join(notes)]
    contents = {
        "decomposition.csv": tidy(parts.to_dataset()),
        "report.html": decomposition_page(parts, ok).encode(),
    }
    save_and_print(folder, contents, "\n\n".join(filter(None, texts)))


def _source(
    name: str, reading: Reading, populations: list[str] | None, sexes: list[str] | None
) -> Source:
    if not is_saved_fit(Path(name)):
        return reading.load(name).sel(population=populations or None, sex=sexes or None)
    if populations or sexes:
        raise DataError("--population and --sex choose from data. For a fit, use --groups.")
    return saved_fit(Path(name))


def _labels(text: str | None) -> str | list[str] | None:
    """Quoted as in a CSV file."""
    labels = [label.strip() for label in next(csv.reader([text or ""], skipinitialspace=True))]
    return labels[0] if len(labels) == 1 else labels or None
