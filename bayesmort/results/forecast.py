"""The public name of a class of `bayesmort.models.trend.forecast`."""

from bayesmort.models.trend.forecast import Forecast

__all__ = ["Forecast"]
