"""`bayesmort batch`."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from bayesmort.cli import options as o
from bayesmort.cli.model_choice import Wrapping, make_models
from bayesmort.cli.outputs import FAILED_CHECKS
from bayesmort.cli.read_options import Data, Reading
from bayesmort.errors import DataError


def batch(
    data: Data,
    *,
    model: o.Laws = None,
    selection: o.Selection,
    likelihood: o.Likelihood = None,
    overdispersion: o.Overdispersion = None,
    method: o.Method = "nuts",
    engine: o.Engine = None,
    wrapping: Wrapping,
    formula: o.Formula = None,
    covariates: o.Covariates = None,
    neighbours: o.Neighbours = None,
    by: Annotated[
        list[str] | None,
        typer.Option(
            "--by", metavar="AXIS", help="population, sex or year: a fit for each. Repeatable."
        ),
    ] = None,
    seed: o.Seed = None,
    draws: o.Draws = None,
    cores: o.Cores = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    save_fits: Annotated[bool, typer.Option("--save-fits", help="Keep every fit too.")] = False,
    output: o.Output,
    reading: Reading,
) -> None:
    """Fit models to every population, sex and year. Run it again to resume."""
    from bayesmort.batches.running import AgesByModel, fit_batch

    settings = o.given(likelihood=likelihood, overdispersion=overdispersion)
    settings |= o.given(covariates=reading.covariates(covariates))
    settings |= o.given(formula=formula, neighbours=neighbours)
    laws = make_models(model, settings, wrapping)
    whole = reading.load(data)
    parts = {name: selection.of(whole, {name: law}) for name, law in laws.items()}
    part = next(iter(parts.values()))
    folder = output.out or Path("batch")
    with _connect(scheduler) if scheduler else nullcontext() as client:
        options = o.given(method=method, engine=engine, seed=seed, draws=draws, cores=cores)
        options |= {"save_fits": save_fits, "overwrite": output.overwrite, "excel": output.excel}
        table = fit_batch(laws, AgesByModel(parts), folder, by=by or None, client=client, **options)
    fits = table.drop_duplicates(["population", "sex", part.time_name, "model"])
    counts = fits["status"].value_counts()
    typer.echo(
        f"{len(fits):,} fits: {', '.join(f'{n:,} {status}' for status, n in counts.items())}."
    )
    if poor := int((fits["adequacy"] == "fails").sum()):
        typer.echo(
            f"Adequacy: {poor:,} do not follow their data, so their intervals are too narrow. "
            "See the column 'adequacy', and try --flexible."
        )
    typer.echo("\n".join([*part.notes, f"Wrote {folder / 'results.csv'}"]))
    if not fits["status"].isin(["ok", "no data"]).all():
        raise typer.Exit(FAILED_CHECKS)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise DataError(
            "--scheduler needs Dask: install bayesmort with its extra [dask]."
        ) from error
    try:
        return Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
