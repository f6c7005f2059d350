"""The public name of a class of `bayesmort.models.trend.curves`."""

from bayesmort.models.trend.curves import TrendCurves

__all__ = ["TrendCurves"]
