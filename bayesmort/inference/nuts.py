"""NUTS (Hoffman and Gelman 2014) by nutpie, on a compiled density."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesmort.compiler.density import LogDensity
from bayesmort.compiler.nutpie_model import NutpieModel
from bayesmort.errors import OutOfTime
from bayesmort.util import clock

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
    *,
    seed: int,
    chains: int,
    tune: int,
    draws: int,
    cores: int,
    on_progress: Callable[[float], None] | None = None,
    deadline: float = math.inf,
    **settings: object,
) -> Chains:
    """Runs the chains, each from its own `start(rng)`; `settings` go to `nutpie.sample`.

    The draws depend on the seed alone, not on `cores`. `on_progress` gets the share that is done.
    """
    import nutpie

    def report(states: list[Any]) -> None:
        # This runs in nutpie's thread. It is the wait below that stops at the deadline.
        with suppress(OutOfTime):
            if on_progress:
                on_progress(sum(state.finished_draws for state in states) / chains / (tune + draws))

    # Some special functions are looked up on first use, which is better not left to threads.
    density(start(np.random.default_rng(seed)))
    # Blocking would swallow Ctrl-C and return the draws so far as if they were a whole run.
    sampler = nutpie.sample(
        NutpieModel(density, start),
        chains=chains,
        tune=tune,
        draws=draws,
        cores=min(cores, chains),
        seed=seed,
        progress_bar=False,
        progress_callback=report if on_progress else None,
        return_raw_trace=True,
        blocking=False,
        **settings,
    )
    try:
        left = None if math.isinf(deadline) else max(deadline - clock.now(), 0.01)
        position_tables, statistic_tables = sampler.wait(timeout=left).get_arrow_trace()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    except TimeoutError:
        sampler.cancel()
        raise OutOfTime from None
    finally:
        if density.errors:
            raise density.errors[0]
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
