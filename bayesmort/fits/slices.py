"""A fit of a curve, taken one year or one group at a time."""

import xarray as xr

from bayesmort.data.rates.rates import Rates
from bayesmort.data.selection import GROUP
from bayesmort.errors import DataError, unknown_choice
from bayesmort.fits.curve_fit import CurveFit
from bayesmort.fits.projection import Projection


def fit_of_kind[Kind: CurveFit](fit: object, kind: type[Kind], user: str) -> Kind:
    found = fit._family if isinstance(fit, Projection) else fit
    if not isinstance(found, kind):
        raise DataError(
            f"{user} takes the fit of a law, such as bm.Mixture().fit(data), "
            f"not {type(fit).__name__}."
        )
    return found


def one_schedule(fit: CurveFit, year: int | None, group: str | None) -> Rates:
    """The last year unless another is given, and the named group."""
    rates = fit._rates.in_year(year)
    if GROUP in rates.labels:
        group = checked_group(fit._curves, group, "group")
    return rates.sel(group=group)


def one_curve(fit: CurveFit, year: int | None, group: str | None) -> xr.Dataset:
    return fit._curves.sel(one_schedule(fit, year, group).place(), drop=True)


def checked_group(curves: xr.Dataset, label: object, kind: str) -> str:
    labels = curves[GROUP].values.tolist()
    if label is None or str(label) not in labels:
        raise unknown_choice(kind, label, labels)
    return str(label)
