"""A panel for each term of an additive fit."""

import textwrap
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from bayesmort.models.additive.identified import CATEGORY, NOT_IDENTIFIED
from bayesmort.util.style import COLOURS, GREY, Axes, axes_or_new, band, finish, plain_text, series
from bayesmort.util.summaries import SAMPLE_DIMS

_COLUMNS, _MOST_NAMES, _MOST_IN_LEGEND = 3, 15, 6
_LABEL = "Effect on the log rate"
_ALONG = {"age": "Age (years)", "year": "Year", "cohort": "Year of birth"}


def panels(count: int) -> tuple[int, int]:
    """The rows and the columns of a figure for so many terms."""
    return -(-count // _COLUMNS), min(count, _COLUMNS)


def plot_terms(term: Callable[[str], xr.DataArray], names: Sequence[str], ax: Axes) -> Axes:
    rows, columns = panels(len(names))
    axes = np.ravel(axes_or_new(ax, columns, rows) if ax is None else axes_or_new(ax, len(names)))
    for name, panel in zip(names, axes, strict=False):
        draws = term(name)
        _plot_term(draws, panel)
        if "straight line" in draws.attrs[NOT_IDENTIFIED]:
            panel.set_xlabel(f"{panel.get_xlabel()}\n(a straight line is not identified)")
    for panel in axes[len(names) :]:
        panel.set_visible(False)
    return axes[: len(names)]


def _plot_term(draws: xr.DataArray, ax: Axes) -> None:
    dims = [str(dim) for dim in draws.dims if dim not in SAMPLE_DIMS]
    along = [dim for dim in dims if dim in _ALONG]
    title = textwrap.shorten(str(draws.name), 40)
    if len(along) == 2:
        _surface(draws, along, title, ax)
    elif along:
        _curves(draws, along[0], ax)
        several = 1 < draws[0, 0].size // draws.sizes[along[0]] <= _MOST_IN_LEGEND
        finish(ax, _ALONG[along[0]], _LABEL, title, legend=several)
    else:
        _points(draws, ax)
        finish(
            ax, "" if dims in ([], [CATEGORY]) else " and ".join(dims).capitalize(), _LABEL, title
        )


def _limits(draws: xr.DataArray) -> np.ndarray:
    """The lower limit, the median and the upper limit, with the other axes in one."""
    return np.quantile(draws.values.reshape(-1, draws[0, 0].size), [0.025, 0.5, 0.975], axis=0)


def _names(draws: xr.DataArray) -> list[str]:
    dims = draws.dims[len(SAMPLE_DIMS) :]
    labels = draws[0, 0].stack(all=dims)["all"].values if dims else [("",)]
    return [plain_text(", ".join(map(str, label))) for label in labels]


def _curves(draws: xr.DataArray, along: str, ax: Axes) -> None:
    """A few groups have bands. Many have thin lines through their means."""
    draws = draws.transpose(..., along)
    x = draws[along].values
    names = _names(draws[..., 0])
    if along != "age":
        ax.xaxis.get_major_locator().set_params(integer=True, nbins=5)
    if len(names) > _MOST_IN_LEGEND:
        means = draws.mean(SAMPLE_DIMS).values.reshape(-1, len(x))
        ax.plot(x, means.T, color=COLOURS[0], linewidth=0.6, alpha=2 / np.sqrt(len(means)))
        return
    low, middle, high = _limits(draws).reshape(3, -1, len(x))
    for index, name in enumerate(names):
        band(ax, x, low[index], high[index], COLOURS[index])
        ax.plot(x, middle[index], label=name, **series(index))


def _points(draws: xr.DataArray, ax: Axes) -> None:
    low, middle, high = _limits(draws)
    is_named = len(middle) <= _MOST_NAMES
    order = np.arange(len(middle)) if is_named else np.argsort(middle)
    x = np.arange(len(middle))
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.vlines(x, low[order], high[order], color=COLOURS[0], alpha=1 if is_named else 0.3)
    ax.plot(x, middle[order], "o", color=COLOURS[0], markersize=4 if is_named else 1.5)
    ax.set_xticks(x if is_named else [], _names(draws) if is_named else [])
    ax.tick_params("x", labelrotation=90 * (len(middle) > 3))
    ax.set_xlim(-0.5, len(middle) - 0.5)


def _surface(draws: xr.DataArray, along: list[str], title: str, ax: Axes) -> None:
    """The posterior mean. Of several groups it shows the last."""
    mean = draws.mean(SAMPLE_DIMS)
    for dim in (dim for dim in mean.dims if dim not in along):
        mean = mean.isel({dim: -1})
        title += f" ({mean[dim].item()})"
    largest = float(np.abs(mean).max())
    x, y = (mean[dim].values for dim in along)
    scale = {"cmap": "RdBu_r", "vmin": -largest, "vmax": largest}
    mesh = ax.pcolormesh(x, y, mean.values.T, **scale, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax)
    finish(ax, _ALONG[along[0]], _ALONG[along[1]], title)
    ax.xaxis.get_major_locator().set_params(integer=True, nbins=5)
    ax.grid(False)
