"""The public name of a class of `bayesmort.models.latent.fit`."""

from bayesmort.models.latent.fit import LatentFit

__all__ = ["LatentFit"]
