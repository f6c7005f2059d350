"""NUTS (Hoffman and Gelman 2014) by nutpie, on a compiled density."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayesmort.compiler.density import LogDensity
from bayesmort.compiler.nutpie_model import NutpieModel
from bayesmort.errors import OutOfTime
from bayesmort.inference.settings import Job
from bayesmort.util import clock
from bayesmort.util.progress import silent

# Divergences are met with these acceptance rates in turn, and so with shorter steps.
_CAREFUL_ACCEPTANCE = (0.97, 0.995)
_CAREFUL_TUNE = 300
# nutpie's own limit on the doublings of a tree.
_DEEPEST = 10
# nutpie's statistics that are kept, with ArviZ's names for them.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


@dataclass(frozen=True)
class Tuning:
    """The settings of NUTS for one run. No U-turn stops a tree before `min_depth` doublings."""

    tune: int
    target_accept: float = 0.8
    min_depth: int = 0

    def with_shorter_steps(self) -> "Tuning | None":
        """The next tuning to try after divergences, if there is one."""
        for acceptance in _CAREFUL_ACCEPTANCE:
            if acceptance > self.target_accept:
                return replace(self, tune=max(self.tune, _CAREFUL_TUNE), target_accept=acceptance)
        return None

    def with_longer_trajectories(self, usual_depth: int) -> "Tuning":
        """Twice as long as in a run with trees of that depth. Only once, as the cost doubles too.

        A tree turns round with its many easy coordinates, which is too soon for a few slow ones.
        """
        return replace(self, min_depth=self.min_depth or usual_depth + 1)


@dataclass(frozen=True)
class Chains:
    """Positions over (chain, draw, coordinate) and sampler statistics over (chain, draw).

    A sampler that does not keep all coordinates has the model's `variables` itself.
    """

    positions: np.ndarray
    statistics: dict[str, np.ndarray]
    variables: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def points(self) -> np.ndarray:
        """The positions of all chains along one axis."""
        return self.positions.reshape(-1, self.positions.shape[-1])


def run_nuts(
    density: LogDensity,
    start: Callable[[np.random.Generator], np.ndarray],
    stage: str,
    tuning: Tuning,
    job: Job,
    **settings: object,
) -> Chains:
    """Runs the chains, each from its own `start(rng)`; `settings` go to `nutpie.sample`.

    The draws depend on the job's random stream alone, not on its cores.
    """
    import nutpie

    chains, tune, draws = job.settings.chains, tuning.tune, job.settings.draws
    seed = int(job.rng.integers(2**62))

    def report(states: list[Any]) -> None:
        # This runs in nutpie's thread. It is the wait below that stops at the deadline.
        with suppress(OutOfTime):
            job.report(stage, sum(one.finished_draws for one in states) / chains / (tune + draws))

    # Some special functions are looked up on first use, which is better not left to threads.
    density(start(np.random.default_rng(seed)))
    # Blocking would swallow Ctrl-C and return the draws so far as if they were a whole run.
    sampler = nutpie.sample(
        NutpieModel(density, start),
        chains=chains,
        tune=tune,
        draws=draws,
        cores=min(job.settings.cores, chains),
        seed=seed,
        target_accept=tuning.target_accept,
        mindepth=tuning.min_depth,
        maxdepth=max(_DEEPEST, tuning.min_depth),
        progress_bar=False,
        progress_callback=None if job.report is silent else report,
        return_raw_trace=True,
        blocking=False,
        **settings,
    )
    try:
        left = None if math.isinf(job.deadline) else max(job.deadline - clock.now(), 0.01)
        position_tables, statistic_tables = sampler.wait(timeout=left).get_arrow_trace()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    except TimeoutError:
        sampler.cancel()
        raise OutOfTime from None
    finally:
        density.raise_errors()
    positions = np.empty((chains, draws, density.size))
    for chain, table in enumerate(position_tables):
        positions[chain] = _column(table, "position", tune).reshape(draws, density.size)
    statistics = {
        name: np.stack([_column(table, source, tune) for table in statistic_tables])
        for source, name in _STATISTICS.items()
    }
    return Chains(positions, statistics)


def _column(table: Any, name: str, tune: int) -> np.ndarray:
    import pyarrow

    column = pyarrow.array(table.column(name))[tune:]
    return (column.flatten() if hasattr(column, "flatten") else column).to_numpy(False)
