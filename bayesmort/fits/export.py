"""The files that a fit writes."""

from collections.abc import Callable
from functools import partial

import xarray as xr

from bayesmort.fits.file_format import write_fit
from bayesmort.fits.presentation import Presentation
from bayesmort.util.safe_output import Content
from bayesmort.util.summaries import tidy_draws


def files_of(
    shown: Presentation, page: Callable[[], bytes], parameters: xr.Dataset | None
) -> dict[str, Content]:
    """`parameters` are the draws for `draws.csv`, if that is wanted."""
    tables = shown.files()
    if parameters is not None:
        tables["draws.csv"] = tidy_draws(shown.draws(), parameters)
    return {
        "fit.nc": partial(write_fit, vars(shown.fit)),
        **tables,
        "report.html": lambda path: path.write_bytes(page()),
    }
