"""Runs the chains of a random walk: NUTS, and jumps between rival paths."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmort.inference.chains import RECORDED, OrbitStep, StepSize, named_statistics, run_chains
from bayesmort.inference.nuts import Chains
from bayesmort.inference.sampling import Tuning
from bayesmort.inference.settings import Job
from bayesmort.inference.transition import STATISTICS, Nuts
from bayesmort.models.trend.walk.jumps import Jump, State, region_of
from bayesmort.models.trend.walk.laplace import approximate_around, transform_at, whitened
from bayesmort.models.trend.walk.reparameterisation import Reparameterisation
from bayesmort.models.trend.walk.whitening import Walk, WalkTransform

_DRAWS_LEARNED_FROM, _FEWEST_DRAWS, _HESSIAN_DRAWS = 1000, 80, 40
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

    def some(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """About `count` paths and settings, along one axis."""
        step = max(self.paths.shape[0] * self.paths.shape[1] // count, 1)
        paths, settings = self.paths[:, ::step], self.settings[:, ::step]
        return paths.reshape(-1, *self.walk.nodes), settings.reshape(-1, settings.shape[-1])

    def as_chains(self) -> Chains:
        """With the path and the settings together as the position."""
        flat = self.paths.reshape(*self.paths.shape[:2], -1)
        return Chains(np.concatenate([flat, self.settings], axis=-1), self.statistics)

    def with_chains(self, chains: Chains) -> WalkDraws:
        """The inverse of `as_chains`."""
        flat, settings = np.split(chains.positions, [math.prod(self.walk.nodes)], axis=-1)
        paths = flat.reshape(*flat.shape[:2], *self.walk.nodes)
        return replace(self, paths=paths, settings=settings, statistics=chains.statistics)

    def last(self) -> list[State]:
        return list(zip(self.paths[:, -1], self.settings[:, -1], strict=True))


@dataclass(frozen=True)
class LearnedTransform:
    """The coordinates that NUTS moves in."""

    transform: WalkTransform
    reparameterisation: Reparameterisation | None = None

    @classmethod
    def learned(cls, walk: Walk, paths: np.ndarray, settings: np.ndarray) -> LearnedTransform:
        approximation = approximate_around(walk, paths, _HESSIAN_DRAWS)
        transform = whitened(transform_at(walk, approximation, settings.mean(axis=0)))
        points = transform.fold(paths, settings)
        gradients = np.array([transform.density(point)[1] for point in points])
        return cls(transform, Reparameterisation.of(points, gradients))

    def nuts(self, tuning: WalkTuning) -> Nuts:
        density = (
            self.reparameterisation.density(self.transform.density)
            if self.reparameterisation
            else self.transform.density
        )
        return Nuts(density, tuning.length, tuning.full_trees, orbits=not tuning.full_trees)

    def position(self, state: State) -> np.ndarray:
        point = self.transform.position_of(*state)
        return self.reparameterisation.backward(point) if self.reparameterisation else point

    def state(self, position: np.ndarray) -> State:
        return self.transform.unfold(
            self.reparameterisation.forward(position) if self.reparameterisation else position
        )


@dataclass(frozen=True)
class WalkTuning(Tuning):
    """A tree stops growing once it is `length` long, and with `full_trees` no sooner.

    Other trees follow the orbits of a standard normal, in a third of the steps.
    NUTS stops when the many easy coordinates turn round; full trees serve the few others.
    A long trajectory keeps half of each coordinate's square, which R-hat of the tails detects in
    one variable of a thousand. So a quarter turn follows it.
    """

    length: float = 2.0
    full_trees: bool = False

    def with_longer_trajectories(self, usual_depth: int = 0) -> WalkTuning:
        return replace(self, length=max(self.length, 5.0), full_trees=True)

    def with_shorter_steps(self) -> WalkTuning | None:
        careful = replace(self, tune=60, target_accept=0.95, length=7.0, full_trees=True)
        return None if careful == self else careful


@dataclass(frozen=True)
class Sampler:
    """Each region that the jumps mark out has its own transform, and NUTS keeps to it."""

    transforms: Sequence[LearnedTransform]
    tuning: WalkTuning
    jumps: Sequence[Jump]

    @classmethod
    def at(cls, transform: WalkTransform, tuning: WalkTuning, jumps: Sequence[Jump]) -> Sampler:
        return cls(
            [LearnedTransform(transform), *(LearnedTransform(jump.second) for jump in jumps)],
            tuning,
            jumps,
        )

    @classmethod
    def learned(
        cls, draws: WalkDraws, transform: WalkTransform, tuning: WalkTuning, jumps: Sequence[Jump]
    ) -> Sampler:
        """As `at`, with the transform of each region that has enough draws fitted to them."""
        paths, settings = draws.some(_DRAWS_LEARNED_FROM)
        regions = np.array([region_of(jumps, state) for state in zip(paths, settings, strict=True)])
        transforms = list(cls.at(transform, tuning, jumps).transforms)
        for region in np.flatnonzero(np.bincount(regions) >= _FEWEST_DRAWS):
            inside = regions == region
            transforms[region] = LearnedTransform.learned(
                draws.walk, paths[inside], settings[inside]
            )
        return cls(transforms, tuning, jumps)

    def run(
        self,
        starts: Sequence[State],
        draws: int,
        stage: str,
        job: Job,
    ) -> WalkDraws:
        """A chain from each start."""
        walk, shape = self.transforms[0].transform.walk, (len(starts), draws)
        paths, settings = np.empty((*shape, *walk.nodes)), np.empty((*shape, len(starts[0][1])))
        statistics, chances = np.empty((*shape, RECORDED)), np.empty((*shape, len(self.jumps)))

        def chain(row: int, rng: np.random.Generator) -> Iterator[int]:
            state = starts[row]
            size, target = self._nuts[0].density.size, self.tuning.target_accept
            steps = StepSize(size, target) if self.tuning.full_trees else OrbitStep(target)
            for index in range(-self.tuning.tune, draws):
                state, jumped = self._jump(state, rng)
                step = steps.draw(rng)
                state, record = self._move(state, step, index >= 0, rng)
                if index < 0:
                    steps.tune(record)
                    if index == -1:
                        steps.settle()
                else:
                    paths[row, index], settings[row, index] = state
                    statistics[row, index], chances[row, index] = (*record, step), jumped
                yield 1

        run_chains(chain, len(starts), self.tuning.tune + draws, stage, job)
        named = named_statistics(statistics)
        return WalkDraws(walk, paths, settings, named, chances.mean(axis=(0, 1)))

    @cached_property
    def _nuts(self) -> list[Nuts]:
        return [learned.nuts(self.tuning) for learned in self.transforms]

    def _move(
        self, state: State, step: float, tuned: bool, rng: np.random.Generator
    ) -> tuple[State, np.ndarray]:
        region = region_of(self.jumps, state)
        learned, nuts = self.transforms[region], self._nuts[region]
        moves = [nuts]
        if self.tuning.full_trees and tuned:
            moves.append(replace(nuts, length=_QUARTER_TURN))
        position, records = learned.position(state), []
        for kernel in moves:
            moved, record = kernel.draw(position, step, rng)
            records.append(record)
            # Staying put when a move leaves the region keeps the posterior only if that move is
            # reversible. Each of these is, but the two together are not.
            if not self._has_regions or region_of(self.jumps, learned.state(moved)) == region:
                position = moved
        records[0][_SUMMED] = np.sum(records, axis=0)[_SUMMED]
        return learned.state(position), records[0]

    @cached_property
    def _has_regions(self) -> bool:
        return any(jump.far for jump in self.jumps)

    def _jump(self, state: State, rng: np.random.Generator) -> tuple[State, list[float]]:
        chances = []
        for jump in self.jumps:
            landed, chance = jump.propose(state)
            state = landed if rng.random() < chance else state
            chances.append(chance)
        return state, chances
