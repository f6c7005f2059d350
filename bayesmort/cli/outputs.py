"""The files that a command writes: checked before the work, and written all or none."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from bayesmort.util.results_folder import results_folder
from bayesmort.util.safe_output import (
    Writer,
    safe_name,
    write_all,
)

if TYPE_CHECKING:
    from bayesmort.fits.fit import Fit

FAILED_CHECKS = 3


def default_folder(*labels: object) -> Path:
    return Path("-".join(safe_name(label) for label in labels if label is not None))


def write_results(folder: Path, writers: Mapping[str, Writer]) -> None:
    _announce(write_all(folder, writers))


def _announce(paths: list[Path]) -> None:
    typer.echo(f"\nWrote {', '.join(path.name for path in paths)} to {paths[0].parent}")


def finish(fit: Fit, folder: Path, draws: bool = False, cores: int | None = None) -> None:
    """Prints a fit and writes its files. One that failed its checks is written all the same."""
    from bayesmort.util.fork import meanwhile
    from bayesmort.util.threads import at_most

    with at_most(cores):
        typer.echo(str(fit))
        with results_folder(folder, overwrite=True) as results, meanwhile(fit._page) as page:
            _announce(results.write(fit._files(draws, page)))
    if not fit.diagnostics.ok:
        typer.echo("Warning: this fit failed its checks; see above.", err=True)
        raise typer.Exit(FAILED_CHECKS)


def saved_fit(path: Path) -> Fit:
    """A fit from its file, or from the folder that `bayesmort fit` wrote."""
    from bayesmort.catalogue import load

    return load(path / "fit.nc" if path.is_dir() else path)
