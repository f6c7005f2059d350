"""`bayesmort models`."""

import re
from inspect import getdoc
from typing import Annotated

import typer

from bayesmort.cli.model_choice import make_model


def models(
    name: Annotated[str | None, typer.Argument(metavar="[MODEL]", help="One to describe.")] = None,
) -> None:
    """List the models, or show one with its parameters and default priors."""
    from bayesmort.catalogue import MODELS

    if name is None:
        width = max(map(len, MODELS))
        for key, model_class in MODELS.items():
            typer.echo(f"{key:{width}}  {str(getdoc(model_class)).splitlines()[0]}")
        return
    model = make_model(name, {})
    # The rest of a docstring is about Python.
    typer.echo(re.split(r"\n\n(?:Args|Example):", str(getdoc(model)))[0])
    for key, meaning, prior in model._describe().priors:
        low, high = prior.quantile([0.025, 0.975])
        typer.echo(f"\n{key}: {meaning}")
        typer.echo(f"    {prior!r}, 95% between {low:.3g} and {high:.3g}")
