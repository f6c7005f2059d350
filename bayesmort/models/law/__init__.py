"""A law: one formula for mortality by age, with named parameters and default priors."""

from bayesmort.models.law.model import Law

__all__ = ["Law"]
