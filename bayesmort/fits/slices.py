"""A fit of a law, taken one year or one group at a time."""

from collections.abc import Iterator
from typing import Any

import xarray as xr

from bayesmort.data.groups import GROUP, group_schedules
from bayesmort.data.schedule import Schedule
from bayesmort.errors import DataError, unknown_choice
from bayesmort.fits.curve_fit import CurveFit


def fit_of_kind[Kind: CurveFit](fit: object, kind: type[Kind], user: str) -> Kind:
    if not isinstance(fit, kind):
        raise DataError(
            f"{user} takes the fit of a law, such as bm.Mixture().fit(data), "
            f"not {type(fit).__name__}."
        )
    return fit


def schedule_draws(fit: CurveFit) -> Iterator[tuple[dict[str, Any], Schedule, xr.Dataset]]:
    """Each fitted schedule, with its place in the fit (empty if it is alone) and its draws."""
    curves, time = fit._curves, fit.data.time_name
    if GROUP in curves.dims:
        schedules = group_schedules(fit.data)
        for label in curves[GROUP].values.tolist():
            yield {GROUP: label}, schedules[label], curves.sel({GROUP: label}, drop=True)
        return
    for one in fit.data.schedules():
        if one.year in fit._years:
            yield (
                {time: one.year} if time in curves.dims else {},
                one,
                fit._in_year(curves, one.year),
            )


def one_curve(fit: CurveFit, year: int | None, group: str | None) -> xr.Dataset:
    """The draws of one schedule: the last year unless another is given, and the named group."""
    curves = fit._in_year(fit._curves, fit._chosen_year(year))
    if GROUP not in curves.dims:
        if group is not None:
            raise DataError("This fit has no groups. Leave group= out.")
        return curves
    return curves.sel({GROUP: checked_group(curves, group, "group")}, drop=True)


def checked_group(curves: xr.Dataset, label: object, kind: str) -> str:
    labels = curves[GROUP].values.tolist()
    if label is None or str(label) not in labels:
        raise unknown_choice(kind, label, labels)
    return str(label)
