"""The settings that every estimator takes."""

import math
import secrets
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from numbers import Real

import numpy as np

from bayesmort.data import MortalityData
from bayesmort.data.schedule import fingerprint
from bayesmort.errors import DataError, unknown_choice
from bayesmort.util.checks import available_cores, whole_number
from bayesmort.util.progress import Report, silent

POSTERIOR_METHODS = ("nuts", "laplace")
ENGINES = ("auto", "pymc")
_FULL_RUN = 1000
# A law's life table takes 7 kB a draw, and so 3 GB at the limit.
MOST_DRAWS, _MOST_CHAINS, _MOST_IN_ALL_CHAINS = 100_000, 64, 400_000

_OWN_TUNING = (
    "bayesmort tunes the sampler itself, and runs it again with shorter steps or longer "
    "trajectories if the draws fail their checks. For more draws, give draws=."
)
_OWN_STARTS = "bayesmort starts the chains itself, from the modes that its search finds."
_OWN_SAMPLER = (
    "bayesmort chooses the sampler for each model, and fit.algorithm names it. "
    "Give engine='pymc' to sample the PyMC model itself."
)
# Arguments of `pm.sample`, and what takes their place.
_IN_PLACE_OF = {
    **dict.fromkeys(("tune", "target_accept", "nuts", "nuts_sampler_kwargs"), _OWN_TUNING),
    **dict.fromkeys(("init", "initvals"), _OWN_STARTS),
    **dict.fromkeys(("nuts_sampler", "step"), _OWN_SAMPLER),
    **dict.fromkeys(
        ("return_inferencedata", "idata_kwargs"),
        "Every fit has its draws and its log-likelihood in fit.trace, which ArviZ reads.",
    ),
    "progressbar": "Give progress=True or progress=False.",
}


def answering_pymc_arguments[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Lets `random_seed=` stand for `seed=`, and says what replaces the rest of `pm.sample`'s."""

    @wraps(function)
    def answering(*arguments: P.args, **options: P.kwargs) -> R:
        if refused := [name for name in options if name in _IN_PLACE_OF]:
            answers = " ".join(dict.fromkeys(_IN_PLACE_OF[name] for name in refused))
            raise DataError(
                f"Leave out {', '.join(f'{name}=' for name in refused)}, which only pm.sample "
                f"takes. {answers} To run pm.sample yourself, give it model.build(data)."
            )
        if (seed := options.pop("random_seed", None)) is not None:
            if options.get("seed") is not None:
                raise DataError("Give seed= or random_seed=, and not both. They mean the same.")
            options["seed"] = seed
        return function(*arguments, **options)

    return answering


@dataclass(frozen=True)
class Settings:
    seed: int
    draws: int
    chains: int
    cores: int
    progress: bool
    engine: str = "auto"
    bootstrap: int = 0
    # From `stream_of`. With the seed, it decides the random numbers.
    stream: tuple[int, ...] = ()
    # The seconds that sampling may take, or None for the model's own rule.
    budget: float | None = None
    # Whether a posterior is approximated, and not sampled by NUTS.
    by_laplace: bool = False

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
            whole_number("draws", draws, 10, MOST_DRAWS),
            whole_number("chains", chains, 2, _MOST_CHAINS),
            available_cores() if cores is None else whole_number("cores", cores, 1),
            progress,
            engine,
            whole_number("bootstrap", bootstrap, 0, MOST_DRAWS),
        )

    def __post_init__(self) -> None:
        if self.budget is not None and not (isinstance(self.budget, Real) and self.budget > 0):
            raise DataError(f"budget must be a positive number of seconds, not {self.budget!r}.")
        if self.chains * self.draws > _MOST_IN_ALL_CHAINS:
            raise DataError(
                f"{self.chains} chains of {self.draws:,} draws are beyond the limit of "
                f"{_MOST_IN_ALL_CHAINS:,} draws in all. Take fewer."
            )

    def of_data(self, data: MortalityData) -> "Settings":
        return replace(self, stream=stream_of(data))

    @property
    def is_full_run(self) -> bool:
        """Fewer draws are a quick look, which cannot be expected to pass the checks."""
        return self.chains * self.draws >= _FULL_RUN

    def rng(self, *labels: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *self.stream, *labels])


def stream_of(data: MortalityData) -> tuple[int, ...]:
    """Mixed into a seed, so that results for different data are independent draw by draw."""
    return (int(fingerprint(data.schedules())[:8], 16),)


@dataclass(frozen=True)
class Job:
    """One estimation under way: its settings, its random stream, and where it shows progress."""

    settings: Settings
    rng: np.random.Generator
    report: Report = silent
    # On `util.clock`.
    deadline: float = math.inf

    def with_draws(self, draws: int) -> "Job":
        return replace(self, settings=replace(self.settings, draws=draws))
