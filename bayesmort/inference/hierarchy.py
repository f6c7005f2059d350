"""A posterior as a few hyperparameters, and a whitened field given those."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from bayesmort.compiler.density import LogDensity
from bayesmort.inference.modes import LocalMode
from bayesmort.inference.warp import NormalMixture
from bayesmort.inference.whitening import Transform


class Field(Protocol):
    """The whitened field at given hyperparameters."""

    def __call__(self, white: np.ndarray) -> tuple[float, np.ndarray]:
        """The joint log density, with the hyperparameters' prior, and its gradient in z."""
        ...

    def value(self, white: np.ndarray) -> float: ...

    def record(self, white: np.ndarray) -> np.ndarray:
        """What is kept of a draw."""
        ...


class Hierarchy(Protocol):
    @property
    def size(self) -> int:
        """Of the field."""
        ...

    def given(self, hyper: np.ndarray) -> Field: ...

    def variables(self, records: np.ndarray) -> dict[str, np.ndarray]: ...


@dataclass(frozen=True)
class Start:
    """What Laplace's approximation begins with.

    Attributes:
        mixture: A first guess at the hyperparameters' posterior.
        missed: The share of the posterior in rival modes that the hierarchy cannot reach.
        holds_lock: Whether the density is Python code, which threads would only slow down.
        is_costly: Whether each set of hyperparameters takes so long that fewer should be tried.
    """

    hierarchy: Hierarchy
    mixture: NormalMixture
    missed: float = 0.0
    holds_lock: bool = False
    is_costly: bool = False


@dataclass(frozen=True)
class Divided:
    """A transform as a hierarchy. Its positions have `count` hyperparameters at one end.

    Attributes:
        mode: If it has further leading coordinates, its normal distribution whitens them.
    """

    transform: Transform
    count: int
    at_end: bool = False
    mode: LocalMode | None = None
    value_only: LogDensity | None = None

    @property
    def size(self) -> int:
        return self.density.size - self.count

    @cached_property
    def density(self) -> LogDensity:
        return self.transform.density

    def given(self, hyper: np.ndarray) -> Field:
        return _Rest(self, hyper)

    def variables(self, records: np.ndarray) -> dict[str, np.ndarray]:
        return self.transform.variables(records)

    def around(self, mode: LocalMode, missed: float = 0.0) -> Start:
        own = slice(self.count)
        mixture = NormalMixture(np.ones(1), mode.position[None, own], mode.scale[None, own, own])
        return Start(replace(self, mode=mode), mixture, missed)


class _Rest:
    def __init__(self, whole: Divided, hyper: np.ndarray) -> None:
        self._whole, self._hyper, count = whole, hyper, whole.count
        self._own = slice(whole.size) if whole.at_end else slice(count, None)
        self._centre, self._scale = np.zeros(0), np.zeros((0, 0))
        if mode := whole.mode:
            scores = np.linalg.solve(mode.scale[:count, :count], hyper - mode.position[:count])
            self._centre = mode.position[count:] + mode.scale[count:, :count] @ scores
            self._scale = mode.scale[count:, count:]

    def __call__(self, white: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self._whole.density(self.record(white))
        gradient, scaled = gradient[self._own], slice(len(self._centre))
        gradient[scaled] = gradient[scaled] @ self._scale
        return value, gradient

    def value(self, white: np.ndarray) -> float:
        return (self._whole.value_only or self._whole.density)(self.record(white))[0]

    def record(self, white: np.ndarray) -> np.ndarray:
        scaled = len(self._centre)
        field = self._centre + self._scale @ white[:scaled], white[scaled:]
        return np.concatenate(
            [*field, self._hyper] if self._whole.at_end else [self._hyper, *field]
        )
