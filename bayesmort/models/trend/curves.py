"""What a trend's fit and its forecast share: a law's parameters over a run of years."""

from functools import cached_property
from typing import cast

import numpy as np
import xarray as xr

from bayesmort.core.curve import Curve
from bayesmort.data.groups import GROUP
from bayesmort.models.law.fit import FormulaFit
from bayesmort.models.law.formula import Formula
from bayesmort.models.trend.jump_off import RATIO_ROW, Corrected
from bayesmort.models.trend.settings import Trend


class TrendCurves(FormulaFit):
    """Curves over the years, fitted or forecast.

    Life tables and measures have the dimension `group` if there are several sexes or populations.

    Example:
        >>> old = bm.example("denmark").sel(sex="male", year=slice(2005, 2010), age=slice(60, None))
        >>> fit = bm.TimeSmoothed(bm.Gompertz()).fit(old, seed=1)
    """

    @property
    def _trend(self) -> Trend:
        return cast(Trend, self.model)

    @property
    def _law(self) -> Formula:
        return self._trend.law

    @cached_property
    def _table_curve(self) -> Curve:
        """The law or, in a forecast, the law under its jump-off ratios."""
        if "jump_off" not in self.trace:
            return self._law
        return Corrected(self._law, self.trace["jump_off"].to_dataset()["ratio"])

    def _curves_of(self, draws: xr.Dataset) -> xr.Dataset:
        curves = super()._curves_of(draws)
        if GROUP not in draws.dims or "jump_off" not in self.trace:
            return curves
        rows = xr.DataArray(np.arange(draws.sizes[GROUP]), dims=GROUP)
        return curves.assign({RATIO_ROW: rows.broadcast_like(next(iter(curves.values())))})
