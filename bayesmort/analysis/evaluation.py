"""A law at given parameters, read like a fit, so that published estimates can be used."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.parameters import LINKS
from bayesmort.data import MortalityData
from bayesmort.data.cells import NO_YEAR, UNNAMED, split
from bayesmort.data.groups import GROUP
from bayesmort.data.selection import listing
from bayesmort.errors import DataError
from bayesmort.fits.curve_fit import CurveFit
from bayesmort.fits.curve_tables import OPEN_AGE
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.models.law.fit import LawFit
from bayesmort.models.law.model import Law
from bayesmort.models.pooled.fit import GroupFit
from bayesmort.models.pooled.model import Pooled
from bayesmort.util.checks import whole_number
from bayesmort.util.summaries import SAMPLE_DIMS

_NOTE = "The parameters are given, not estimated, so there are no intervals."


def evaluate(
    law: Law, parameters: Mapping[str, float] | pd.Series | pd.DataFrame, *, first_age: int = 0
) -> CurveFit:
    """The law at these parameters, as a fit with one draw and no deaths.

    Args:
        law: A law, such as `bm.Mixture(infant=False)`.
        parameters: A value for each name. A DataFrame with a row for each group gives a result
            with the methods of a `Pooled` fit.
        first_age: The age at which life tables start.

    Example:
        >>> given = bm.evaluate(bm.Gompertz(), {"a": 2e-5, "b": 0.1}, first_age=30)
        >>> round(given.measures()["modal_age"].item(), 1)
        85.2
    """
    if not isinstance(law, Law):
        raise DataError(f"evaluate takes a law, such as bm.Mixture(), not {law!r}.")
    if whole_number("first_age", first_age, 0) >= OPEN_AGE:
        raise DataError(f"first_age must be below {OPEN_AGE}, not {first_age}.")
    table = _checked(law, parameters)
    labels = table.index.tolist()
    posterior = xr.Dataset(
        {name: ((*SAMPLE_DIMS, GROUP), table[name].to_numpy()[None, None]) for name in table},
        {"chain": [0], "draw": [0], GROUP: labels},
    )
    has_groups = isinstance(parameters, pd.DataFrame)
    trace = xr.DataTree.from_dict(
        {"posterior": posterior if has_groups else posterior.isel({GROUP: 0}, drop=True)}
    )
    rest = (_without_deaths(labels, first_age), trace, Diagnostics(), "given", None, (_NOTE,))
    fit = GroupFit(Pooled(law), *rest) if has_groups else LawFit(law, *rest)
    if not np.isfinite(fit.measures(ages=[first_age])[f"e{first_age}"]).all():
        raise DataError(f"These parameters give no life table from age {first_age}. Check them.")
    return fit


def _checked(law: Law, parameters: object) -> pd.DataFrame:
    """One row of valid parameters for each group."""
    if isinstance(parameters, Mapping | pd.Series):
        parameters = pd.DataFrame([dict(parameters)], index=[UNNAMED])
    if not isinstance(parameters, pd.DataFrame) or not len(parameters):
        raise DataError("parameters must be a dict, or a DataFrame with a row for each group.")
    wanted = law._curve_parameters()
    if sorted(map(str, parameters.columns)) != sorted(wanted):
        raise DataError(
            f"{law!r} takes the parameters {listing(wanted)}, but got: {listing(parameters)}."
        )
    try:
        table = parameters[list(wanted)].astype(float).set_axis(list(map(str, parameters.index)))
    except (TypeError, ValueError) as error:
        raise DataError("Each parameter must be one number for each group.") from error
    if table.index.has_duplicates:
        raise DataError(f"Each group needs a name of its own, not: {listing(table.index)}.")
    for name, parameter in wanted.items():
        low, high = LINKS[parameter.link].domain
        if (wrong := ~(table[name].between(low, high) & np.isfinite(table[name]))).any():
            raise DataError(
                f"{name} must be a number from {low:g} to {high:g}, "
                f"not {table[name][wrong].iloc[0]:g}."
            )
    return table


def _without_deaths(labels: list[str], first_age: int) -> MortalityData:
    """Data that only name the groups and the first age."""
    rows = pd.DataFrame({"population": sorted(labels), "sex": "total", "year": NO_YEAR})
    return MortalityData(*split(rows.assign(age=first_age, width=np.inf)), "year", ())
