"""The public name of a class of `bayesmort.models.pooled.fit`."""

from bayesmort.models.pooled.fit import GroupFit

__all__ = ["GroupFit"]
