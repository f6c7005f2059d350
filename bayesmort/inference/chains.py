"""Runs chains of our own NUTS on threads, and tunes and records their steps."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from threading import Event

import numpy as np

from bayesmort.inference.nuts import Chains
from bayesmort.inference.settings import Job
from bayesmort.inference.transition import MOST_DEPTH, STATISTICS

_STEP_JITTER = 0.15
# A step may be lengthened by this share of a doubling, if that spares a tree half its steps.
_SLACK = 0.2
# A transition's statistics, and then its step size.
RECORDED = len(STATISTICS) + 1
# No variable of a model has these names.
POSITIONS, RECORDS = "<positions>", "<records>"

# From its row and its random stream, a chain that yields how many iterations it has just made.
type Chain = Callable[[int, np.random.Generator], Iterator[int]]


class StepSize:
    """Tuned as in Robbins and Monro (1951), from a start that suits a standard normal."""

    def __init__(self, size: int, target_accept: float) -> None:
        self._log_step, self._target, self._tuned = np.log(size**-0.25), target_accept, 0

    def draw(self, rng: np.random.Generator) -> float:
        return self.draws(1, rng)[0]

    def draws(self, count: int, rng: np.random.Generator) -> list[float]:
        return np.exp(self._log_step + _STEP_JITTER * rng.uniform(-1, 1, count)).tolist()

    def tune(self, record: np.ndarray) -> None:
        self._tuned += 1
        self._log_step += (record[-1] - self._target) * 4 / (self._tuned + 4)

    def settle(self) -> None:
        """Called when the tuning is over."""


class OrbitStep(StepSize):
    """For steps along a standard normal's orbit, on which a quarter turn gives a fresh draw."""

    def __init__(self, target_accept: float) -> None:
        super().__init__(1, target_accept)
        self._log_step = np.log(0.5)

    def tune(self, record: np.ndarray) -> None:
        super().tune(record)
        self._log_step = min(self._log_step, np.log(np.pi / 4))

    def settle(self) -> None:
        """Shortens the step until a tree's usual move, half its length, is that quarter turn."""
        halvings = np.ceil(np.log2(np.pi / np.exp(self._log_step)) - _SLACK)
        self._log_step = np.log(np.pi / 2**halvings)


def run_chains(chain: Chain, count: int, iterations: int, stage: str, job: Job) -> None:
    """The draws depend on the seed alone, not on the cores. Ctrl-C stops all chains."""
    done, stop = np.zeros(count), Event()

    def run(row: int, rng: np.random.Generator) -> None:
        for made in chain(row, rng):
            done[row] += made
            if stop.is_set():
                return

    with ThreadPoolExecutor(job.settings.cores) as pool:
        futures = [pool.submit(run, *one) for one in enumerate(job.rng.spawn(count))]
        try:
            while wait(futures, timeout=0.2).not_done:
                job.report(stage, done.mean() / iterations)
        finally:
            stop.set()
    for future in futures:
        future.result()


def gathered(chains: Iterator[dict[str, np.ndarray]], stage: str, job: Job) -> Chains:
    """From each chain's `POSITIONS`, `RECORDS` and any variables.

    They are stacked and let go as they arrive, so that none is held twice.
    """
    count, stacks = job.settings.chains, dict[str, np.ndarray]()
    for row, arrays in enumerate(chains):
        stacks = stacks or {n: np.empty((count, *x.shape), x.dtype) for n, x in arrays.items()}
        for name, stack in stacks.items():
            stack[row] = arrays.pop(name)
        job.report(stage, (row + 1) / count)
    return Chains(stacks.pop(POSITIONS), named_statistics(stacks.pop(RECORDS)), stacks)


def named_statistics(records: np.ndarray) -> dict[str, np.ndarray]:
    """From `RECORDED` numbers along the last axis."""
    kinds = {"diverging": bool, "tree_depth": int, "n_steps": int}
    named: dict[str, np.ndarray] = {
        name: records[..., column].astype(kinds.get(name, float))
        for column, name in enumerate((*STATISTICS, "step_size"))
    }
    return named | {"reached_max_treedepth": named["tree_depth"] >= MOST_DEPTH}
