"""NUTS for the Linear Difference model."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesmort.arrays import numpy_namespace
from bayesmort.inference.compiled.density import Density
from bayesmort.inference.compiled.graph import compile_kernel
from bayesmort.inference.linear_difference import coordinates
from bayesmort.inference.linear_difference.scoring import find_peak, unpack
from bayesmort.inference.nuts import run_nuts
from bayesmort.inference.progress import Report
from bayesmort.inference.settings import Settings
from bayesmort.models.base import specification
from bayesmort.models.linear_difference_graph import build_model
from bayesmort.models.linear_difference_surface import Surface
from bayesmort.priors import Prior

type Arrays = dict[str, np.ndarray]

_TUNE = 200
# Loose steps of g and of the shift, which stand in for the walks while the peak is sought.
_STAND_IN_SDS = (0.02, 0.7)
# A second run with shorter steps follows divergences.
_TARGET_ACCEPTS = (0.85, 0.97)
_SOURCES = (
    "arrays.py",
    "priors.py",
    "models/likelihoods.py",
    "models/linear_difference_graph.py",
    "models/linear_difference_standard.py",
    "inference/linear_difference/coordinates.py",
    "inference/linear_difference/sampler.py",
)


def sample(
    priors: Mapping[str, Prior], surface: Surface, settings: Settings, report: Report
) -> tuple[Arrays, Arrays]:
    """The draws in one row, chain after chain, and the sampler's statistics over (chain, draw)."""
    peak = find_peak(surface, "overdispersion" in priors, _STAND_IN_SDS)
    arrays = surface.arrays() | coordinates.normal_approximation(peak, surface.gaps)
    density = posterior_density(priors, arrays, len(priors) + len(peak.position))
    centre = np.zeros(density.size)
    for index, (name, prior) in enumerate(priors.items()):
        guess: Any = peak.overdispersion if name == "overdispersion" else prior.quantile(0.5)
        inside = float(np.clip(guess, *prior.quantile([0.01, 0.99])))
        centre[index] = coordinates.coordinate_of(inside, name, prior)

    for target_accept in _TARGET_ACCEPTS:
        chains = run_nuts(
            density,
            lambda rng: centre + rng.normal(size=density.size),
            seed=settings.seed,
            chains=settings.chains,
            tune=_TUNE,
            draws=settings.draws,
            cores=settings.cores,
            on_progress=lambda done: report("Sampling", done),
            target_accept=target_accept,
        )
        if not chains.statistics["diverging"].any():
            break
    positions = chains.positions.reshape(-1, density.size)
    values = coordinates.constrain(positions, priors, arrays, numpy_namespace)[0]
    free = [values.pop(name) for name in ("g_steps", "shift_steps", "standard")]
    return values | unpack(np.concatenate(free, axis=1)), chains.statistics


def posterior_density(priors: Mapping[str, Prior], arrays: Arrays, size: int) -> Density:
    def graph() -> tuple[Any, Any]:
        import pytensor.tensor as pt
        from pytensor.graph.replace import graph_replace

        model, position = build_model(priors, arrays), pt.vector("position")
        shared = {name: model[name] for name in arrays}
        values, log_jacobian = coordinates.constrain(position, priors, shared, pt)
        replaced = {
            model.rvs_to_values[model[name]]: pt.specify_shape(value, model[name].type.shape)
            for name, value in values.items()
        }
        return position, graph_replace(model.logp(jacobian=False), replaced) + log_jacobian

    key = f"linear-difference {json.dumps(specification(priors))}"
    return compile_kernel(key, graph, _SOURCES).bind(arrays, size)
