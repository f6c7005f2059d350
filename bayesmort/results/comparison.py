"""The public name of a class of `bayesmort.fits.comparison`."""

from bayesmort.fits.comparison import Comparison

__all__ = ["Comparison"]
