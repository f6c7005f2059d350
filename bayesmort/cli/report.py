"""`bayesmort report`."""

from pathlib import Path
from typing import Annotated

import typer

from bayesmort.cli import options as o
from bayesmort.cli.outputs import save_and_print, saved_fit
from bayesmort.util.results_folder import results_folder


def report(
    fit: Annotated[Path, typer.Argument(metavar="FIT", help="A saved fit, or its folder.")],
    out: o.Out = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write report.html for a saved fit, by default beside it."""
    from bayesmort.fits.report.fit_page import fit_page

    saved = saved_fit(fit)
    path = out or (fit if fit.is_dir() else fit.parent)
    with results_folder(path, ["report.html"], overwrite=overwrite) as folder:
        save_and_print(folder, {"report.html": fit_page(saved._presentation())})
