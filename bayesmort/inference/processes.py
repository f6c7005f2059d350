"""Chains on a density that is Python code. That holds Python's lock, so they need processes."""

import timeit
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from bayesmort.inference.chains import POSITIONS, Draws, Steps, run_in_processes
from bayesmort.inference.hierarchy import Start
from bayesmort.inference.hopping import HoppingPosterior, Moves
from bayesmort.inference.nuts import Chains, Tuning
from bayesmort.inference.settings import Job
from bayesmort.inference.warp import NormalMixture

# A fit that is shorter than this, in seconds, gains less than starting the processes costs.
_WORTH_PROCESSES = 8.0
_GRADIENTS_AN_ITERATION = 10
_JUMPS = 4
# The acceptance rate counts a halved step as refused, and trees of twice the size cost more.
_TUNING = Tuning(40, 0.65)
# Short chains are a quick look, and get a pilot of this share of their length.
_PILOT_SHARE, _FEWEST_PILOT_DRAWS = 0.15, 40


@dataclass(kw_only=True, eq=False)
class HoppingInProcesses(HoppingPosterior):
    """For a transform that can be pickled, has a `value_only` density, and is well whitened."""

    tuning: Tuning = _TUNING

    splits: ClassVar[int] = 1

    def for_laplace(self) -> Start:
        return replace(super().for_laplace(), holds_lock=True)

    def explore(self, job: Job) -> Tuning:
        density, settings = self.transform.density, job.settings
        seconds = min(timeit.repeat(partial(density, np.zeros(density.size)), number=1, repeat=3))
        seconds *= settings.chains * settings.draws * _GRADIENTS_AN_ITERATION
        self._cores = settings.cores if seconds > _WORTH_PROCESSES else 1
        return super().explore(job)

    def run(self, stage: str, tuning: Tuning, job: Job) -> Chains:
        chain = partial(_chain, self.transform, self._with_wide_component())
        steps = Steps(tuning, job.settings.draws, self.transform.density.size, orbits=True)
        return run_in_processes(chain, steps, self._cores, stage, job)

    def _pilot_draws(self, job: Job) -> int:
        wanted = max(int(_PILOT_SHARE * job.settings.draws), _FEWEST_PILOT_DRAWS)
        return min(super()._pilot_draws(job), wanted)


def _chain(
    transform: Any, mixture: NormalMixture, steps: Steps, rng: np.random.Generator
) -> Iterator[Draws]:
    for draws in Moves(transform.density, transform.value_only, mixture, _JUMPS).chain(steps, rng):
        # The coordinates are standard, so single precision is ample, and halves the memory.
        yield draws | {POSITIONS: draws[POSITIONS].astype(np.float32)}
