"""The public name of a class of `bayesmort.models.trend.fit`."""

from bayesmort.models.trend.fit import TrendFit

__all__ = ["TrendFit"]
