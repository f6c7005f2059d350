"""A decomposition as a figure, as tables and as a page."""

from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.cautions import CAUTION
from bayesmort.demography.measures import measure_named
from bayesmort.errors import DataError
from bayesmort.fits.report import html
from bayesmort.fits.report.tables import capitalised, in_words
from bayesmort.util import style
from bayesmort.util.style import Axes
from bayesmort.util.summaries import SAMPLE_DIMS, describe, tidy, with_interval

_BANDS = np.array([0, 1, *range(5, 100, 5)])


def plot_decomposition(parts: xr.DataArray, *, ax: Axes = None) -> Axes:
    """Bars of the parts from `decompose`, with 95% intervals. Ages are joined in groups of five.

    Args:
        parts: The result of `decompose`.
        ax: The axes to draw on.

    Example:
        >>> men = bm.example("denmark").sel(sex="male")
        >>> axes = bm.plot_decomposition(bm.decompose(men, year=(1980, 2010)))
    """
    if not isinstance(parts, xr.DataArray) or parts.dims[:2] != SAMPLE_DIMS or parts.ndim < 3:
        raise DataError("plot_decomposition takes the result of bm.decompose.")
    ax, parts = style.axes_or_new(ax), in_age_bands(parts)
    dim, places = parts.dims[2], np.arange(parts.shape[2])
    if "cause" in parts.dims[3:]:
        _stack_causes(parts.mean(SAMPLE_DIMS), ax)
    whole = describe(parts.sum(parts.dims[3:], skipna=False).values)
    if parts.ndim == 3:
        ax.bar(places, whole["mean"], color=style.COLOURS[0])
    ax.vlines(places, whole["lower95"], whole["upper95"], color=style.INK, linewidth=1)
    ax.plot(places, whole["mean"], ".", color=style.INK, markersize=3)
    ax.axhline(0, color=style.INK, linewidth=0.8)
    labels = [style.plain_text(label) for label in parts[dim].values]
    ax.set_xticks(places, labels, rotation=45, ha="right", rotation_mode="anchor", size="small")
    unit = " (years)" * bool((m := measure_named(str(parts.name))) and m.unit == "years")
    style.finish(ax, capitalised(str(dim)), f"Part of the difference{unit}", _title(parts))
    return ax


def in_age_bands(parts: xr.DataArray) -> xr.DataArray:
    """From the measure's first age, labelled as "5-9", with the last band open."""
    if "age" not in parts.dims:
        return parts
    parts = parts.sel(age=slice(parts.attrs.get("from_age"), None))
    ages = parts["age"].values
    starts = ages[np.isin(ages, _BANDS) | (ages == ages[0])]
    ends = [f"-{end - 1}" * int(end > age + 1) for age, end in pairwise(starts)]
    labels = [f"{age}{end}" for age, end in zip(starts, [*ends, "+"], strict=True)]
    sums = np.add.reduceat(parts.values, np.searchsorted(ages, starts), parts.dims.index("age"))
    return parts.sel(age=starts).copy(data=sums).assign_coords(age=labels)


def margins(parts: xr.DataArray) -> list[pd.DataFrame]:
    """A table for each dimension, summed over any other. Causes come largest first."""
    banded, tables = in_age_bands(parts).rename("part"), []
    for dim in banded.dims[2:]:
        summed = banded.sum([other for other in banded.dims[2:] if other != dim], skipna=False)
        table = tidy(summed.to_dataset()).set_index(dim)
        tables.append(table.iloc[np.argsort(-table["part"].abs())] if dim == "cause" else table)
    return tables


def sentences(parts: xr.DataArray) -> list[str]:
    total, measure = (
        describe(parts.sum(parts.dims[2:], skipna=False).values),
        measure_named(str(parts.name)),
    )
    unit = " years" * bool(measure and measure.unit == "years")
    value = with_interval(total["mean"], total["lower95"], total["upper95"], unit, 2 if unit else 4)
    caution = f" ({parts.attrs[CAUTION]})" if CAUTION in parts.attrs else ""
    return [
        f"{_title(parts)}{caution}, is {value}.".replace("\n", " "),
        *parts.attrs["notes"].splitlines(),
    ]


def decomposition_page(parts: xr.DataArray, ok: bool) -> str:
    (finding, *notes), dims = sentences(parts), " and ".join(map(str, parts.dims[2:]))
    way = "age groups' rates" if "age" in parts.dims else f"{dims}s"
    methods = (
        f"We split the difference by {dims} with bayesmort. The {way} of one life table replaced "
        "those of the other step by step, and the two directions were averaged."
    )
    if "cause" in parts.dims:
        methods += " Each age's part was divided in proportion to the changes in the causes' rates."
    if parts.size > parts[0, 0].size:
        methods += (
            f" The 95% intervals are from {parts.shape[0] * parts.shape[1]:,} pairs of draws."
        )
    caption = f"The parts by {dims}, with 95% intervals."
    sections = {
        "Findings": [html.bullets([finding, *notes])],
        "Figure": [html.figure(lambda f: plot_decomposition(parts, ax=f.subplots()), caption)],
        "Parts": [html.table(table) for table in margins(parts)],
        "Methods paragraph": [html.paragraph(methods)],
    }
    failed = "" if ok else html.verdict(False, "A fit failed its checks. Do not use these numbers.")
    return html.page(_title(parts).replace("\n", " "), failed, sections)


def _title(parts: xr.DataArray) -> str:
    name, start = str(parts.name), parts.attrs.get("from_age")
    later = f" from age {start}" if start and not any(c.isdigit() for c in name) else ""
    return (
        f"{in_words(name)}{later}:\n{parts.attrs.get('b', 'b')} minus {parts.attrs.get('a', 'a')}"
    )


def _stack_causes(means: xr.DataArray, ax: Axes) -> None:
    """Gains above the line and losses below it. The largest causes have a colour each."""
    order = np.argsort(-np.abs(means.values).sum(axis=0))
    shown, rest = np.split(order, [len(style.COLOURS)])
    layers = {style.plain_text(means["cause"].values[at]): means.values[:, at] for at in shown}
    layers |= {"All others": means.values[:, rest].sum(axis=1)} if len(rest) else {}
    above, below = np.zeros((2, len(means)))
    for (label, values), colour in zip(layers.items(), [*style.COLOURS, "#cccccc"], strict=False):
        bottom = np.where(values > 0, above, below)
        ax.bar(range(len(values)), values, bottom=bottom, color=colour, label=label)
        above, below = above + np.maximum(values, 0), below + np.minimum(values, 0)
    ax.use_sticky_edges = False
    ax.legend(fontsize="x-small", framealpha=0.8, edgecolor="none")
