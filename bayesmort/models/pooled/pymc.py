"""Partially pooled groups in PyMC."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmort.data.groups import GROUP
from bayesmort.models.flexible.design import PreparedDesigns
from bayesmort.models.flexible.pymc import observe_flexible
from bayesmort.models.law.coordinates import Coordinates
from bayesmort.models.law.formula import Formula, log_prior
from bayesmort.models.law.pymc import observe_law, prior_on_scale
from bayesmort.models.pooled.order import Relations
from bayesmort.models.pooled.variables import Scales, free_variables, labels_of, reported
from bayesmort.util.arrays import Array


def build_pooled(
    law: Formula, prepared: PreparedDesigns, relations: Relations, scales: Scales
) -> pm.Model:
    coordinates, is_ordered = Coordinates.of(law), bool(relations.design.size)

    def centre_prior(centre: Array) -> Array:
        values, log_jacobian, _ = coordinates.constrain(centre, pt)
        return log_prior(law, values, pt) + log_jacobian

    with pm.Model(coords=labels_of(law, prepared.cells.labels[GROUP].tolist(), relations)) as model:
        names = list(dims := free_variables(law, is_ordered))
        centre = prior_on_scale(names[0], law, centre_prior, coordinates.unconstrain)
        spread = scales.spread_prior.create_variable(names[1], dims=dims[names[1]])
        if is_ordered:
            gradient = scales.gradient_prior.create_variable(names[3], dims=dims[names[3]])
            position = pm.MatrixNormal(
                names[2],
                centre + relations.design @ gradient,
                rowchol=np.linalg.cholesky(np.linalg.inv(relations.precision)),
                colchol=pt.diag(spread),
                dims=dims[names[2]],
            )
        else:
            gradient, position = None, pm.Normal(names[2], centre, spread, dims=dims[names[2]])
        p = {
            name: pm.Deterministic(name, value, dims=GROUP if name in law.priors else None)
            for name, value in reported(coordinates, pt, centre, spread, position, gradient).items()
        }
        by_group = {name: p[name] for name in law.priors}
        if prepared.designs:
            observe_flexible(prepared.designs, prepared.cells, by_group)
        else:
            observe_law(law, prepared.cells, by_group)
    return model
