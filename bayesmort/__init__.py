"""Bayesian mortality models."""

from bayesmort._version import __version__ as __version__
from bayesmort.errors import ConvergenceWarning as ConvergenceWarning
from bayesmort.errors import DataError as DataError
