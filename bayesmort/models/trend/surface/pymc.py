"""A flexible law over time as an ordinary PyMC model."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayesmort.core.observe import observe_rates
from bayesmort.core.priors import Prior
from bayesmort.data.groups import GROUP
from bayesmort.models.flexible.pymc import flexible_rates
from bayesmort.models.law.pymc import add_priors
from bayesmort.models.trend.surface.change import (
    CELL_Z,
    CHANGE,
    OFFSET,
    STATE,
    STEP_Z,
    exposure_shares,
)
from bayesmort.models.trend.surface.dynamics import CELL_SD
from bayesmort.models.trend.surface.prepared import PreparedTrend


def build_surface(prepared: PreparedTrend, priors: Mapping[str, Prior]) -> pm.Model:
    """`priors` has the departure's sizes and the change's."""
    designs, surface, dynamics = prepared.designs, prepared.surface, prepared.dynamics
    law, space = designs[0].law, dynamics.space
    labels = prepared.dimensions
    with pm.Model(coords={name: v.tolist() for name, v in labels.coords.items()}) as model:
        p = add_priors(law, list(law.priors), {}, (GROUP,))
        for name, prior in priors.items():
            p[name] = prior.create_variable(name, dims=None if name in prepared.sizes else GROUP)
        sizes = {name: p.pop(name) for name in prepared.sizes}
        pooled = pt.stack(flexible_rates(designs, (GROUP,), p))

        # The first value of an arbitrary state has no variance, whose root has no gradient.
        sds = pt.sqrt(dynamics.variances(sizes, pt) + 1e-30)
        steps = sds * pm.Normal(STEP_Z, dims=labels.dims[STEP_Z])
        first = space.first + steps[0]
        later = pytensor.scan(
            lambda step, state: space.step(state) + step, steps[1:], first, return_updates=False
        )
        states = pt.concatenate([first[None], later])
        states -= states[-1] * dynamics.is_arbitrary
        change = (states @ dynamics.loadings).reshape(surface.deaths.shape)
        change += prepared.cohorts.add_to_model(sizes)
        cell_sds = pt.sqrt(dynamics.cell_variances(sizes.get(CELL_SD, 0.0)))
        change += cell_sds[:, None, None] * pm.Normal(CELL_Z, dims=labels.dims[CELL_Z])
        offset = -pt.log((exposure_shares(surface) * pt.exp(change)).sum(axis=0))
        for name, value in {STATE: states, OFFSET: offset, CHANGE: change + offset}.items():
            pm.Deterministic(name, value, dims=labels.dims[name])
        year, group = np.transpose(prepared.places)
        observe_rates(prepared.cells, (pooled * pt.exp(change + offset))[year, group].ravel(), None)
    return model
