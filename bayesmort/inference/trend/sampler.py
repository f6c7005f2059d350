"""Runs the chains of a random walk: NUTS, and jumps between rival paths."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from functools import cached_property
from threading import Event

import numpy as np

from bayesmort.inference.trend.chain import Chart, Walk
from bayesmort.inference.trend.jumps import Jump, State, region_of
from bayesmort.inference.trend.laplace import chart_at, sites_around, whitened
from bayesmort.inference.trend.ridges import Ridges
from bayesmort.inference.trend.transition import STATISTICS, Nuts
from bayesmort.models.trend_scales import parameters_at

_DRAWS_LEARNED_FROM, _FEWEST_DRAWS, _CURVATURES = 1000, 80, 40
_STEP_JITTER = 0.15
# Where the chart fits badly, most trees end early. So some draws take steps of half the size.
_FINE_SHARE = 0.35
_QUARTER_TURN = 1.0  # The least length; trees double, so they come out at up to twice this.
_SUMMED = [STATISTICS.index(name) for name in ("diverging", "n_steps")]


@dataclass(frozen=True)
class WalkDraws:
    """Paths over (chain, draw, year, value and level, parameter), with what goes with them.

    `jump_chances` holds the mean chance with which each jump was accepted.
    """

    walk: Walk
    paths: np.ndarray
    settings: np.ndarray
    statistics: dict[str, np.ndarray]
    jump_chances: np.ndarray

    def variables(self) -> dict[str, np.ndarray]:
        """Everything that is reported, on its own scale."""
        scale = self.walk.years.scale
        drift, log_step, log_shock, log_scale = self.walk.split(self.settings)
        found = parameters_at(scale, self.paths[..., 0, :])
        if self.walk.shocks:
            levels = parameters_at(scale, self.paths[..., 1, :])
            found |= {f"{name}_trend": level for name, level in levels.items()}
            found |= {"shock_size": np.exp(log_shock), "shock_scale": np.exp(log_scale)}
        return found | {"drift": drift, "step_size": np.exp(log_step)}

    def some(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """About `count` paths and settings, along one axis."""
        step = max(self.paths.shape[0] * self.paths.shape[1] // count, 1)
        paths, settings = self.paths[:, ::step], self.settings[:, ::step]
        return paths.reshape(-1, *self.walk.nodes), settings.reshape(-1, settings.shape[-1])

    def last(self) -> list[State]:
        return list(zip(self.paths[:, -1], self.settings[:, -1], strict=True))


@dataclass(frozen=True)
class Frame:
    """The coordinates that NUTS moves in."""

    chart: Chart
    ridges: Ridges | None = None

    @classmethod
    def learned(cls, walk: Walk, paths: np.ndarray, settings: np.ndarray) -> Frame:
        sites = sites_around(walk, paths, _CURVATURES)
        chart = whitened(chart_at(walk, sites, settings.mean(axis=0)))
        points = chart.fold(paths, settings)
        slopes = np.array([chart.density(point)[1] for point in points])
        return cls(chart, Ridges.of(points, slopes))

    def nuts(self, care: Care) -> Nuts:
        density = self.ridges.density(self.chart.density) if self.ridges else self.chart.density
        return Nuts(density, care.length, care.patient)

    def position(self, state: State) -> np.ndarray:
        point = self.chart.position_of(*state)
        return self.ridges.backward(point) if self.ridges else point

    def state(self, position: np.ndarray) -> State:
        return self.chart.unfold(self.ridges.forward(position) if self.ridges else position)


@dataclass(frozen=True)
class Care:
    """NUTS stops when the many easy coordinates turn round; patience serves the few others.

    A long trajectory keeps half of each coordinate's square, which R-hat of the tails detects in
    one variable of a thousand. A `follow_up` of a quarter turn renews that.
    """

    tune: int
    length: float
    patient: bool = False
    target_accept: float = 0.8
    follow_up: bool = False


@dataclass(frozen=True)
class Sampler:
    """There is a frame for each region that the jumps mark out, and NUTS keeps to its region."""

    frames: Sequence[Frame]
    care: Care
    jumps: Sequence[Jump]

    @classmethod
    def at(cls, chart: Chart, care: Care, jumps: Sequence[Jump]) -> Sampler:
        return cls([Frame(chart), *(Frame(jump.second) for jump in jumps)], care, jumps)

    @classmethod
    def learned(cls, draws: WalkDraws, chart: Chart, care: Care, jumps: Sequence[Jump]) -> Sampler:
        """As `at`, with the frame of each region that has enough draws fitted to them."""
        paths, settings = draws.some(_DRAWS_LEARNED_FROM)
        regions = np.array([region_of(jumps, state) for state in zip(paths, settings, strict=True)])
        frames = list(cls.at(chart, care, jumps).frames)
        for region in np.flatnonzero(np.bincount(regions) >= _FEWEST_DRAWS):
            inside = regions == region
            frames[region] = Frame.learned(draws.walk, paths[inside], settings[inside])
        return cls(frames, care, jumps)

    def run(
        self,
        starts: Sequence[State],
        draws: int,
        rng: np.random.Generator,
        cores: int,
        on_progress: Callable[[float], None],
    ) -> WalkDraws:
        """A chain from each start. The draws depend on `rng` alone, not on `cores`."""
        walk, shape, stop = self.frames[0].chart.walk, (len(starts), draws), Event()
        paths, settings = np.empty((*shape, *walk.nodes)), np.empty((*shape, len(starts[0][1])))
        statistics = np.empty((*shape, len(STATISTICS) + 1))
        chances, done = np.empty((*shape, len(self.jumps))), np.zeros(len(starts))

        def chain(row: int, rng: np.random.Generator) -> None:
            state, size = starts[row], self._nuts[0].density.size
            log_step = np.log(size**-0.25)
            for index in range(-self.care.tune, draws):
                if stop.is_set():
                    return
                state, jumped = self._jump(state, rng)
                step = np.exp(log_step + _STEP_JITTER * rng.uniform(-1, 1))
                state, record = self._move(state, step, index >= 0, rng)
                done[row] += 1
                if index < 0:  # Robbins and Monro's search for the step.
                    log_step += (record[-1] - self.care.target_accept) * 4 / (done[row] + 4)
                else:
                    paths[row, index], settings[row, index] = state
                    statistics[row, index], chances[row, index] = (*record, step), jumped

        with ThreadPoolExecutor(cores) as pool:
            jobs = [pool.submit(chain, *job) for job in enumerate(rng.spawn(len(starts)))]
            try:
                while wait(jobs, timeout=0.2).not_done:
                    on_progress(done.mean() / (self.care.tune + draws))
            finally:
                stop.set()
        for job in jobs:
            job.result()
        kinds = {"diverging": bool, "tree_depth": int, "n_steps": int}
        named: dict[str, np.ndarray] = {
            name: statistics[..., column].astype(kinds.get(name, float))
            for column, name in enumerate((*STATISTICS, "step_size"))
        }
        return WalkDraws(walk, paths, settings, named, chances.mean(axis=(0, 1)))

    @cached_property
    def _nuts(self) -> list[Nuts]:
        return [frame.nuts(self.care) for frame in self.frames]

    def _move(
        self, state: State, step: float, tuned: bool, rng: np.random.Generator
    ) -> tuple[State, np.ndarray]:
        region = region_of(self.jumps, state)
        nuts, fine = self._nuts[region], self.care.patient and tuned and rng.random() < _FINE_SHARE
        position, record = nuts.draw(self.frames[region].position(state), step / (1 + fine), rng)
        if self.care.follow_up and tuned:
            position, more = replace(nuts, length=_QUARTER_TURN).draw(position, step, rng)
            record[_SUMMED] += more[_SUMMED]
        moved = self.frames[region].state(position)
        return moved if region_of(self.jumps, moved) == region else state, record

    def _jump(self, state: State, rng: np.random.Generator) -> tuple[State, list[float]]:
        chances = []
        for jump in self.jumps:
            landed, chance = jump.propose(state)
            state = landed if rng.random() < chance else state
            chances.append(chance)
        return state, chances
