"""The public name of a class of `bayesmort.models.flexible.fit`."""

from bayesmort.models.flexible.fit import FlexibleFit

__all__ = ["FlexibleFit"]
