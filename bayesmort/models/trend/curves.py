"""What a trend's fit and its forecast share: a law's parameters over a run of years."""

from typing import cast

from bayesmort.fits.over_time import CurvesOverTime
from bayesmort.models.law.fit import FormulaFit
from bayesmort.models.law.formula import Formula
from bayesmort.models.trend.settings import Trend


class TrendCurves(CurvesOverTime, FormulaFit):
    """Curves over the years, fitted or forecast, for one group or several.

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
