"""The tables of a latent fit that a terminal shows and the command line writes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.inference.latent_panel import Panel
from bayesmort.results.summaries import tidy

if TYPE_CHECKING:
    from bayesmort.results.latent import LatentFit

_LEVELS = (0.05, 0.10, 0.50)
_YEARS_SHOWN = 6


def shown_tables(fit: LatentFit) -> list[pd.DataFrame]:
    measures = fit.measures()
    best = tidy(measures[list(measures)[::2]]).set_index(fit.data.time_name)
    rows = np.unique(np.linspace(0, len(best) - 1, _YEARS_SHOWN).round().astype(int))
    tables = [best.iloc[rows]]
    if fit.method == "nuts" or fit._panel.deaths[0].size == 1:
        tables.append(fit.summary())
    return [table.dropna(axis=1, how="all") for table in tables]


def output_tables(fit: LatentFit) -> dict[str, pd.DataFrame]:
    panel = fit._panel
    life_tables = {level: tidy(fit.life_table(level)) for level in _LEVELS}
    surfaces = fit.distribution()
    surface = tidy(surfaces).assign(naive_minimum=fit.naive_minimum().values.ravel())
    for level, table in life_tables.items():
        for suffix in ("", "_lower95", "_upper95"):
            surface[f"q{100 * level:02.0f}{suffix}"] = table[f"mx{suffix}"]
    rates = _with_observed(tidy(fit.rates().to_dataset()), panel)
    gap = fit.gap()
    standing = [fit.life_expectancy(population=list(panel.populations)), fit.rank()]
    return {
        "summary.csv": fit.summary().reset_index(),
        "measures.csv": tidy(fit.measures()),
        "life_table.csv": pd.concat(life_tables, names=["level"]).reset_index("level"),
        "surface.csv": surface,
        "populations.csv": tidy(xr.merge([*standing, gap.sum("age", skipna=False)], join="exact")),
        "rates.csv": rates,
        "gaps.csv": tidy(gap.to_dataset()),
    }


def _with_observed(rates: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    rates.insert(3, "observed", panel.observed_rates.ravel())
    return rates
