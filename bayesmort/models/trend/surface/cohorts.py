"""The flexible trend's cohort effects. They are part of what a saved fit means."""

from bayesmort.core.parameters import Parameter
from bayesmort.models.additive.defaults import IN_ADULTS, SINGLE_COHORT, cohort_wave
from bayesmort.models.additive.effects import Effect, log_normal
from bayesmort.models.additive.factors import Contrasts
from bayesmort.models.additive.grid import POPULATION, TableGrid

COHORT_SIZES = {
    "cohort_sd": Parameter(log_normal(0.02), "Smooth wave over the cohorts"),
    "cohort_gap_sd": Parameter(log_normal(0.01), "The groups' differences in that wave"),
    SINGLE_COHORT.sd_name: Parameter(log_normal(0.005), SINGLE_COHORT.meaning),
}
COHORT_VARIABLES = tuple(name.replace("_sd", "_effect") for name in COHORT_SIZES)


def cohort_effects(has_periods: bool, grid: TableGrid) -> list[Effect]:
    wave = (cohort_wave(grid), IN_ADULTS)
    effects = [Effect("cohort", wave, COHORT_SIZES["cohort_sd"].prior)]
    if len(grid.populations) > 1:
        gaps = (Contrasts(POPULATION), *wave)
        effects.append(Effect("cohort_gap", gaps, COHORT_SIZES["cohort_gap_sd"].prior))
    return effects + [SINGLE_COHORT] * (grid.shows_single_cohorts and not has_periods)
