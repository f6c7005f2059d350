"""The checks that every fit undergoes, and their verdict."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from bayesmort.errors import warn_of
from bayesmort.inference.convergence import r_hat_and_ess
from bayesmort.util.notebook import card

MOST_R_HAT = 1.01
LEAST_ESS = 400
LEAST_BFMI = 0.3
# A mode with less of the posterior is too rare in the draws to be checked, or to be missed.
NOTABLE_SHARE = 0.02


@dataclass(frozen=True)
class Mode:
    """A local maximum of the posterior.

    `share` is its part of the posterior, and `log_density` is relative to the highest mode.

    Example:
        >>> fit = bm.Siler().fit(bm.example("denmark").sel(sex="male", year=2010), seed=1)
        >>> round(fit.diagnostics.modes[0].share, 2)
        1.0
    """

    share: float
    log_density: float
    parameters: dict[str, float]
    year: int | None = None


@dataclass(frozen=True)
class Diagnostics:
    """The worst R-hat and bulk ESS of any parameter, divergences, modes, and what is wrong.

    `ess_tail` is the worst ESS at the limits of a 95% interval, and `bfmi` the worst chain's
    E-BFMI. A point estimate has none of these; they are NaN. Laplace's approximation has only
    `ess`, which is that of its importance weights.

    Example:
        >>> fit = bm.Siler().fit(bm.example("denmark").sel(sex="male", year=2010), seed=1)
        >>> fit.diagnostics.ok, fit.diagnostics.divergences
        (True, 0)
    """

    r_hat: float = math.nan
    ess: float = math.nan
    divergences: int = 0
    modes: tuple[Mode, ...] = ()
    problems: tuple[str, ...] = ()
    ess_tail: float = math.nan
    bfmi: float = math.nan

    @property
    def ok(self) -> bool:
        return not self.problems

    def _with_problems(self, *problems: str) -> "Diagnostics":
        return replace(self, problems=(*self.problems, *problems))

    def __str__(self) -> str:
        verdict = "All checks passed" if self.ok else "CHECKS FAILED"
        if math.isnan(self.r_hat) and not math.isnan(self.ess):
            verdict += f": importance sampling has an ESS of {self.ess:,.0f}"
        elif not math.isnan(self.ess):
            verdict += (
                f": R-hat {self.r_hat:.3f}, ESS {self.ess:,.0f}, {self.divergences} divergences"
            )
        return "\n".join([f"{verdict}.", *(f"  - {problem}" for problem in self.problems)])

    def _repr_html_(self) -> str:
        return card(str(self).splitlines()[0], self.problems, *rival_mode_notes(self))


def check_draws(
    posterior: Mapping[Any, Any], divergences: int, energy: np.ndarray | None = None
) -> Diagnostics:
    """Checks every variable, each over (chain, draw, ...). Constants have nothing to check."""
    r_hats, sizes, tails = {}, {}, {}
    for name, variable in posterior.items():
        draws = np.asarray(variable).reshape(*np.shape(variable)[:2], -1)
        moves = np.ptp(draws, axis=(0, 1)) != 0
        draws = draws if moves.all() else draws[..., moves]
        if draws.size:
            r_hat, ess, tail = r_hat_and_ess(draws, tails=True)
            r_hats[name] = float(np.max(np.where(np.isnan(r_hat), np.inf, r_hat)))
            sizes[name] = float(np.min(np.nan_to_num(ess)))
            tails[name] = float(np.min(np.nan_to_num(tail, nan=np.inf)))
    if not r_hats:
        return Diagnostics(math.inf, 0.0, divergences, problems=("The chains never moved.",))
    mixing, slowest = max(r_hats, key=r_hats.__getitem__), min(sizes, key=sizes.__getitem__)
    problems = []
    if r_hats[mixing] > MOST_R_HAT:
        problems.append(
            f"The chains disagree: R-hat of {mixing} is {r_hats[mixing]:.3f}, above {MOST_R_HAT}. "
            "Take more draws, or give that parameter a firmer prior."
        )
    if sizes[slowest] < LEAST_ESS:
        problems.append(
            f"Too few effective draws: {sizes[slowest]:.0f} for {slowest}, below {LEAST_ESS}. "
            "Take more draws."
        )
    elif tails[thinnest := min(tails, key=tails.__getitem__)] < LEAST_ESS:
        problems.append(
            f"Too few effective draws in the tails: {tails[thinnest]:.0f} for {thinnest}, below "
            f"{LEAST_ESS}, so its 95% limits are imprecise. Take more draws."
        )
    bfmi = math.nan if energy is None else _least_bfmi(energy)
    if bfmi < LEAST_BFMI:
        problems.append(
            f"The energy changes too slowly: E-BFMI is {bfmi:.2f}, below {LEAST_BFMI}, so the "
            "chains may miss the tails of the posterior. Try firmer priors or a simpler model."
        )
    if divergences:
        problems.append(
            f"{divergences} divergent transition(s): the sampler may have missed part of the "
            "posterior. Try firmer priors or a simpler model, or for a law overdispersion."
        )
    worst = (r_hats[mixing], sizes[slowest], divergences)
    return Diagnostics(*worst, (), tuple(problems), min(tails.values()), bfmi)


def _least_bfmi(energy: np.ndarray) -> float:
    """Betancourt's (2016) estimate of the Bayesian fraction of missing information."""
    with np.errstate(all="ignore"):
        return float(np.min((np.diff(energy) ** 2).mean(axis=1) / energy.var(axis=1, ddof=1)))


def has_converged(checks: Diagnostics) -> bool:
    """Whether the checks that more sampling could mend have passed."""
    enough = min(checks.ess, checks.ess_tail) >= LEAST_ESS
    return checks.r_hat <= MOST_R_HAT and enough and not checks.divergences


def combine(parts: Mapping[str, Diagnostics]) -> Diagnostics:
    """The verdict on separate runs, without their modes. Each problem names its run."""
    checks = parts.values()
    return Diagnostics(
        float(np.max([check.r_hat for check in checks])),
        float(np.fmin.reduce([check.ess for check in checks])),
        sum(check.divergences for check in checks),
        (),
        tuple(
            f"{n}: {text}" if n else text for n, check in parts.items() for text in check.problems
        ),
        float(np.min([check.ess_tail for check in checks])),
        float(np.min([check.bfmi for check in checks])),
    )


def combine_years(years: Sequence[int], checks: Sequence[Diagnostics]) -> Diagnostics:
    """The verdict on separate yearly fits."""
    pairs = list(zip(years, checks, strict=True))
    modes = tuple(replace(mode, year=year) for year, check in pairs for mode in check.modes)
    return replace(combine({str(year): check for year, check in pairs}), modes=modes)


def warn_if_failed(diagnostics: Diagnostics) -> None:
    if not diagnostics.ok:
        warn_of(str(diagnostics))


def to_plain(diagnostics: Diagnostics) -> dict[str, Any]:
    return asdict(diagnostics)


def from_plain(plain: Mapping[str, Any]) -> Diagnostics:
    """Strict JSON holds NaN as null."""

    def numbers(source: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
        return {name: math.nan if source.get(name) is None else source[name] for name in names}

    modes = tuple(
        Mode(
            **numbers(mode, ("share", "log_density")),
            parameters=numbers(mode["parameters"], mode["parameters"]),
            year=mode["year"],
        )
        for mode in plain["modes"]
    )
    worst = numbers(plain, ("r_hat", "ess", "divergences", "ess_tail", "bfmi"))
    return Diagnostics(**worst, modes=modes, problems=tuple(plain["problems"]))


def rival_mode_notes(diagnostics: Diagnostics) -> list[str]:
    rivals = [mode for mode in diagnostics.modes if mode.share >= NOTABLE_SHARE]
    years = [mode.year for mode in rivals]
    if split := {year for year in years if year is not None and years.count(year) > 1}:
        return [f"The posterior has rival modes in {len(split)} of the years."]
    if years.count(None) > 1:
        shares = ", ".join(f"{mode.share:.0%}" for mode in rivals)
        return [f"The posterior has rival modes, which hold {shares} of the draws."]
    return []
