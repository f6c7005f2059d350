"""The loop that every chain of our own NUTS runs, on a thread or in a process."""

import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from copy import copy
from functools import partial
from threading import Event

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from bayesmort.inference.budget import check_time
from bayesmort.inference.nuts import Chains, Tuning
from bayesmort.inference.settings import Job
from bayesmort.inference.transition import MOST_DEPTH, NutsInfo
from bayesmort.util import clock
from bayesmort.util.processes import in_processes

_STEP_JITTER = 0.15
# A step may be lengthened by this share of a doubling, if that spares a tree half its steps.
_SLACK = 0.2
# No variable of a model has these names.
POSITIONS, INFOS = "<positions>", "<infos>"

# The `POSITIONS`, the `INFOS` and any variables of some iterations, along a first axis.
type Draws = dict[str, np.ndarray]
# A sampler's own moves. It yields without end, and until it is tuned only its `INFOS` are read.
type Chain = Callable[["Steps", np.random.Generator], Iterator[Draws]]


class Steps:
    """The step sizes of one chain, tuned as in Robbins and Monro (1951).

    They start at what suits a standard normal of `size` coordinates. With `orbits` they follow
    that normal's orbit, on which a quarter turn gives a fresh draw.
    """

    def __init__(self, tuning: Tuning, draws: int, size: int, orbits: bool) -> None:
        self.tuning, self.draws, self.orbits = tuning, draws, orbits
        self.made = 0
        self._log_step = np.log(0.5 if orbits else size**-0.25)

    @property
    def is_tuned(self) -> bool:
        return self.made >= self.tuning.tune

    def next(self, rng: np.random.Generator, most: int = 1) -> list[float]:
        """For up to `most` iterations: one while tuning, and none past the chain's end."""
        count = min(most, self.tuning.tune + self.draws - self.made) if self.is_tuned else 1
        return np.exp(self._log_step + _STEP_JITTER * rng.uniform(-1, 1, count)).tolist()

    def tune(self, acceptance_rate: float) -> None:
        self.made += 1
        self._log_step += (acceptance_rate - self.tuning.target_accept) * 4 / (self.made + 4)
        if self.orbits:
            self._log_step = min(self._log_step, np.log(np.pi / 4))
        if self.orbits and self.is_tuned:
            # A tree's usual move, half its length, is to be that quarter turn.
            halvings = np.ceil(np.log2(np.pi / np.exp(self._log_step)) - _SLACK)
            self._log_step = np.log(np.pi / 2**halvings)


def run_chain(
    chain: Chain, steps: Steps, rng: np.random.Generator, check: Callable[[], None]
) -> Draws:
    """Tunes the chain and keeps its draws. `check` is called often, and may raise to stop it."""
    iterations = chain(steps, rng)
    while not steps.is_tuned:
        steps.tune(next(iterations)[INFOS]["acceptance_rate"].item())
        check()
    kept: Draws = {}
    while (first := steps.made - steps.tuning.tune) < steps.draws:
        new = next(iterations)
        kept = kept or {n: np.empty((steps.draws, *x.shape[1:]), x.dtype) for n, x in new.items()}
        for name, values in new.items():
            kept[name][first : first + len(values)] = values
        steps.made += len(new[INFOS])
        check()
    return kept


def run_on_threads(chains: Sequence[Chain], steps: Steps, stage: str, job: Job) -> Chains:
    """For compiled densities. The draws do not depend on the cores. Ctrl-C stops all chains."""
    own_steps = [copy(steps) for _ in chains]
    stop = Event()

    def check() -> None:
        if stop.is_set():
            raise CancelledError

    with ThreadPoolExecutor(job.settings.cores) as pool:
        arguments = zip(chains, own_steps, job.rng.spawn(len(chains)), strict=True)
        futures = [pool.submit(run_chain, *one, check) for one in arguments]
        try:
            while wait(futures, timeout=0.2).not_done:
                made = sum(one.made for one in own_steps) / len(chains)
                job.report(stage, made / (steps.tuning.tune + steps.draws))
        finally:
            stop.set()
    return _stacked((future.result() for future in futures), len(chains), lambda _: None)


def run_in_processes(chain: Chain, steps: Steps, cores: int, stage: str, job: Job) -> Chains:
    """For densities in Python code, which hold its lock."""
    count = job.settings.chains
    # Every chain runs on a copy, so that its arithmetic is the same in any process. Plain pickle
    # cannot carry a class from a notebook.
    run = partial(_run_copy, cloudpickle.dumps((chain, steps)))
    # These are made as the chains start, so each gets the time that is then left.
    arguments = ((rng, job.deadline - clock.now()) for rng in job.rng.spawn(count))
    job.report(stage, 0.0)
    found = in_processes(run, arguments, min(cores, count))
    return _stacked(found, count, partial(job.report, stage))


def _run_copy(pickled: bytes, rng: np.random.Generator, seconds: float) -> Draws:
    import scipy.linalg  # noqa: F401  # Its BLAS has to be loaded for the limit to reach it.

    deadline = clock.now() + seconds
    chain, steps = pickle.loads(pickled)
    with threadpool_limits(1), np.errstate(all="ignore"):
        return run_chain(chain, steps, rng, lambda: check_time(deadline))


def _stacked(chains: Iterable[Draws], count: int, report: Callable[[float], None]) -> Chains:
    """The chains are let go as they arrive, so that none is held twice."""
    stacks: Draws = {}
    for row, draws in enumerate(chains):
        stacks = stacks or {n: np.empty((count, *x.shape), x.dtype) for n, x in draws.items()}
        for name, stack in stacks.items():
            stack[row] = draws.pop(name)
        report((row + 1) / count)
    return Chains(stacks.pop(POSITIONS), statistics_of(stacks.pop(INFOS)), stacks)


def statistics_of(infos: np.ndarray) -> dict[str, np.ndarray]:
    """`lp` is left out, as it is that of the sampler's coordinates and not the model's."""
    named = {name: infos[name].copy() for name in NutsInfo._fields if name != "lp"}
    return named | {"reached_max_treedepth": named["tree_depth"] >= MOST_DEPTH}
