"""The variables of pooled groups and their priors, which PyMC and the accelerator share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from bayesmort.core.priors import Prior
from bayesmort.data.groups import GROUP
from bayesmort.models.law.coordinates import Coordinates
from bayesmort.models.law.formula import Formula
from bayesmort.models.pooled.order import CONTRASTS, Relations
from bayesmort.util.arrays import Array, Namespace


@dataclass(frozen=True)
class Scales:
    """The priors that follow from `Pooled.spread`."""

    spread: float
    # It holds 95% of each spread within a factor of 5 of its median.
    log_spread_sd: float = 0.8

    @property
    def log_spread_mean(self) -> float:
        return math.log(self.spread)

    @property
    def gradient_sd(self) -> float:
        """Of the change from the first group of an order to the last."""
        return 5 * self.spread

    @property
    def spread_prior(self) -> Prior:
        return Prior("LogNormal", mu=self.log_spread_mean, sigma=self.log_spread_sd)

    @property
    def gradient_prior(self) -> Prior:
        return Prior("Normal", mu=0, sigma=self.gradient_sd)


def free_variables(law: Formula, is_ordered: bool) -> dict[str, tuple[str, ...]]:
    """The dimensions of the variables on the working scale."""
    dims = {"centre": (), "spread": (), "position": (GROUP,), "gradient": ("contrast",)}
    kept = list(dims.items())[: 3 + is_ordered]
    return {law._own_name(name): (*own, "parameter") for name, own in kept}


def labels_of(law: Formula, groups: Sequence[str], relations: Relations) -> dict[str, list[str]]:
    contrasts = list(CONTRASTS[: relations.design.shape[1]])
    labels = {GROUP: list(groups), "parameter": list(law.priors), "contrast": contrasts}
    return {dim: values for dim, values in labels.items() if values}


def reported(
    coordinates: Coordinates,
    xp: Namespace,
    centre: Array,
    spread: Array,
    position: Array,
    gradient: Array = None,
) -> dict[str, Array]:
    """Each parameter by group, its centre, its spread, and any gradient along the order."""
    own, common = (coordinates.constrain(part, xp)[0] for part in (position, centre))
    found = own | {f"centre_{name}": values for name, values in common.items()}
    found |= {f"spread_{name}": spread[..., index] for index, name in enumerate(own)}
    if gradient is not None:
        found |= {f"gradient_{name}": gradient[..., 0, index] for index, name in enumerate(own)}
    return found
