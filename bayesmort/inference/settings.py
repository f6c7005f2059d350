"""The settings that every estimator takes."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayesmort.errors import unknown_choice
from bayesmort.util.checks import available_cores, whole_number
from bayesmort.util.progress import Report, silent

ENGINES = ("auto", "pymc")
_FULL_RUN = 1000


@dataclass(frozen=True)
class Settings:
    seed: int
    draws: int
    chains: int
    cores: int
    progress: bool
    engine: str = "auto"
    bootstrap: int = 0

    @classmethod
    def checked(
        cls,
        seed: int | None,
        draws: int,
        chains: int,
        cores: int | None,
        progress: bool,
        engine: str = "auto",
        bootstrap: int = 0,
    ) -> "Settings":
        """Without a seed one is drawn, so that the fit can record it and be repeated."""
        if engine not in ENGINES:
            raise unknown_choice("engine", engine, ENGINES)
        return cls(
            secrets.randbits(31) if seed is None else whole_number("seed", seed, 0),
            whole_number("draws", draws, 10),
            whole_number("chains", chains, 2),
            available_cores() if cores is None else whole_number("cores", cores, 1),
            progress,
            engine,
            whole_number("bootstrap", bootstrap, 0),
        )

    @property
    def is_full_run(self) -> bool:
        """Fewer draws are a quick look, which cannot be expected to pass the checks."""
        return self.chains * self.draws >= _FULL_RUN

    def rng(self, *labels: int | None) -> np.random.Generator:
        """A stream of its own for each label, so that a year's fit is the same in any company."""
        return np.random.default_rng([self.seed, *(abs(int(label or 0)) for label in labels)])


@dataclass(frozen=True)
class Job:
    """One estimation under way: its settings, its random stream, and where it shows progress."""

    settings: Settings
    rng: np.random.Generator
    report: Report = silent

    def watching(self, stage: str) -> Callable[[float], None] | None:
        return None if self.report is silent else partial(self.report, stage)
