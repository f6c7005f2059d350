"""The public name of a class of `bayesmort.models.law.fit`."""

from bayesmort.models.law.fit import LawFit

__all__ = ["LawFit"]
