"""Partially pooled groups in PyMC."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bayesmort.core.cells import Cells
from bayesmort.core.priors import Prior
from bayesmort.data.groups import GROUP
from bayesmort.models.law.coordinates import Coordinates
from bayesmort.models.law.formula import Formula, log_prior
from bayesmort.models.law.pymc import observe_law, prior_on_scale
from bayesmort.util.arrays import Array, Namespace

if TYPE_CHECKING:
    import pymc as pm


def free_variables(law: Formula) -> dict[str, tuple[str, ...]]:
    """The dimensions of the centre, the spread and the groups' positions on the working scale."""
    names = map(law._own_name, ("centre", "spread", "position"))
    return dict(zip(names, [("parameter",), ("parameter",), (GROUP, "parameter")], strict=True))


def build_pooled(law: Formula, cells: Cells, spread_prior: Prior) -> pm.Model:
    import pymc as pm
    import pytensor.tensor as pt

    coordinates = Coordinates.of(law)

    def centre_prior(centre: Array) -> Array:
        values, log_jacobian, _ = coordinates.constrain(centre, pt)
        return log_prior(law, values, pt) + log_jacobian

    coords = {GROUP: cells.labels[GROUP].tolist(), "parameter": list(law.priors)}
    with pm.Model(coords=coords) as model:
        names = list(dims := free_variables(law))
        centre = prior_on_scale(names[0], law, centre_prior, coordinates.unconstrain)
        spread = spread_prior.create_variable(names[1], dims=dims[names[1]])
        position = pm.Normal(names[2], centre, spread, dims=dims[names[2]])
        p = {
            name: pm.Deterministic(name, value, dims=GROUP if name in law.priors else None)
            for name, value in reported(coordinates, centre, spread, position, pt).items()
        }
        observe_law(law, cells, {name: p[name] for name in law.priors})
    return model


def reported(
    coordinates: Coordinates, centre: Array, spread: Array, position: Array, xp: Namespace
) -> dict[str, Array]:
    """Each parameter by group, and its centre and its spread."""
    own, common = (coordinates.constrain(part, xp)[0] for part in (position, centre))
    return {
        **own,
        **{f"centre_{name}": values for name, values in common.items()},
        **{f"spread_{name}": spread[..., index] for index, name in enumerate(own)},
    }
