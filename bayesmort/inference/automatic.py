"""The posterior of any PyMC model, with nothing known of it but its density and its prior."""

from dataclasses import replace
from functools import partial

import numpy as np

from bayesmort.compiler.pymc_model import CompiledModel
from bayesmort.inference.modes import find_modes
from bayesmort.inference.multimodal import MultimodalPosterior, normal_points
from bayesmort.inference.nuts import Tuning
from bayesmort.inference.sampling import Posterior, UnimodalPosterior
from bayesmort.inference.settings import Job

# Above the first size the search is shorter. Above the second, its dense matrices cost too much.
_SMALL, _LARGEST_SEARCHED = 60, 700
_SHORT_ROUNDS, _SHORT_ROUND_SIZE = (1, 2), 6
# In units of the prior: a maximum this narrow lies in the neck of a funnel, and holds no mass.
_DEGENERATE_SD = 1e-5
# In standard deviations: the length of a Newton step from where the optimiser stopped.
_UNSETTLED = 3.0
_PLAIN = Tuning(600, 0.85)
_NOT_SEARCHED = (
    "The search for modes was left out, because {}. The chains started apart, but all may have "
    "missed a rival mode. Compare the results of two seeds."
)


def automatic_posterior(compiled: CompiledModel, job: Job, *, search: bool = True) -> Posterior:
    density = compiled.density
    if not search:
        return _plain(compiled, "this model's joint modes lie far from its typical draws")
    if density.size > _LARGEST_SEARCHED:
        return _plain(compiled, f"the model has {density.size:,} free parameters")
    job.report("Searching for modes", 0.0)
    small = density.size <= _SMALL
    find = partial(find_modes, density, lambda count, _: compiled.starts(count, job.rng))
    modes = find() if small else find(rounds=_SHORT_ROUNDS, round_size=_SHORT_ROUND_SIZE)
    modes = [
        mode
        for mode in modes
        if np.linalg.svd(mode.scale, compute_uv=False)[-1] > _DEGENERATE_SD
        # In a small model only a constraint stops the optimiser short, and that is a mode too.
        and (small or np.linalg.norm(density(mode.position)[1] @ mode.scale) < _UNSETTLED)
    ]
    if not modes:
        return _plain(compiled, "the density has no proper maximum, as in many hierarchical models")
    posterior = MultimodalPosterior.surveyed(compiled, modes, normal_points(density.size, job.rng))
    # Vague priors and PyMC's own scales leave more for the warm-up to learn than a law's do.
    posterior.tuning = replace(posterior.tuning, tune=3 * posterior.tuning.tune)
    return posterior


def _plain(compiled: CompiledModel, reason: str) -> Posterior:
    return UnimodalPosterior(
        transform=compiled,
        tuning=_PLAIN,
        start=compiled.initial_position,
        notes=(_NOT_SEARCHED.format(reason),),
    )
