"""The tables and the findings of a latent fit, for the terminal, the files and the report."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.rates.measures import measures
from bayesmort.data.rates.populations import BELOW, SURE, standings, standings_table, whole
from bayesmort.fits.presentation import Section
from bayesmort.models.latent.effects import effects_table
from bayesmort.models.latent.rates import BEST_PRACTICE, LatentRates
from bayesmort.models.latent.terms import EFFECT
from bayesmort.util.summaries import CAPTION, describe, evenly_spaced, excerpt, tidy, with_interval

if TYPE_CHECKING:
    from bayesmort.models.latent.fit import LatentFit

OWNER, WHOLE, MEDIAN = "of", "all populations together", "median surface"
_LEVELS = (0.05, 0.10, 0.50)
_YEARS_SHOWN, _ENDS_SHOWN = 6, 5
# More populations than these are small areas, to be listed and plotted as such.
MANY = 40
# Together these leave a part about a thousand draws, and under 100 MB.
_CELLS_AT_ONCE, _WEIGHT = 1500, 16
_ENDS = ("lower95", "upper95")


def section_of(fit: LatentFit, latent: LatentRates) -> Section:
    return Section(
        tables=partial(_shown_tables, fit, latent),
        files=partial(_output_tables, fit, latent),
        findings=partial(_findings, fit, latent),
        draws=partial(latent.standings, latent.populations),
    )


def _of_the_whole(latent: LatentRates) -> xr.Dataset:
    return measures(whole(latent.populations))


def _shown_tables(fit: LatentFit, latent: LatentRates) -> list[pd.DataFrame]:
    panel, median = latent.panel, latent.of_the_median(latent.surface(0.5))
    name, years = f"e{panel.age[0]}", panel.year
    whose = {
        WHOLE: _of_the_whole(latent)[name],
        MEDIAN: median[name],
        "best practice (5% surface)": median[f"{name}_q05"],
    }
    rows = evenly_spaced(len(years), _YEARS_SHOWN)
    table = _by_owner({of: x[..., rows].to_dataset(name=name) for of, x in whose.items()})
    table = table.set_index([OWNER, fit.data.time_name])
    if len(rows) < len(years):
        table.attrs[CAPTION] = (
            f"{len(rows)} of {len(years)} years. The exported measures.csv has all."
        )
    tables = [table]
    if latent.is_posterior and len(panel.populations) > MANY:
        tables.append(_best_and_worst(latent))
    if EFFECT in latent.posterior:
        tables.append(tidy(fit.effects().drop_dims("age")).set_index("term"))
    if latent.is_posterior or panel.deaths[0].size == 1:
        tables.append(fit.summary())
    return [table.dropna(axis=1, how="all") for table in tables]


def _in_last_year(latent: LatentRates) -> pd.DataFrame:
    rates = latent.populations.in_year(None)
    return standings_table(rates, standings(rates, f"e{rates.first_age}"))


def _by_owner(measures: Mapping[str, xr.Dataset]) -> pd.DataFrame:
    """One table, whose first column says whose measures each row has."""
    tables = {owner: tidy(draws) for owner, draws in measures.items()}
    return pd.concat(tables, names=[OWNER]).reset_index(OWNER).reset_index(drop=True)


def _best_and_worst(latent: LatentRates) -> pd.DataFrame:
    table, name = _in_last_year(latent), f"e{latent.panel.age[0]}"
    table = table.set_index("population").sort_values(name, ascending=False)
    ends = [*range(_ENDS_SHOWN), *range(-_ENDS_SHOWN, 0)]
    shown = table.iloc[ends][[name, f"{name}_lower95", f"{name}_upper95", "rank", BELOW]]
    return excerpt(shown, len(table), "populations.csv")


def _findings(fit: LatentFit, latent: LatentRates) -> list[str]:
    """The whole, best practice and the leading population, in the last year."""
    panel = latent.panel
    year, end = int(panel.year[-1]), panel.age[-1] + panel.width[-1]
    best, median = (describe(fit.life_expectancy(level, year=year).values) for level in (0.05, 0.5))
    table = _in_last_year(latent)
    rank = table["rank"].to_numpy()
    if not np.isfinite([*best["mean"], *rank]).all():
        return []
    ages = (
        f"at age {panel.age[0]}" if np.isinf(end) else f"between ages {panel.age[0]} and {end:.0f}"
    )
    when = f" for {panel.time_name} {year}" if fit.data.years else ""
    together = describe(_of_the_whole(latent)[f"e{panel.age[0]}"].values[..., -1:])

    def in_words(years: Mapping[str, np.ndarray]) -> str:
        low, high = (years[end][0] if latent.is_posterior else np.nan for end in _ENDS)
        return with_interval(years["mean"][0], low, high, " years", least=2)

    sentences = [
        f"Life expectancy {ages}{when} is {in_words(together)} in all populations together.",
        f"It is {in_words(best)} under best practice, the 5% quantile of the "
        f"true rates at each age, and {median['mean'][0]:.2f} years under their median.",
        f"{panel.populations[rank.argmin()]} ranks highest of the {len(rank)} populations.",
    ]
    if latent.is_posterior:
        below, above = (table[BELOW] > SURE).sum(), (table[BELOW] < 1 - SURE).sum()
        sentences.append(
            f"With a probability over {SURE:.1%}, {below} lie below the whole and {above} above it."
        )
    return sentences


def _output_tables(fit: LatentFit, latent: LatentRates) -> dict[str, pd.DataFrame]:
    panel = latent.panel
    # First, since the whole is summed on the way.
    everyone = standings_table(latent.populations, latent.standings(latent.populations))
    life_tables = {level: tidy(fit.life_table(level)) for level in _LEVELS}
    surfaces = fit.distribution()
    surface = tidy(surfaces).assign(naive_minimum=fit.naive_minimum().values.ravel())
    for level, table in life_tables.items():
        for suffix in ("", "_lower95", "_upper95"):
            surface[f"q{100 * level:02.0f}{suffix}"] = table[f"mx{suffix}"]
    own = _by_population(latent)
    gaps = [name for name in own if str(name).startswith("gap")]
    rates = own[["population", panel.time_name, "age", "mx", "mx_lower95", "mx_upper95"]].copy()
    rates.insert(3, "observed", panel.observed_rates.ravel())
    effects = {}
    if EFFECT in latent.posterior:
        effects["effects.csv"] = effects_table(draws := fit.effects())
        effects["effects_by_age.csv"] = effects_table(draws, by_age=True)
    return {
        "measures.csv": _by_owner(
            {WHOLE: _of_the_whole(latent), MEDIAN: latent.of_the_median(latent.surface(0.5))}
        ),
        "life_table.csv": pd.concat(life_tables, names=["level"]).reset_index("level"),
        "surface.csv": surface,
        "populations.csv": everyone,
        "population_life_tables.csv": own.drop(columns=gaps),
        "rates.csv": rates,
        "gaps.csv": own[["population", panel.time_name, "age", *gaps]],
    } | effects


def _by_population(latent: LatentRates) -> pd.DataFrame:
    """A few populations at a time, so that they keep enough of their draws."""
    everyone, cells = latent.populations, latent.panel.deaths[0].size
    size = max(_CELLS_AT_ONCE // cells, 1) * len(latent.panel.year)
    weight = _WEIGHT * min(_CELLS_AT_ONCE / cells, 1)
    parts = (everyone.taken(slice(at, at + size)) for at in range(0, len(everyone.rows), size))
    tables = (
        latent.with_gaps(BEST_PRACTICE, part.affordable(weight)).summarised() for part in parts
    )
    return pd.concat(tables, ignore_index=True)
