"""A law's parameters for several groups, and the comparisons between them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Protocol, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.groups import GROUP, group_schedules
from bayesmort.demography.life_table import RADIX
from bayesmort.errors import DataError
from bayesmort.fits import curve_tables
from bayesmort.fits.fit import Figures
from bayesmort.fits.plots.groups import plot_groups
from bayesmort.fits.plots.schedule import plot_curve
from bayesmort.fits.slices import checked_group, one_curve
from bayesmort.fits.support import WIDE, unseen_share
from bayesmort.fits.trace import Groups
from bayesmort.models.law.fit import AroundLaw, FormulaFit
from bayesmort.models.law.formula import Formula
from bayesmort.models.pooled.inequality import slope_index
from bayesmort.models.pooled.order import check_order, labels_in_order
from bayesmort.util.style import Axes
from bayesmort.util.summaries import (
    CAPTION,
    SAMPLE_DIMS,
    describe,
    tidy,
    with_interval,
    without_empty,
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

    def differences(self, reference: str, *, ages: Sequence[int] | None = None) -> xr.Dataset:
        """Each group's `measures` minus those of the reference group, draw by draw.

        Args:
            reference: The label of a group.
            ages: As for `measures`.

        Example:
            >>> round(float(fit.differences("female")["e0"].sel(group="male").mean()))
            -4
        """
        label = checked_group(self._curves, reference, "reference group")
        measures = self.measures(ages=ages)
        return measures - measures.sel({GROUP: label}, drop=True)

    def slope_index(
        self, order: Sequence[Any] | None = None, *, ages: Sequence[int] | None = None
    ) -> xr.Dataset:
        """The slope index of inequality of each of the `measures`, for each sex.

        It is the change from the first person in the `order` to the last, along the line that fits
        the groups, each weighted by its exposure.

        Args:
            order: The populations from one end of the scale to the other; by default the model's.
            ages: As for `measures`.

        Example:
            >>> import pandas as pd
            >>> levels = pd.DataFrame({"a": [4e-5, 2e-5], "b": 0.1}, ["low", "high"])
            >>> groups = bm.evaluate(bm.Gompertz(), levels, first_age=30)
            >>> round(float(groups.slope_index(["low", "high"])["e30"].mean()))
            13
        """
        if (order := self._order if order is None else labels_in_order(order)) is None:
            raise DataError(
                "The slope index needs the populations in an order. Give it here, as "
                "slope_index(['primary', 'secondary', 'degree']), or to Pooled(law, order=...)."
            )
        check_order(order, self.data.populations)
        return slope_index(self.measures(ages=ages), group_schedules(self.data), order)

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
        curves, first = self._curves, self._first_age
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
        return xr.Dataset(found, attrs=self._default_measures.attrs)

    def plot(self, *, group: str | None = None, ax: Axes = None) -> Axes:  # type: ignore[override]
        """Deaths and death rates of all groups, or of one `group` with its data and components.

        Args:
            group: By default all.
            ax: A pair of axes to draw on. A pair is returned.

        Example:
            >>> deaths_axes, rates_axes = fit.plot(group="male")
        """
        if group is None:
            return plot_groups(self._curve, self._curves, self._first_age, ax)
        draws, schedule = one_curve(self, None, group), group_schedules(self.data)[str(group)]
        observed = schedule if schedule.has_deaths else None
        return plot_curve(self._curve, draws, observed, self._first_age, ax)

    @property
    def _law(self) -> Formula:
        return cast(AroundLaw, self.model).law

    @property
    def _order(self) -> Sequence[str] | None:
        return cast(_Ordered, self.model).order

    def _with_parameters(self, changed: xr.Dataset) -> xr.Dataset:
        """The curves, had the law these parameters."""
        return self._curves.assign(changed)

    def _result_notes(self, statistics: Groups) -> list[str]:
        return super()._result_notes(statistics) + self._extrapolation_notes()

    def _extrapolation_notes(self) -> list[str]:
        schedules = group_schedules(self.data)
        wide = [label for label, one in schedules.items() if unseen_share(one) > WIDE]
        return [
            f"Over {WIDE:.0%} of the life table's deaths lie beyond the ages in the data for: "
            f"{', '.join(wide)}. There the table rests on the law, the priors and the other groups."
        ] * bool(wide)

    def _title(self) -> str:
        if self.method == "given":
            return f"{self._law!r} at the given parameters of {self._curves.sizes[GROUP]} groups"
        return super()._title()

    def _shown_tables(self) -> list[pd.DataFrame]:
        main = self._default_measures[[f"e{self._first_age}", "modal_age"]]
        means = self._curves[list(self._law._curve_parameters())].mean(SAMPLE_DIMS).to_dataframe()
        means.attrs[CAPTION] = "The parameters' posterior means in each group."
        return [without_empty(tidy(main).set_index(GROUP)), means]

    def _findings(self) -> list[str]:
        first = self._first_age
        years = self._default_measures[f"e{first}"]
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
        if self._order is not None:
            name = f"e{self._first_age}"
            for row in tidy(self.slope_index()[[name]]).to_dict("records"):
                mean, lower, upper = (row[name + end] for end in _ENDS)
                years = with_interval(mean, lower, upper, " years")
                sex = f" ({row['sex']})" if "sex" in row else ""
                ends = f"from {self._order[0]} to {self._order[-1]}"
                yield f"Its slope index of inequality{sex}, {ends}, is {years}."

    def _output_tables(self) -> dict[str, pd.DataFrame]:
        own = {} if self._order is None else {"slope_index.csv": tidy(self.slope_index())}
        return super()._output_tables() | own

    def _curve_figure(self) -> Figures:
        caption = "Each group's deaths and death rates, with 95% bands."
        return {caption: lambda figure: self.plot(ax=figure.subplots(1, 2))}
