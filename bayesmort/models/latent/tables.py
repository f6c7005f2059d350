"""The tables of a latent fit for the terminal, the command line's files and `compare`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Protocol, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.priors import Prior
from bayesmort.inference.loo import psis, repair
from bayesmort.models.latent.distributions import Distributions
from bayesmort.models.latent.effects import effects_table
from bayesmort.models.latent.loo import HeldOutPopulations
from bayesmort.models.latent.standings import BELOW, SURE, standings_table
from bayesmort.models.latent.years_of_life import life_table
from bayesmort.util.progress import Report
from bayesmort.util.summaries import (
    CAPTION,
    describe,
    evenly_spaced,
    excerpt,
    flat_draws,
    thinned,
    tidy,
    with_interval,
)

if TYPE_CHECKING:
    from bayesmort.models.latent.fit import LatentFit

OWNER, WHOLE, MEDIAN = "of", "all populations together", "median surface"
_LEVELS = (0.05, 0.10, 0.50)
_YEARS_SHOWN, _ENDS_SHOWN = 6, 5
# More populations than these are small areas, to be listed and plotted as such.
MANY = 40
# Together these leave a part about a thousand draws, and under 100 MB.
_CELLS_AT_ONCE, _WEIGHT = 1500, 16
_LOO_DRAWS = 1000
_ENDS = ("lower95", "upper95")


class _Shaped(Protocol):
    """The settings of `Latent` that a refit needs."""

    shape: str
    priors: Mapping[str, Prior]


def shown_tables(fit: LatentFit) -> list[pd.DataFrame]:
    name, years = f"e{fit._panel.age[0]}", fit._panel.year
    whose = {
        WHOLE: fit._measures_of_the_whole[name],
        MEDIAN: fit.measures()[name],
        "best practice (5% surface)": fit.measures()[f"{name}_q05"],
    }
    rows = evenly_spaced(len(years), _YEARS_SHOWN)
    table = _by_owner({of: x[..., rows].to_dataset(name=name) for of, x in whose.items()})
    table = table.set_index([OWNER, fit.data.time_name])
    if len(rows) < len(years):
        table.attrs[CAPTION] = (
            f"{len(rows)} of {len(years)} years. The exported measures.csv has all."
        )
    tables = [table]
    if fit._is_posterior and len(fit._panel.populations) > MANY:
        tables.append(_best_and_worst(fit))
    if has_covariates(fit):
        tables.append(tidy(fit.effects().drop_dims("age")).set_index("term"))
    if fit._is_posterior or fit._panel.deaths[0].size == 1:
        tables.append(fit.summary())
    return [table.dropna(axis=1, how="all") for table in tables]


def _by_owner(measures: Mapping[str, xr.Dataset]) -> pd.DataFrame:
    """One table, whose first column says whose measures each row has."""
    tables = {owner: tidy(draws) for owner, draws in measures.items()}
    return pd.concat(tables, names=[OWNER]).reset_index(OWNER).reset_index(drop=True)


def _best_and_worst(fit: LatentFit) -> pd.DataFrame:
    table, name = fit.populations(year=int(fit._panel.year[-1])), f"e{fit._panel.age[0]}"
    table = table.set_index("population").sort_values(name, ascending=False)
    ends = [*range(_ENDS_SHOWN), *range(-_ENDS_SHOWN, 0)]
    shown = table.iloc[ends][[name, f"{name}_lower95", f"{name}_upper95", "rank", BELOW]]
    return excerpt(shown, len(table), "populations.csv")


def has_covariates(fit: LatentFit) -> bool:
    return fit._terms is not None and fit._terms.coding is not None


def findings(fit: LatentFit) -> list[str]:
    """The whole, best practice and the leading population, in the last year."""
    panel = fit._panel
    year, end = int(panel.year[-1]), panel.age[-1] + panel.width[-1]
    best, median = (describe(fit.life_expectancy(level, year=year).values) for level in (0.05, 0.5))
    table = fit.populations(year=year)
    rank = table["rank"].to_numpy()
    if not np.isfinite([*best["mean"], *rank]).all():
        return []
    ages = (
        f"at age {panel.age[0]}" if np.isinf(end) else f"between ages {panel.age[0]} and {end:.0f}"
    )
    when = f" for {panel.time_name} {year}" if fit.data.years else ""
    whole = describe(fit._measures_of_the_whole[f"e{panel.age[0]}"].values[..., -1:])

    def in_words(years: Mapping[str, np.ndarray]) -> str:
        low, high = (years[end][0] if fit._is_posterior else np.nan for end in _ENDS)
        return with_interval(years["mean"][0], low, high, " years", least=2)

    sentences = [
        f"Life expectancy {ages}{when} is {in_words(whole)} in all populations together.",
        f"It is {in_words(best)} under best practice, the 5% quantile of the "
        f"true rates at each age, and {median['mean'][0]:.2f} years under their median.",
        f"{panel.populations[rank.argmin()]} ranks highest of the {len(rank)} populations.",
    ]
    if fit._is_posterior:
        below, above = (table[BELOW] > SURE).sum(), (table[BELOW] < 1 - SURE).sum()
        sentences.append(
            f"With a probability over {SURE:.1%}, {below} lie below the whole and {above} above it."
        )
    return sentences


def output_tables(fit: LatentFit) -> dict[str, pd.DataFrame]:
    panel = fit._panel
    life_tables = {level: tidy(fit.life_table(level)) for level in _LEVELS}
    surfaces = fit.distribution()
    surface = tidy(surfaces).assign(naive_minimum=fit.naive_minimum().values.ravel())
    for level, table in life_tables.items():
        for suffix in ("", "_lower95", "_upper95"):
            surface[f"q{100 * level:02.0f}{suffix}"] = table[f"mx{suffix}"]
    own = _by_population(fit, lambda part, estimate: life_table(estimate.rates(part), panel))
    rates = own[["population", panel.time_name, "age", "mx", "mx_lower95", "mx_upper95"]].copy()
    rates.insert(3, "observed", panel.observed_rates.ravel())
    effects = {}
    if has_covariates(fit):
        effects["effects.csv"] = effects_table(draws := fit.effects())
        effects["effects_by_age.csv"] = effects_table(draws, by_age=True)
    return {
        "summary.csv": fit.summary().reset_index(),
        "measures.csv": _by_owner({WHOLE: fit._measures_of_the_whole, MEDIAN: fit.measures()}),
        "life_table.csv": pd.concat(life_tables, names=["level"]).reset_index("level"),
        "surface.csv": surface,
        "populations.csv": standings_table(fit._standings, panel),
        "population_life_tables.csv": own,
        "rates.csv": rates,
        "gaps.csv": _by_population(fit, partial(fit._gaps, _LEVELS[0])),
    } | effects


def _by_population(
    fit: LatentFit, compute: Callable[[np.ndarray, Distributions], Mapping[str, np.ndarray]]
) -> pd.DataFrame:
    """A few populations at a time, so that they keep enough of their draws."""
    everyone, step = fit._populations(None), max(_CELLS_AT_ONCE // fit._panel.deaths[0].size, 1)
    parts = np.split(everyone, range(step, len(everyone), step))
    weight = _WEIGHT * min(_CELLS_AT_ONCE / fit._panel.deaths[0].size, 1)
    draws = (fit._gather(partial(compute, part), None, part, weight=weight) for part in parts)
    return pd.concat(map(tidy, draws), ignore_index=True)


def loo_table(fit: LatentFit, report: Report) -> pd.DataFrame:
    """PSIS-LOO by population, with a refit for each one that sways the posterior."""
    from threadpoolctl import threadpool_limits

    model, rng = cast(_Shaped, fit.model), np.random.default_rng(fit._entropy())
    chains, draws = fit._posterior.sizes["chain"], flat_draws(thinned(fit._posterior, _LOO_DRAWS))
    places = np.flatnonzero(fit._panel.has_data)
    names = pd.Index(fit._panel.populations, name="population")[places]
    assert fit._terms is not None
    with threadpool_limits(1):
        report("Leaving out each population", 0)
        held_out = HeldOutPopulations(fit._panel, fit._terms, draws)
        terms = held_out.log_likelihood(draws, rng)[:, places]
        table = psis(terms.reshape(chains, -1, len(names)), names)
        # Pareto k can miss an outlier, and it is the outliers that tell shapes apart.
        failed = np.flatnonzero(table["unreliable"] | (table["lpd"] - table["elpd"] > 1)).tolist()
        for done, index in enumerate(failed):
            report(f"Refitting without {names[index]}", done / len(failed))
            elpd, sound = held_out.refitted(
                places[index], terms[:, index], model.shape, model.priors, rng
            )
            repair(table, [index], elpd, sound)
    return table
