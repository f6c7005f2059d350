"""Opens saved fits."""

import os
from typing import Any

from bayesmort.catalogue import MODELS, WRAPPERS
from bayesmort.errors import DataError
from bayesmort.models.base import Model, from_specification
from bayesmort.models.law import Law
from bayesmort.results.file_format import damaged, read_fit
from bayesmort.results.fit import Fit


def load(path: str | os.PathLike[str]) -> Fit:
    """Opens a fit that `fit.save` or the command line wrote. No code in the file is run.

    A fit of a law of your own opens once that law's class has been defined.
    """
    fields = read_fit(path)
    try:
        model = from_specification(fields["model"], _model_class)
    except (KeyError, TypeError, AttributeError) as error:
        raise damaged(path) from error
    return model._fit_class()(**fields | {"model": model})


def _model_class(name: str) -> type[Model]:
    for catalogue in (MODELS, WRAPPERS):
        if name in catalogue:
            return catalogue[name]
    if own := [law for law in _descendants(Law) if law.name == name]:
        return own[-1]
    raise DataError(
        f"This fit is of the model {name!r}, which is not part of this bayesmort. If it is your "
        "own law, define or import its class first; otherwise upgrade bayesmort."
    )


def _descendants(base: type[Any]) -> list[type[Law]]:
    return [model for child in base.__subclasses__() for model in (child, *_descendants(child))]
