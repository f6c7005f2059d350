"""The public name of a class of `bayesmort.fits.rates_fit`."""

from bayesmort.fits.rates_fit import RatesFit

__all__ = ["RatesFit"]
