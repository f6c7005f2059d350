"""The public names of what is in `bayesmort.analysis.causes`."""

from bayesmort.analysis.causes import Cause, cause_of_death

__all__ = ["Cause", "cause_of_death"]
