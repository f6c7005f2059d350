"""Each population's measures, its rank, and its place beside the whole."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.rates.ungrouping import Ungrouping
from bayesmort.models.latent import years_of_life
from bayesmort.models.latent.distributions import Distributions
from bayesmort.models.latent.panel import Panel
from bayesmort.util.summaries import SAMPLE_DIMS, tidy

DIFFERENCE, BELOW = "difference_from_whole", "probability_below_whole"
# With this probability, a population is said to lie below the whole, or above it.
SURE = 0.975
_BEST_PRACTICE = 0.05


def standings(
    estimate: Distributions, panel: Panel, single: Ungrouping, ages: Sequence[int]
) -> dict[str, np.ndarray]:
    """Over (draw, population, year). All but the measures are of life expectancy at `ages[0]`."""
    everyone = np.arange(len(panel.populations))
    rates = estimate.rates(everyone)
    found = years_of_life.measures(estimate.smooth_rates(everyone), rates, single, ages)
    own = found[f"e{ages[0]}"]
    whole = years_of_life.of_the_whole(rates, panel.exposure[:, estimate.years])
    best = np.exp(estimate.log_quantile(_BEST_PRACTICE))[:, None]
    return found | {
        "rank": years_of_life.ranks(-own, axis=1),
        DIFFERENCE: own - years_of_life.life_expectancy(whole, panel),
        "gap": years_of_life.life_expectancy(best, panel) - own,
    }


def of_the_whole(
    estimate: Distributions, panel: Panel, single: Ungrouping, ages: Sequence[int]
) -> dict[str, np.ndarray]:
    """The measures of all populations together, over (draw, year)."""
    everyone = np.arange(len(panel.populations))
    smooth, true = (
        years_of_life.of_the_whole(rates, panel.exposure[:, estimate.years])[:, 0]
        for rates in (estimate.smooth_rates(everyone), estimate.rates(everyone))
    )
    return years_of_life.measures(smooth, true, single, ages)


def standings_table(draws: xr.Dataset, panel: Panel) -> pd.DataFrame:
    """A suppressed count makes a population's total of deaths unknown."""
    table, differences = tidy(draws), draws[DIFFERENCE]
    below = (differences < 0).mean(SAMPLE_DIMS).where(differences.count(SAMPLE_DIMS) > 1)
    table.insert(list(table).index("gap"), BELOW, below.values.ravel())
    years = np.searchsorted(panel.year, draws[panel.time_name].values)
    deaths = np.where(panel.spare > 0, np.nan, panel.deaths)
    totals = {"deaths": deaths, "exposure": panel.exposure}
    return table.assign(**{name: x[:, years].sum(-1).ravel() for name, x in totals.items()})
