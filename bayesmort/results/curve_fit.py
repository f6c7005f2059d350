"""The public name of a class of `bayesmort.fits.curve_fit`."""

from bayesmort.fits.curve_fit import CurveFit

__all__ = ["CurveFit"]
