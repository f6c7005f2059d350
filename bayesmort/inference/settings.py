"""The settings that every estimator takes."""

import os
import secrets
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from bayesmort.errors import DataError


@dataclass(frozen=True)
class Settings:
    seed: int
    draws: int
    chains: int
    cores: int
    progress: bool

    @classmethod
    def checked(
        cls, seed: int | None, draws: int, chains: int, cores: int | None, progress: bool
    ) -> "Settings":
        """Without a seed one is drawn, so that the fit can record it and be repeated."""
        return cls(
            secrets.randbits(31) if seed is None else whole_number("seed", seed, 0),
            whole_number("draws", draws, 10),
            whole_number("chains", chains, 2),
            available_cores() if cores is None else whole_number("cores", cores, 1),
            progress,
        )

    def rng(self, *labels: int | None) -> np.random.Generator:
        """A stream of its own for each label, so that a year's fit is the same in any company."""
        return np.random.default_rng([self.seed, *(abs(int(label or 0)) for label in labels)])


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
