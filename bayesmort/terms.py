"""The parts from which a term of `bm.Additive` is made."""

from bayesmort.models.additive.effects import Effect
from bayesmort.models.additive.factors import (
    AgePatterns,
    Autoregression,
    Basis,
    Contrasts,
    Curves,
    Independent,
    Polynomial,
    Process,
    Smooth,
)

__all__ = [
    "AgePatterns",
    "Autoregression",
    "Basis",
    "Contrasts",
    "Curves",
    "Effect",
    "Independent",
    "Polynomial",
    "Process",
    "Smooth",
]
