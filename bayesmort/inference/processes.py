"""Chains on a density that is Python code. That holds Python's lock, so they need processes."""

import pickle
import timeit
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
from threadpoolctl import threadpool_limits

from bayesmort.inference.budget import check_time
from bayesmort.inference.chains import POSITIONS, RECORDED, RECORDS, gathered
from bayesmort.inference.hierarchy import Start
from bayesmort.inference.hopping import HoppingPosterior, Moves
from bayesmort.inference.nuts import Chains
from bayesmort.inference.sampling import Tuning
from bayesmort.inference.settings import Job
from bayesmort.util import clock
from bayesmort.util.processes import in_processes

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
        self._cores = min(settings.cores, settings.chains) if seconds > _WORTH_PROCESSES else 1
        return super().explore(job)

    def run(self, stage: str, tuning: Tuning, job: Job) -> Chains:
        chains, draws = job.settings.chains, job.settings.draws
        # Every chain runs on a copy, so that its arithmetic is the same in any process.
        model = pickle.dumps((self.transform, self._with_wide_component()))
        # These are made as the chains start, so each gets the time that is then left.
        arguments = ((rng, job.deadline - clock.now()) for rng in job.rng.spawn(chains))
        job.report(stage, 0.0)
        found = in_processes(partial(_chain, model, tuning, draws), arguments, self._cores)
        return gathered(found, stage, job)

    def _pilot_draws(self, job: Job) -> int:
        wanted = max(int(_PILOT_SHARE * job.settings.draws), _FEWEST_PILOT_DRAWS)
        return min(super()._pilot_draws(job), wanted)


def _chain(
    model: bytes, tuning: Tuning, draws: int, rng: np.random.Generator, seconds: float
) -> dict[str, np.ndarray]:
    deadline, (transform, mixture) = clock.now() + seconds, pickle.loads(model)
    density, value_only = transform.density, transform.value_only
    # The coordinates are standard, so single precision is ample, and halves the memory.
    positions, records = np.empty((draws, density.size), np.float32), np.empty((draws, RECORDED))
    moves = Moves(density, value_only, mixture, orbits=True, jumps=_JUMPS)
    with threadpool_limits(1):
        for _ in moves.chain(tuning, rng, positions, records):
            check_time(deadline)
    return {POSITIONS: positions, RECORDS: records}
