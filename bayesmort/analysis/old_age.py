"""Descriptive tools for old-age mortality, which are public as `bayesmort.old_age`."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from bayesmort.data import MortalityData
from bayesmort.data.groups import closed_rates
from bayesmort.demography import age_shift
from bayesmort.errors import DataError
from bayesmort.fits.fit import Fit
from bayesmort.util.checks import whole_number

type Source = MortalityData | Fit | xr.DataArray

_HAZARDS = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5)
# Past the accident hump, from where the hazard rises.
_RISING_FROM = 30
_OLDEST_AGE = 200


def greville(source: Source) -> xr.DataArray:
    """Death rates smoothed over age by Greville's 9-term moving average, from age 1.

    Args:
        source: Data or a fit, by single age and year.

    Example:
        >>> women = bm.example("denmark").sel(sex="female")
        >>> round(float(bm.old_age.greville(women).sel(year=2010, age=80)), 3)
        0.052
    """
    rates = _rates(source)
    if (rates["age"] > 0).sum() < len(age_shift.GREVILLE_WEIGHTS):
        raise DataError("Greville's average needs nine single ages or more. Select more ages.")
    return _along_age(age_shift.smooth_rates, rates, "age").rename("mx")


def improvement_rate(source: Source, *, smooth: bool | None = None) -> xr.DataArray:
    """ρ = −∂ log m / ∂t, the yearly rate at which mortality falls at each age.

    Args:
        source: Data or a fit, by single age and year.
        smooth: Whether to apply `greville` first. By default only data are smoothed.

    Example:
        >>> women = bm.example("denmark").sel(sex="female")
        >>> round(float(bm.old_age.improvement_rate(women).sel(age=80).mean()), 3)
        0.011
    """
    rates = _smoothed(source, smooth)
    return -_yearly_change(xr.ufuncs.log(rates.where(rates > 0))).rename("rho")


def age_increase(
    source: Source, *, hazards: Sequence[float] = _HAZARDS, smooth: bool | None = None
) -> xr.Dataset:
    """The adult `age` at which each of the `hazards` is reached, and `tau`, its yearly increase.

    Both are NaN where a hazard is not reached. Under the Linear Difference model each year's τ is
    a straight line in that age.

    Args:
        source: Data or a fit, by single age and year.
        hazards: The levels of the hazard to follow.
        smooth: As for `improvement_rate`.

    Example:
        >>> women = bm.example("denmark").sel(sex="female")
        >>> round(float(bm.old_age.age_increase(women, hazards=[0.1])["tau"].mean()), 2)
        0.11
    """
    levels = np.atleast_1d(hazards)
    if levels.ndim != 1 or not len(levels) or levels.dtype.kind not in "iuf" or not all(levels > 0):
        raise DataError(f"hazards must be positive death rates such as 0.1, not {hazards!r}.")
    rates = _smoothed(source, smooth).sel(age=slice(_RISING_FROM, None))
    if rates.sizes["age"] < 2:
        raise DataError(f"The hazard does not rise steadily before {_RISING_FROM}. Add older ages.")
    ages = _along_age(lambda m, x: age_shift.age_at_hazard(m, x, levels), rates, "hazard")
    return xr.Dataset({"age": ages, "tau": _yearly_change(ages)}, {"hazard": levels})


def modal_age(source: Source, *, smooth: bool | None = None) -> xr.DataArray:
    """The modal age at death by Kannisto's parabola through the three ages at the peak.

    It is NaN in a year whose ages miss the peak.

    Args:
        source: Data or a fit, by single age and year.
        smooth: As for `improvement_rate`.

    Example:
        >>> women = bm.example("denmark").sel(sex="female")
        >>> round(float(bm.old_age.modal_age(women).sel(year=2010)), 1)
        87.9
    """
    rates = _smoothed(source, smooth)
    modes = _along_age(age_shift.mode_of_rates, rates) if rates.sizes["age"] > 2 else None
    if modes is None or modes.isnull().all():
        first, last = rates["age"].values[[0, -1]]
        raise DataError(
            f"The ages {first}-{last} miss the mode: the deaths have no peak within them. "
            "Select a range that holds the modal age, such as 50-100."
        )
    return modes.rename("modal_age")


def extend_logistic(source: Source, *, to: int = 130) -> xr.DataArray:
    """Death rates continued to the age `to` along the logistic curve through the oldest of them.

    Args:
        source: Data or a fit, by single age and year.
        to: The last age.

    Example:
        >>> women = bm.example("denmark").sel(sex="female")
        >>> int(bm.old_age.extend_logistic(women, to=120)["age"].max())
        120
    """
    rates = _rates(source)
    last = int(rates["age"][-1])
    if whole_number("to", to, last + 1) > _OLDEST_AGE:
        raise DataError(f"to must be an age up to {_OLDEST_AGE}, not {to}.")
    added = np.arange(last + 1, to + 1)
    tail = _along_age(lambda m, x: age_shift.logistic_rates(m, x, added), rates, "added")
    if tail.isnull().all():
        raise DataError("A logistic curve needs three death rates below 1 from age 80. Add ages.")
    return xr.concat([rates, tail.rename(added="age").assign_coords(age=added)], "age").rename("mx")


def _rates(source: Source) -> xr.DataArray:
    if isinstance(source, MortalityData):
        rates = closed_rates(source)
    elif isinstance(source, Fit):
        rates = source.life_table()["mx"].isel(age=slice(-1))
    elif isinstance(source, xr.DataArray) and "age" in source.indexes:
        rates = source
    else:
        raise DataError(
            "Expected MortalityData, a fit, or a DataArray of rates with an age axis, "
            f"not this {type(source).__name__}."
        )
    if not rates.sizes["age"] or (np.diff(rates["age"]) != 1).any():
        raise DataError(
            "These tools need single years of age. For grouped ages, fit a law and pass the fit."
        )
    return rates


def _smoothed(source: Source, smooth: bool | None) -> xr.DataArray:
    wanted = isinstance(source, MortalityData) if smooth is None else smooth
    return greville(source) if wanted else _rates(source)


def _along_age(
    compute: Callable[[np.ndarray, np.ndarray], np.ndarray], rates: xr.DataArray, *axis: str
) -> xr.DataArray:
    return xr.apply_ufunc(
        lambda values: compute(values, rates["age"].values),
        rates,
        input_core_dims=[["age"]],
        output_core_dims=[axis],
    )


def _yearly_change(values: xr.DataArray) -> xr.DataArray:
    """Central differences over time, and one-sided ones in the first and last year."""
    time = next((dim for dim in ("year", "cohort") if values.sizes.get(dim, 0) > 1), None)
    if time is None:
        raise DataError("A rate of change needs two years or more. Select more years.")
    return values.differentiate(time)
