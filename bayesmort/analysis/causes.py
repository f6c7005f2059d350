"""A cause's part of a fitted life table, and its overlap with the premature component."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.analysis.cause_plots import plot_cause
from bayesmort.analysis.cause_split import likeness, split_by_cause
from bayesmort.data.by_age import values_by_age
from bayesmort.errors import DataError
from bayesmort.fits.curve_fit import CurveFit
from bayesmort.fits.fit import Fit
from bayesmort.fits.slices import fit_of_kind
from bayesmort.util.style import Axes
from bayesmort.util.summaries import number, summarise

# Fewer values than this, numbered from 0, are age groups that have lost their labels.
_FEWEST_SINGLE_AGES = 30


@dataclass(frozen=True, eq=False, repr=False)
class Cause:
    """One cause of death within a fitted life table.

    Attributes:
        name: The cause.
        by_age: Over (chain, draw, age), its `share` of deaths, its rate `mx`, its life-table deaths
            `dx`, and for the mixture the premature component's deaths `dx_premature`.
        observed: Its share in each of the given age groups.
        notes: What a reader of the results should know.

    Example:
        >>> fit = bm.Mixture().fit(bm.example("denmark").sel(sex="male", year=2010), seed=1)
        >>> everyone = {"0-39": 800, "40-69": 8500, "70+": 17400}
        >>> invented = {"0-39": 300, "40-69": 500, "70+": 400}
        >>> cause = bm.cause_of_death(fit, all_deaths=everyone, deaths=invented, seed=1)
    """

    name: str
    by_age: xr.Dataset
    observed: pd.DataFrame
    notes: tuple[str, ...]

    def measures(self) -> xr.Dataset:
        """For each draw, the cause's `share_of_deaths`, and its likeness to premature deaths.

        `overlap` is the area common to the two distributions of age at death: 1 if they have the
        same shape. `premature_covered` is the most of the premature deaths that the cause could
        account for.

        Example:
            >>> round(float(cause.measures()["share_of_deaths"].mean()), 2)
            0.04
        """
        return likeness(self.by_age)

    def summary(self) -> pd.DataFrame:
        """The mean, sd and central 95% interval of each measure.

        Example:
            >>> list(cause.summary().index)
            ['share_of_deaths', 'overlap', 'premature_covered']
        """
        return summarise(self.measures()).rename_axis("measure")

    def plot(self, *, ax: Axes = None) -> Axes:
        """The shares, and the deaths beside the premature ones, on a pair of axes.

        Args:
            ax: A pair of axes to draw on.

        Example:
            >>> shares_axes, deaths_axes = cause.plot()
        """
        return plot_cause(self.by_age, self.observed, self.name, ax)

    def __repr__(self) -> str:
        table = self.summary().dropna(axis=1, how="all").to_string(float_format=number)
        return "\n".join([self.name, table, *self.notes])


def cause_of_death(
    fit: Fit,
    *,
    all_deaths: Any,
    deaths: Any = None,
    shares: Any = None,
    name: str = "Cause",
    year: int | None = None,
    group: str | None = None,
    seed: int | None = None,
) -> Cause:
    """Smooths a cause's share of deaths to single ages, and applies it to a fit's life table.

    Args:
        fit: The fit of a law to deaths from all causes.
        all_deaths: Deaths from all causes by age group, in the source of the cause's deaths, as a
            Series or a dict such as {"0": 310, "1-4": 95, ..., "85+": 9120}.
        deaths: The cause's deaths in the same groups.
        shares: In place of those, its shares of `all_deaths`, from 0 to 1.
        name: The cause's name in figures.
        year, group: Which of the fit's schedules to use; by default the last year.
        seed: The same seed gives the same draws.

    Example:
        >>> fit = bm.Siler().fit(bm.example("denmark").sel(sex="male", year=2010), seed=1)
        >>> everyone = {"0-39": 800, "40-69": 8500, "70+": 17400}
        >>> invented = {"0-39": 300, "40-69": 500, "70+": 400}
        >>> cause = bm.cause_of_death(fit, all_deaths=everyone, deaths=invented, seed=1)
        >>> round(float(cause.measures()["share_of_deaths"].mean()), 2)
        0.04
    """
    source = fit_of_kind(fit, CurveFit, "cause_of_death")
    given = _checked_groups(all_deaths, deaths, shares).set_index(["age", "width"])
    counts = pd.DataFrame({"cause": given["cause"], "rest": given["total"] - given["cause"]})
    split = split_by_cause(source, counts, year, group, seed)
    observed = split.observed["cause"].rename("share").reset_index()
    return Cause(str(name), split.by_age.isel(cause=0, drop=True), observed, split.notes)


def _checked_groups(all_deaths: Any, deaths: Any, shares: Any) -> pd.DataFrame:
    if (deaths is None) == (shares is None):
        raise DataError("Give either the cause's deaths= or its shares=.")
    kind, given = ("deaths", deaths) if shares is None else ("shares", shares)
    age, width, total = values_by_age(all_deaths, "all_deaths")
    if age[0] == 0 and (width == 1).all() and len(age) < _FEWEST_SINGLE_AGES:
        raise DataError(
            "all_deaths must be labelled by age, as {'0': 310, '1-4': 95, ..., '85+': 9120} or "
            "table.set_index('age')['deaths']."
        )
    own_age, own_width, values = values_by_age(given, kind, most=np.inf if shares is None else 1)
    if not (np.array_equal(age, own_age) and np.array_equal(width, own_width)):
        raise DataError(f"{kind} and all_deaths must have the same age groups.")
    cause = values if shares is None else values * total
    if (wrong := cause > total).any():
        at = int(np.argmax(wrong))
        raise DataError(
            f"From age {age[at]} the cause has {cause[at]:,g} of {total[at]:,g} deaths, a share "
            "above 1. Check that deaths and all_deaths are not swapped, and are of one source."
        )
    return pd.DataFrame({"age": age, "width": width, "cause": cause, "total": total})
