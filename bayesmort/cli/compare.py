"""`bayesmort compare`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayesmort.cli import options as o
from bayesmort.cli.model_choice import Wrapping, make_models
from bayesmort.cli.outputs import FAILED_CHECKS, save_and_print, saved_fit
from bayesmort.cli.read_options import Reading
from bayesmort.errors import DataError
from bayesmort.util.results_folder import ResultsFolder

if TYPE_CHECKING:
    from bayesmort.fits.fit import Fit

_FILES = ("comparison.csv", "pointwise.csv", "report.html")


def compare(
    sources: Annotated[
        list[str],
        typer.Argument(metavar="DATA | FIT FIT...", help="Data to fit laws to, or saved fits."),
    ],
    *,
    model: o.Laws = None,
    selection: o.Selection,
    likelihood: o.Likelihood = None,
    overdispersion: o.Overdispersion = None,
    flexible: o.Flexible = False,
    method: o.Method = "nuts",
    seed: o.Seed = None,
    output: o.Output,
    reading: Reading,
) -> None:
    """Rank models of the same data by LOO, or by AIC if they are point estimates."""
    settings = o.given(likelihood=likelihood, overdispersion=overdispersion)
    with output.folder(Path("comparison"), _FILES) as folder:
        if len(sources) > 1:
            if model or settings or flexible or method != "nuts" or any(vars(selection).values()):
                raise DataError("Saved fits are compared as they are; model options go with DATA.")
            fits = dict(zip(_names(sources), (saved_fit(Path(s)) for s in sources), strict=True))
        else:
            laws = make_models(model, settings, Wrapping(flexible=flexible))
            if len(laws) < 2 or sources[0].endswith(".nc"):
                raise DataError(
                    "A comparison needs two or more saved fits, or DATA and two models."
                )
            data = selection.of(reading.load(sources[0]), laws)
            fits = {name: law.fit(data, method=method, seed=seed) for name, law in laws.items()}
        _report(fits, folder)


def _report(fits: dict[str, Fit], folder: ResultsFolder) -> None:
    from bayesmort.fits.comparison import compare as compare_fits
    from bayesmort.fits.report.comparison_page import (
        comparison_page,
        findings,
        shown_columns,
        verdicts,
    )

    table = compare_fits(fits)
    contents = {"comparison.csv": table.rename_axis("model").reset_index()}
    if not table.pointwise.empty:
        pointwise = table.pointwise.rename_axis(columns=["model", None]).stack(level=0)
        contents["pointwise.csv"] = pointwise.reset_index()
    contents["report.html"] = comparison_page(table, fits).encode()
    shown = shown_columns(table).to_string(float_format="{:,.2f}".format, na_rep="")
    lines = [*findings(table), *verdicts(table, fits), *next(iter(fits.values())).data.notes]
    save_and_print(folder, contents, "\n".join([shown, "", *lines]))
    if not table["ok"].all():
        raise typer.Exit(FAILED_CHECKS)


def _names(sources: list[str]) -> list[str]:
    """Each fit's folder or file name, or the paths as given if those are not distinct."""
    paths = [Path(source) for source in sources]
    names = [
        path.parent.name if path.name == "fit.nc" else path.name.removesuffix(".nc")
        for path in paths
    ]
    return names if all(names) and len(set(names)) == len(names) else sources
