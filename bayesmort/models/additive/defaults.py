"""The effects that each term has, unless the user gives others.

Those over time are the flexible trend's. A saved additive fit holds its own, so these may change,
but for the cohorts' parts, which the flexible trend uses too.
"""

import re
from dataclasses import dataclass, replace

import numpy as np

from bayesmort.core.covariates import Covariates
from bayesmort.models.additive.effects import Effect, log_normal
from bayesmort.models.additive.factors import (
    AgePatterns,
    Autoregression,
    Contrasts,
    Curves,
    Factor,
    Independent,
    Indicators,
    Polynomial,
    Smooth,
)
from bayesmort.models.additive.grid import AGE, AXES, COHORT, POPULATION, SEX, YEAR, TableGrid
from bayesmort.models.additive.patterns import USUAL_FALL
from bayesmort.models.additive.populations import Covariate, Neighbours, Pairs
from bayesmort.models.additive.schedules import usual_schedule

# Populations differ most below age 55, and converge among the old.
_CONVERGING = ((55, 1.0), (90, 0.1))
# A cohort's lasting effect builds up in youth, and selection removes it among the oldest.
IN_ADULTS = Curves(AGE, (10, 40, 85, 105), ((0, 1, 1, 0),))
SINGLE_COHORT = Effect(
    "single_cohort", [Independent(COHORT)], log_normal(0.005), "One cohort's own effect"
)
_MEAN_FALL = 0.02
_GAP_KEPT = 0.95
_FEW_POPULATIONS = 4
# The passing patterns then have about a shock's variance at each age.
_SHOCK_IN_PATTERN = 0.58
_LINE = Polynomial(YEAR, 1)


def intercept() -> tuple[Effect, ...]:
    return (Effect("intercept", (), 5.0),)


def shock_effects(years: list[int], sizes: np.ndarray) -> tuple[Effect, ...]:
    factors = Indicators(YEAR, tuple(years), tuple(sizes.round(6))), AgePatterns(AGE, 0, 5)
    return (Effect("shock", factors, _SHOCK_IN_PATTERN),)


def cohort_wave(grid: TableGrid) -> Smooth:
    """A third of its components have all but a thousandth of its variance."""
    return Smooth(COHORT, len(grid[COHORT]) // 3 + 3, length=10.0)


@dataclass(frozen=True, eq=False)
class Defaults:
    """`is_detailed` says that each population has deaths enough for fine effects of its own."""

    grid: TableGrid
    neighbours: Pairs | None
    covariates: Covariates | None
    is_detailed: bool

    def of(self, names: list[str]) -> tuple[Effect, ...]:
        """`names` are axes and covariates."""
        who = self._who(names)
        label = re.sub(r"\W", "_", "_".join(names))
        has_age = AGE in names
        if COHORT in names:
            return self._of_cohorts(label, who, has_age)
        if YEAR in names:
            return self._gaps(label, who, has_age) if who else _common_trend(has_age)
        if POPULATION in names:
            return self._of_populations(label, who, has_age)
        if not has_age:
            return (Effect(label, who, 0.5),)
        if not who:
            return self._of_age()
        curve = Smooth(AGE, length=25.0)
        size = log_normal(0.15 if names == [AGE, SEX] else 0.05)
        return (Effect(label, (*who, curve), size, "Smooth change of that difference with age"),)

    def _who(self, names: list[str]) -> tuple[Factor, ...]:
        factors: list[Factor] = [Independent(POPULATION)] * (POPULATION in names)
        if self.covariates is not None and set(names) - set(AXES):
            columns = tuple(column for column in self.covariates.columns if column[0] in names)
            factors.append(Covariate(POPULATION, replace(self.covariates, columns=columns)))
        return (*factors, *[Contrasts(SEX)] * (SEX in names))

    def _of_age(self) -> tuple[Effect, ...]:
        return (
            Effect("usual_age", [usual_schedule(self.grid.ages)], None),
            Effect("age_slope", [Polynomial(AGE, 1)], 0.02),
            Effect("age", [Smooth(AGE, length=25.0)], log_normal(0.3), "Smooth curve over age"),
            Effect("single_age", [Independent(AGE)], log_normal(0.015), "One age's own effect"),
        )

    def _of_populations(
        self, label: str, who: tuple[Factor, ...], has_age: bool
    ) -> tuple[Effect, ...]:
        is_plain = len(who) == 1
        broad = [AgePatterns(AGE, 0, 4, _CONVERGING)] * has_age
        size = log_normal(0.05 if is_plain else 0.02, 0.8)
        effects = [Effect(label, (*who, *broad), size, "Each population's own difference")]
        if has_age and self.is_detailed:
            fine = (*who, AgePatterns(AGE, 4, 20, _CONVERGING))
            effects.append(
                Effect(f"{label}_fine", fine, log_normal(0.01), "Its finer age patterns")
            )
        if self.neighbours is not None and is_plain:
            broadest = [AgePatterns(AGE, 0, 3, _CONVERGING)] * has_age
            shared = (Neighbours(POPULATION, self.neighbours), *broadest)
            effects.append(
                Effect(f"{label}_neighbours", shared, size, "What neighbours share of it")
            )
        return tuple(effects)

    def _gaps(self, label: str, who: tuple[Factor, ...], has_age: bool) -> tuple[Effect, ...]:
        """Differences between groups are stationary, which keeps their forecasts together."""
        is_of_each = isinstance(who[0], Independent)
        shared = "population_" if is_of_each else "covariate_" * (who[0].axis == POPULATION)
        # Many populations can afford only a few smooth components each.
        is_reduced = is_of_each and (
            not self.is_detailed or len(self.grid.populations) > _FEW_POPULATIONS
        )
        rank = 2 + self.grid.years.span // 8 if is_reduced else None
        smooth = Autoregression(YEAR, (_GAP_KEPT, _GAP_KEPT), rank)
        paced = Effect(
            f"{label}_pace",
            (*who, smooth, *[AgePatterns(AGE, 1, 6)] * has_age),
            log_normal(0.0005),
            "Yearly change in the pace of the differences",
            f"{shared}gap_pace_sd",
        )
        stepped = Effect(
            label,
            (*who, Autoregression(YEAR, _GAP_KEPT), *[AgePatterns(AGE, 1, 10)] * has_age),
            log_normal(0.003),
            "Yearly step of the differences",
            f"{shared}gap_sd",
        )
        return (paced,) if is_reduced else (paced, stepped)

    def _of_cohorts(self, label: str, who: tuple[Factor, ...], has_age: bool) -> tuple[Effect, ...]:
        wave = cohort_wave(self.grid)
        if who or has_age:
            factors = (*who, wave, AgePatterns(AGE, 1, 3) if has_age else IN_ADULTS)
            return (Effect(label, factors, log_normal(0.01), "Difference in the cohorts' wave"),)
        smooth = Effect(label, (wave, IN_ADULTS), log_normal(0.02), "Smooth wave over the cohorts")
        return (smooth, *[SINGLE_COHORT] * self.grid.shows_single_cohorts)


def _common_trend(has_age: bool) -> tuple[Effect, ...]:
    """That of all ages alike, or else that of the age patterns."""
    label = "age_year" if has_age else "year"

    def effect(name: str, time: Factor, ages: slice, size: tuple[float, ...], text: str) -> Effect:
        factors = (time, *[AgePatterns(AGE, ages.start, ages.stop)] * has_age)
        return Effect(f"{label}_{name}", factors, log_normal(*size), text, f"{name}_sd")

    walk = Autoregression(YEAR, 1.0)
    paced = Autoregression(YEAR, (1.0, 0.85))
    usual: Factor = Curves(AGE, (0,), ((-_MEAN_FALL,),))
    if has_age:
        falls = _MEAN_FALL - np.array(list(USUAL_FALL.values()))
        usual = Curves(AGE, tuple(age + 0.5 for age in USUAL_FALL), (tuple(falls.round(4)),))
    effects = (
        Effect(f"usual_{label}", (_LINE, usual), None),
        effect(
            "own_pace", _LINE, slice(1, 3), (0.002, 0.5), "Lasting difference from the usual pace"
        ),
        effect("pace", paced, slice(1, 8), (0.0015, 0.5), "Yearly change in the pace"),
        effect("level", walk, slice(1, 3), (0.008, 0.5), "Lasting yearly step"),
        effect("passing", Independent(YEAR), slice(1, 5), (0.007,), "A year's passing effect"),
    )
    fine = effect("shape", walk, slice(3, 20), (0.003,), "Lasting yearly step of fine age patterns")
    return (*effects, fine) if has_age else effects
