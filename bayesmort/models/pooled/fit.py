"""A law's parameters for several groups, and the comparisons between them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Protocol, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.groups import GROUP, group_schedules
from bayesmort.data.rates.measures import measures
from bayesmort.data.rates.rates import Rates
from bayesmort.data.rates.support import WIDE, unseen_share
from bayesmort.demography.life_table import RADIX
from bayesmort.errors import DataError
from bayesmort.fits import curve_tables
from bayesmort.fits.fit import Review
from bayesmort.fits.presentation import Presentation, Section
from bayesmort.fits.slices import checked_group
from bayesmort.models.law.fit import AroundLaw, FormulaFit
from bayesmort.models.law.formula import Formula
from bayesmort.util.summaries import (
    CAPTION,
    SAMPLE_DIMS,
    describe,
    tidy,
    with_interval,
)

_PREMATURE = ["alpha", "xi_premature", "omega_premature", "lambda_premature"]
_ENDS = ("", "_lower95", "_upper95")


class _Ordered(Protocol):
    order: Sequence[str] | None


class GroupFit(FormulaFit):
    """Life tables and measures have the dimension `group` after (chain, draw).

    Example:
        >>> danes = bm.example("denmark").sel(sex=["female", "male"], year=2010)
        >>> fit = bm.Pooled(bm.Mixture()).fit(danes, seed=1)
    """

    _remedy: ClassVar[str] = "Fit bm.Pooled(bm.Flexible(law)), or add --flexible to the command."

    def death_shares(self, ages: Sequence[int]) -> xr.DataArray:
        """The shares of all deaths from `ages[0]` on, in the bands that start at `ages`.

        Args:
            ages: The first age of each band.

        Example:
            >>> fit.death_shares([0, 80]).dims
            ('chain', 'draw', 'group', 'age')
        """
        return (self.life_table(ages=ages)["dx"] / RADIX).rename("share")

    def years_lost(self, reference: str) -> xr.Dataset:
        """What each group would gain with the reference group's premature component.

        The result has `life_expectancy` at the first age, the same `with_reference`, and their
        difference `years_lost`. The component's weight, location, scale and shape all change.

        Args:
            reference: The label of a group.

        Example:
            >>> list(fit.years_lost("female"))
            ['life_expectancy', 'with_reference', 'years_lost']
        """
        curves, first = self._curves, self._rates.first_age
        label = checked_group(curves, reference, "reference group")
        if not set(_PREMATURE) <= set(curves):
            raise DataError(f"{self._law!r} has no premature component. Use bm.Mixture.")
        borrowed = curves[_PREMATURE].sel({GROUP: label}, drop=True).broadcast_like(curves["alpha"])
        own, changed = (
            curve_tables.life_table(self._curve, draws, np.array([first]))["ex"].squeeze(
                "age", drop=True
            )
            for draws in (curves, self._with_parameters(borrowed))
        )
        found = {"life_expectancy": own, "with_reference": changed, "years_lost": changed - own}
        return xr.Dataset(found, attrs=measures(self._rates).attrs)

    @property
    def _law(self) -> Formula:
        return cast(AroundLaw, self.model).law

    @cached_property
    def _rates(self) -> Rates:
        return replace(super()._rates, order=cast(_Ordered, self.model).order)

    def _with_parameters(self, changed: xr.Dataset) -> xr.Dataset:
        """The curves, had the law these parameters."""
        return self._curves.assign(changed)

    def _review(self) -> Review:
        review = super()._review()
        review.warnings += self._extrapolation_notes()
        return review

    def _extrapolation_notes(self) -> list[str]:
        schedules = group_schedules(self.data)
        wide = [label for label, one in schedules.items() if unseen_share(one) > WIDE]
        return [
            f"Over {WIDE:.0%} of the life table's deaths lie beyond the ages in the data for: "
            f"{', '.join(wide)}. There the table rests on the law, the priors and the other groups."
        ] * bool(wide)

    def _presentation(self) -> Presentation:
        own = Section(tables=self._means, findings=self._findings)
        if self._rates.order is not None:
            own = replace(own, files=lambda: {"slope_index.csv": tidy(self.slope_index())})
        return super()._presentation().adding(own)

    def _means(self) -> list[pd.DataFrame]:
        means = self._curves[list(self._law._curve_parameters())].mean(SAMPLE_DIMS).to_dataframe()
        means.attrs[CAPTION] = "The parameters' posterior means in each group."
        return [means]

    def _findings(self) -> list[str]:
        first = self._rates.first_age
        years = measures(self._rates)[f"e{first}"]
        means = years.mean(SAMPLE_DIMS).to_series().dropna()
        if len(means) < 2:
            return []
        low, high = means.idxmin(), means.idxmax()
        gap = describe((years.sel({GROUP: high}) - years.sel({GROUP: low})).values)
        return [
            f"Life expectancy at age {first} runs from {means[low]:.1f} years ({low}) to "
            f"{means[high]:.1f} ({high}), a gap of "
            f"{with_interval(gap['mean'], gap['lower95'], gap['upper95'])}.",
            *self._slope_sentences(),
        ]

    def _slope_sentences(self) -> Iterator[str]:
        if (order := self._rates.order) is not None:
            name = f"e{self._rates.first_age}"
            for row in tidy(self.slope_index(measures=name)).to_dict("records"):
                mean, lower, upper = (row[name + end] for end in _ENDS)
                years = with_interval(mean, lower, upper, " years")
                sex = f" ({row['sex']})" if "sex" in row else ""
                ends = f"from {order[0]} to {order[-1]}"
                yield f"Its slope index of inequality{sex}, {ends}, is {years}."
