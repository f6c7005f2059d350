"""The public name of a class of `bayesmort.models.linear_difference.fit`."""

from bayesmort.models.linear_difference.fit import LinearDifferenceFit

__all__ = ["LinearDifferenceFit"]
