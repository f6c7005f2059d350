"""The public name of a class of `bayesmort.models.additive.fit`."""

from bayesmort.models.additive.fit import AdditiveFit

__all__ = ["AdditiveFit"]
