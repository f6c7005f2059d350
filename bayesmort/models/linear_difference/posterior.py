"""The accelerator of the Linear Difference model: its PyMC density in whitened coordinates."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort.compiler.density import LogDensity
from bayesmort.compiler.graph import compile_kernel
from bayesmort.core.likelihoods import Likelihood, Poisson
from bayesmort.core.observations import FLOOR, reach_of
from bayesmort.core.priors import Prior
from bayesmort.core.specification import specification
from bayesmort.inference.nuts import Tuning
from bayesmort.inference.sampling import Posterior, UnimodalPosterior
from bayesmort.models.linear_difference import standard as curve
from bayesmort.models.linear_difference import whitening
from bayesmort.models.linear_difference.paths import age_at_half
from bayesmort.models.linear_difference.scoring import find_maximum
from bayesmort.models.linear_difference.surface import Surface
from bayesmort.util.arrays import Array, numpy_namespace, sum_by, sum_from

_TUNING = Tuning(200, 0.85)
# Loose steps of g and of the shift, which stand in for the walks while the maximum is sought.
_STAND_IN_SDS = (0.02, 0.7)


@dataclass(frozen=True)
class SurfaceTransform:
    """`arrays` holds the data and their approximation, so one compilation serves all data."""

    priors: Mapping[str, Prior]
    arrays: dict[str, np.ndarray]
    size: int
    likelihood: Likelihood

    @cached_property
    def density(self) -> LogDensity:
        terms = f"{self.likelihood.name} {reach_of(self.arrays['spare'])}"
        key = f"linear-difference {terms} {json.dumps(specification(self.priors))}"
        return compile_kernel(key, self._graph).bind(self.arrays, self.size)

    def variables(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        flat = positions.reshape(-1, self.size)
        values = whitening.constrain(flat, self.priors, self.arrays, numpy_namespace)[0]
        free = {name: values.pop(name) for name in curve.FREE}
        parts = curve.paths_and_standard(
            free["g_steps"], free["shift_steps"], free["standard"], numpy_namespace
        )
        found = values | {"S": age_at_half(parts)} | parts | free
        return {name: v.reshape(positions.shape[:-1] + v.shape[1:]) for name, v in found.items()}

    def _graph(self) -> tuple[Array, Array]:
        import pymc as pm
        import pytensor
        import pytensor.tensor as pt
        from pytensor.graph.replace import graph_replace

        from bayesmort.models.linear_difference.pymc import add_paths

        data = {name: pytensor.shared(value, name) for name, value in self.arrays.items()}
        with pm.Model(check_bounds=False) as model:
            p = {
                n: prior.create_variable(n, default_transform=None)
                for n, prior in self.priors.items()
            }
            parts = add_paths(p, data["years_between"], {})
            standard = curve.Standard.of(parts["level"], parts["slope"], pt)
            grid = data["step_start"], data["step_width"]
            steps = curve.deaths_and_years(standard, parts["shift"], parts["g"], *grid)
            cells = data["exposure"].shape[0] + 1
            died, second = (
                sum_by(s.ravel(), data["step_cell"], cells, pt)[:-1] + FLOOR for s in steps
            )
            if not isinstance(self.likelihood, Poisson):
                second = sum_from(steps[0], pt).ravel()[data["next_step"]] + FLOOR
            expected = self.likelihood.from_sums(data["exposure"], died, second, None)
            fewest, given = data["death_counts"], (expected, p.get("overdispersion"), pt)
            spare = data["spare"], reach_of(self.arrays["spare"])
            terms = self.likelihood.log_kernel(fewest, *given)
            pm.Potential("deaths", terms + self.likelihood.log_spare(fewest, *spare, *given))
        position = pt.vector("position")
        values, log_jacobian = whitening.constrain(position, self.priors, data, pt)
        replaced = {
            model.rvs_to_values[model[name]]: pt.specify_shape(value, model[name].type.shape)
            for name, value in values.items()
        }
        return position, graph_replace(model.logp(jacobian=False), replaced) + log_jacobian


def surface_posterior(priors: Mapping[str, Prior], surface: Surface) -> Posterior:
    maximum = find_maximum(surface, "overdispersion" in priors, _STAND_IN_SDS)
    arrays = surface.arrays() | whitening.normal_approximation(maximum, surface.gaps)
    centre = np.zeros(len(priors) + len(maximum.position))
    for index, (name, prior) in enumerate(priors.items()):
        guess = maximum.overdispersion if name == "overdispersion" else None
        inside = np.clip(guess or prior.quantile(0.5), *prior.quantile([0.01, 0.99]))
        centre[index] = whitening.coordinate_of(float(inside), name, prior)
    return UnimodalPosterior(
        transform=SurfaceTransform(priors, arrays, len(centre), surface.likelihood),
        tuning=_TUNING,
        start=lambda rng: centre + rng.normal(size=len(centre)),
        hyperparameters=len(priors),
    )
