"""The covariates' effects as rate ratios and as years of life."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.models.latent import years_of_life
from bayesmort.models.latent.panel import Panel
from bayesmort.models.latent.terms import EFFECT, Terms
from bayesmort.util.summaries import SAMPLE_DIMS, tidy

_LABELS = ["covariate", "category", "step"]


def effects_of(posterior: xr.Dataset, panel: Panel, terms: Terms, year: int) -> xr.Dataset:
    """`year` is a place among the panel's years."""
    coding, surface, years = terms.coding, terms.surface, np.array([year])
    assert coding is not None
    p = {str(name): draws.values for name, draws in posterior.items()}
    log_ratio = coding.contrasts @ p[EFFECT] @ surface.age_basis.T
    centre = surface.expand(p["centre_surface"], years) + terms.shared_part(p, years)
    # A number's step lies around its mean, and a category's starts at the average population.
    lower = centre - log_ratio * np.isfinite(coding.step)[:, None] / 2
    before, after = np.exp(lower), np.exp(lower + log_ratio)
    exposure = panel.exposure.sum((0, 1))
    gained = years_of_life.life_expectancy(after, panel)
    gained -= years_of_life.life_expectancy(before, panel)
    dims = (*SAMPLE_DIMS, "term")
    variables = {
        "rate_ratio": (dims, after @ exposure / (before @ exposure)),
        "years_of_life": (dims, gained),
        "rate_ratio_by_age": ((*dims, "age"), np.exp(log_ratio)),
    }
    coords = {name: ("term", np.array(getattr(coding, name))) for name in _LABELS}
    places = {dim: posterior[dim].values for dim in dims} | {"age": panel.age}
    return xr.Dataset(variables, places | coords)


def effects_table(effects: xr.Dataset, *, by_age: bool = False) -> pd.DataFrame:
    """A row for each term, or for each term and age."""
    chosen = effects[["rate_ratio_by_age"]] if by_age else effects.drop_dims("age")
    labels = effects["term"].to_dataframe()[_LABELS].reset_index()
    return labels.merge(tidy(chosen), on="term").drop(columns="term")
