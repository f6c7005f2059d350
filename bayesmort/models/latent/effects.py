"""The covariates' effects as rate ratios and as years of life."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.demography.life_table import RADIX, life_table_from_rates
from bayesmort.models.latent.panel import Panel
from bayesmort.models.latent.terms import EFFECT, Terms
from bayesmort.util import style
from bayesmort.util.style import Axes
from bayesmort.util.summaries import SAMPLE_DIMS, describe, tidy

_LABELS = ["covariate", "category", "step"]
_MOST_WITH_BANDS = 4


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
    tables = (life_table_from_rates(x, panel.age, panel.width, panel.sex) for x in (before, after))
    years_before, years_after = (table["Lx"].sum(axis=-1) / RADIX for table in tables)
    dims = (*SAMPLE_DIMS, "term")
    variables = {
        "rate_ratio": (dims, after @ exposure / (before @ exposure)),
        "years_of_life": (dims, years_after - years_before),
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


def plot_effects(effects: xr.Dataset, middles: np.ndarray, title: str, ax: Axes) -> Axes:
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, ScalarFormatter

    ax, count = style.axes_or_new(ax), effects.sizes["term"]
    ratios = describe(effects["rate_ratio_by_age"].values)
    for index, (term, step) in enumerate(effects["step"].to_series().items()):
        label = style.plain_text(term if np.isnan(step) else f"{term}: {step:.3g} more")
        line = style.LINES[(index + index // len(style.LINES)) % len(style.LINES)]
        look = style.series(index) | {"linestyle": line}
        ax.plot(
            middles, ratios["mean"][index], marker="o" * (len(middles) == 1), label=label, **look
        )
        if count <= _MOST_WITH_BANDS or np.isfinite(step):
            style.band(
                ax, middles, ratios["lower95"][index], ratios["upper95"][index], look["color"]
            )
    ax.axhline(1, color=style.INK, linewidth=0.8)
    ax.set_yscale("log")
    is_narrow = np.divide(*ax.get_ylim()[::-1]) < 4
    ax.yaxis.set_major_locator(MaxNLocator(7) if is_narrow else LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter(ScalarFormatter())
    ax.yaxis.set_minor_locator(NullLocator())
    style.finish(ax, "Age (years)", "Rate ratio", title)
    if count <= len(style.LINES) * 4:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="x-small", frameon=False)
    return ax
