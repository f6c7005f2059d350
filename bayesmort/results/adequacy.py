"""The public name of a class of `bayesmort.fits.adequacy`."""

from bayesmort.fits.adequacy import Adequacy

__all__ = ["Adequacy"]
