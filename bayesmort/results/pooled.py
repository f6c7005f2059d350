"""A law's parameters for several groups, and the comparisons between them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.errors import DataError
from bayesmort.inference.progress import Report
from bayesmort.models.groups import GROUP, group_schedules
from bayesmort.models.law import Law
from bayesmort.results import law_tables
from bayesmort.results.curve_fit import CurveFit
from bayesmort.results.loo import PointwiseLoo, psis
from bayesmort.results.slices import checked_group, one_curve
from bayesmort.results.summaries import SAMPLE_DIMS, describe, tidy

_PREMATURE = ["alpha", "xi_premature", "omega_premature", "lambda_premature"]


class GroupFit(CurveFit):
    """Life tables and measures have the dimension `group` after (chain, draw)."""

    def death_shares(self, ages: Sequence[int]) -> xr.DataArray:
        """The shares of all deaths from `ages[0]` on, in the bands that start at `ages`."""
        return (self.life_table(ages=ages)["dx"] / law_tables.RADIX).rename("share")

    def differences(self, reference: str, *, ages: Sequence[int] | None = None) -> xr.Dataset:
        """Each group's `measures` less those of the reference group, draw by draw."""
        label = checked_group(self._curves, reference, "reference group")
        measures = self.measures(ages=ages)
        return measures - measures.sel({GROUP: label}, drop=True)

    def years_lost(self, reference: str) -> xr.Dataset:
        """What each group would gain with the reference group's premature component.

        The result has `life_expectancy` at the first age, the same `with_reference`, and their
        difference `years_lost`. The component's weight, location, scale and shape all change.
        """
        curves, first = self._curves, self._first_age
        label = checked_group(curves, reference, "reference group")
        if not set(_PREMATURE) <= set(curves):
            raise DataError(f"{self._law!r} has no premature component. Use bm.Mixture.")
        borrowed = curves[_PREMATURE].sel({GROUP: label}, drop=True).broadcast_like(curves["alpha"])
        own, changed = (
            law_tables.life_table(self._law, draws, np.array([first]))["ex"].squeeze(
                "age", drop=True
            )
            for draws in (curves, curves.assign(borrowed))
        )
        return xr.Dataset(
            {"life_expectancy": own, "with_reference": changed, "years_lost": changed - own}
        )

    def plot(self, *, group: str | None = None, ax: Any = None) -> Any:  # type: ignore[override]
        """Deaths and death rates of all groups, or of one `group` with its data and components.

        `ax` takes a pair of axes; a pair is returned.
        """
        from bayesmort.plots.groups import plot_groups
        from bayesmort.plots.schedule import plot_schedule

        if group is None:
            return plot_groups(self._law, self._curves, self._first_age, ax)
        draws, schedule = one_curve(self, None, group), group_schedules(self.data)[str(group)]
        seen = schedule if np.nansum(schedule.deaths) > 0 else None
        return plot_schedule(self._law, draws, seen, self._first_age, ax)

    @property
    def _law(self) -> Law:
        return cast(Any, self.model).law

    def _title(self) -> str:
        if self.method == "given":
            return f"{self._law!r} at the given parameters of {self._curves.sizes[GROUP]} groups"
        return super()._title()

    def _shown_tables(self) -> list[pd.DataFrame]:
        main = self._default_measures[[f"e{self._first_age}", "modal_age"]]
        means = self._curves.mean(SAMPLE_DIMS).to_dataframe()
        return [tidy(main).set_index(GROUP).dropna(axis=1, how="all"), means]

    def _findings(self) -> list[str]:
        first = self._first_age
        years = self._default_measures[f"e{first}"]
        means = years.mean(SAMPLE_DIMS).to_series()
        low, high = means.idxmin(), means.idxmax()
        gap = describe((years.sel({GROUP: high}) - years.sel({GROUP: low})).values)
        interval = f" (95% interval {gap['lower95']:.1f} to {gap['upper95']:.1f})"
        return [
            f"Life expectancy at age {first} runs from {means[low]:.1f} years ({low}) to "
            f"{means[high]:.1f} ({high}), a gap of {gap['mean']:.1f}"
            f"{'' if np.isnan(gap['sd']) else interval}."
        ]

    def _pointwise_loo(self, report: Report) -> PointwiseLoo:
        terms = self.trace["log_likelihood"].to_dataset()["deaths"].stack(cell=(GROUP, "age"))
        terms = terms.dropna("cell")
        basis = f"{self._law.likelihood}, by group and age group"
        return PointwiseLoo(psis(terms.values, terms.indexes["cell"]), basis)

    def _figures(self) -> dict[str, Any]:
        def curves(figure: Any) -> None:
            self.plot(ax=figure.subplots(1, 2))

        return {"Each group's deaths and death rates, with 95% bands.": curves}
