"""NUTS by nutpie on a compiled density. The only module that calls nutpie."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmort.inference.compiled.density import Density
from bayesmort.inference.compiled.native import native_function

# nutpie's statistics that are kept, with ArviZ's names for them.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


@dataclass(frozen=True)
class Chains:
    """Positions over (chain, draw, coordinate) and sampler statistics over (chain, draw)."""

    positions: np.ndarray
    statistics: dict[str, np.ndarray]


def run_nuts(
    density: Density,
    start: Callable[[np.random.Generator], np.ndarray],
    *,
    seed: int,
    chains: int,
    tune: int,
    draws: int,
    cores: int,
    on_progress: Callable[[float], None] | None = None,
    **settings: Any,
) -> Chains:
    """Runs the chains, each from its own `start(rng)`; `settings` go to `nutpie.sample`.

    The draws depend on the seed alone, not on `cores`. `on_progress` gets the share that is done.
    """
    import nutpie

    def report(states: list[Any]) -> None:
        if on_progress:
            on_progress(sum(state.finished_draws for state in states) / chains / (tune + draws))

    # Some special functions are looked up on first use, which is better not left to threads.
    density(start(np.random.default_rng(seed)))
    # Blocking would swallow Ctrl-C and return the draws so far as if they were a whole run.
    sampler = nutpie.sample(
        _NutpieModel(density, start),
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
        position_tables, statistic_tables = sampler.wait().get_arrow_trace()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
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


@dataclass(frozen=True)
class _NutpieModel:
    """What `nutpie.sample` needs of a compiled model."""

    density: Density
    start: Callable[[np.random.Generator], np.ndarray]

    @property
    def n_dim(self) -> int:
        return self.density.size

    def _make_sampler(self, settings: Any, _: Any, cores: int, *progress_and_store: Any) -> Any:
        from nutpie import _lib

        size, table = self.n_dim, self.density.table.ctypes.data
        copy = native_function("copy", _copy)
        sizes: dict[str, int] = {}
        model = _lib.PyMcModel(
            _lib.LogpFunc(self.density.address, table, self),
            _lib.ExpandFunc(size, size, copy.address, table, self),
            _lib.PyVariable.new_variables(["position"], ["float64"], [(size,)], sizes, {}),
            size,
            sizes,
            {},
            lambda seed: np.ascontiguousarray(self.start(np.random.default_rng(seed)), dtype=float),
            None,
        )
        return _lib.PySampler.from_pymc(settings, cores, model, *progress_and_store)


def _copy() -> tuple[Any, str, None]:
    """nutpie stores a function of each position; ours is the position itself."""

    def copy(size: int, _: int, position: Any, out: Any, data: Any) -> int:
        for i in range(size):
            out[i] = position[i]
        return 0

    return copy, "int64(uint64, uint64, CPointer(float64), CPointer(float64), voidptr)", None
