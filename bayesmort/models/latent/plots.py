"""Figures of a latent fit: a quantile surface, one year's distributions, and one cell."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bayesmort.data.rates.caterpillar import report_caterpillar
from bayesmort.data.selection import match_numbers
from bayesmort.errors import DataError, unknown_choice
from bayesmort.fits.presentation import Figures
from bayesmort.models.latent.by_cell import scaled_likelihood
from bayesmort.models.latent.effects import plot_effects
from bayesmort.models.latent.panel import Panel
from bayesmort.models.latent.rates import LatentRates
from bayesmort.models.latent.tables import MANY
from bayesmort.models.latent.terms import EFFECT
from bayesmort.util import style
from bayesmort.util.style import Axes
from bayesmort.util.summaries import describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesmort.models.latent.fit import LatentFit

_RATE = "Deaths per person-year"
_POINTS = 400
_MOST_CURVES = 15


@dataclass(frozen=True)
class _View:
    """A fit, and the year, age group (both as indices) and quantile to show."""

    fit: LatentFit
    latent: LatentRates
    row: int
    column: int
    level: float

    @property
    def year(self) -> int:
        return int(self.latent.panel.year[self.row])

    def title(self, *, with_age: bool = False) -> str:
        panel = self.latent.panel
        parts = [panel.sex.capitalize()]
        if with_age:
            age, width = panel.age[self.column], panel.width[self.column]
            end = "+" if np.isinf(width) else "" if width == 1 else f"-{age + width - 1:.0f}"
            parts.append(f"age {age}{end}")
        if self.fit.data.years:
            parts.append(f"born {self.year}" if panel.time_name == "cohort" else str(self.year))
        return ", ".join(parts)

    def quantile(self, level: float) -> np.ndarray:
        return describe(self.fit.quantile(level, year=self.year).values)["mean"][0]

    def log_rates(self) -> np.ndarray:
        """For each age, evenly spaced log rates that span its latent distribution."""
        with np.errstate(divide="ignore", invalid="ignore"):
            low, high = np.log(self.quantile(0.002)), np.log(self.quantile(0.998))
            margin = np.maximum((high - low) / 8, 0.05)
            return np.linspace(low - margin, high + margin, _POINTS, axis=1)


def plot_latent(
    fit: LatentFit,
    latent: LatentRates,
    kind: str | None,
    year: int | None,
    age: int | None,
    level: float,
    ax: Axes,
) -> Axes:
    panel = latent.panel
    kind = _useful_kinds(latent)[0] if kind is None else kind
    if kind not in _KINDS:
        raise unknown_choice("kind of plot", kind, _KINDS)
    row = len(panel.year) - 1 if year is None else _index(panel.time_name, panel.year, year)
    column = int(np.abs(panel.age - 85).argmin()) if age is None else _index("age", panel.age, age)
    return _KINDS[kind][0](_View(fit, latent, row, column, level), ax)


def report_figures(fit: LatentFit, latent: LatentRates) -> Figures:
    def draw(kind: str, figure: Figure) -> None:
        fit.plot(kind, ax=figure.subplots(2 if kind == "cell" else 1))

    figures: dict[str, Callable[[Figure], object]] = {}
    for kind in _useful_kinds(latent):
        is_shared = kind == "caterpillar"
        figures |= (
            report_caterpillar(latent.populations)
            if is_shared
            else {_KINDS[kind][1]: partial(draw, kind)}
        )
    return figures


def _useful_kinds(latent: LatentRates) -> list[str]:
    populations, years, ages = latent.panel.deaths.shape
    of_latent = list(_KINDS)[2:][3 if ages == 1 else 1 if years == 1 else 0 :]
    of_each = ["caterpillar"] * (ages > 1 and latent.is_posterior) + ["effects"] * (
        EFFECT in latent.posterior
    )
    if populations > MANY and latent.is_posterior and ages > 1:
        return [*of_each, *of_latent[:-3]]
    return [*of_latent, *of_each]


def _index(name: str, values: np.ndarray, wanted: int) -> int:
    found = np.flatnonzero(match_numbers(name, values, wanted))
    if len(found) > 1:
        raise DataError(f"A plot shows one {name}, not {wanted!r}. Choose one.")
    return int(found[0])


def _age_edges(panel: Panel) -> np.ndarray:
    age, width = panel.age, panel.width
    shown = width[np.isfinite(width)]
    return np.append(age, age[-1] + (shown[-1] if len(shown) else 1))


def _surface(view: _View, ax: Axes) -> Axes:
    from matplotlib.colors import LogNorm
    from matplotlib.ticker import MaxNLocator

    ax, panel = style.axes_or_new(ax), view.latent.panel
    rates = view.fit.quantile(view.level).values.mean((0, 1)).T
    rates = np.ma.masked_where(~(rates > 0), rates)
    step = np.diff(panel.year).min() if len(panel.year) > 1 else 1
    middles = (panel.year[1:] + panel.year[:-1]) / 2
    years = np.concatenate([[panel.year[0] - step / 2], middles, [panel.year[-1] + step / 2]])
    ages = _age_edges(view.latent.panel)
    mesh = ax.pcolormesh(years, ages, rates, norm=LogNorm(), cmap="cividis", rasterized=True)
    if min(rates.shape) > 1:
        levels = [step * 10.0**power for power in range(-5, 1) for step in (1, 3)]
        # A level that few cells pass would have its label cut by the frame.
        low, high = np.quantile(rates.compressed(), [0.04, 0.96])
        levels = [level for level in levels if low < level < high] or levels
        lines = ax.contour(
            panel.year, (ages[1:] + ages[:-1]) / 2, rates, levels, colors="white", linewidths=0.7
        )
        for label in ax.clabel(lines, fmt="%g", fontsize="x-small", colors=style.INK):
            label.set_bbox({"facecolor": "white", "linewidth": 0, "pad": 1})
    ax.figure.colorbar(mesh, ax=ax, label=_RATE)
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    ax.xaxis.set_major_formatter("{x:.0f}")
    title = f"{panel.sex.capitalize()}: the {100 * view.level:g}% quantile of true rates"
    style.finish(ax, panel.time_name.capitalize(), "Age (years)", title)
    ax.grid(False)
    return ax


def _image(view: _View, ax: Axes) -> Axes:
    from matplotlib.colors import LinearSegmentedColormap

    ax, ages, spans = style.axes_or_new(ax), _age_edges(view.latent.panel), view.log_rates()
    spans = spans[np.isfinite(spans)]
    if not spans.size:
        raise DataError(f"The fit has no estimate for {view.year}. Choose another.")
    log_rate = np.linspace(spans.min(), spans.max(), 2 * _POINTS)
    density = view.latent.density(view.row, np.tile(log_rate, (len(ages) - 1, 1)))
    half = (log_rate[1] - log_rate[0]) / 2
    edges = np.exp(np.append(log_rate - half, log_rate[-1] + half))
    # A few spiky cells must not wash out the rest.
    darkest = np.nanquantile(density.max(1), 0.9)
    shades = LinearSegmentedColormap.from_list("density", ["white", style.COLOURS[0], "#00243a"])
    mesh = ax.pcolormesh(ages, edges, density.T, cmap=shades, vmax=darkest, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="Density of the log rate")
    middles, lowest = (ages[1:] + ages[:-1]) / 2, view.fit.naive_minimum().values[view.row]
    for index, level in enumerate((0.05, 0.10)):
        look = {"color": (style.COLOURS[1], style.INK)[index], "linestyle": style.LINES[index]}
        ax.plot(middles, view.quantile(level), linewidth=1, label=f"{level:.0%} quantile", **look)
    positive = np.where(lowest > 0, lowest, np.nan)
    ax.plot(middles, positive, label="Lowest observed, if not zero", **style.DATA_POINTS)
    ax.set_yscale("log")
    style.finish(ax, "Age (years)", _RATE, view.title())
    ax.legend(loc="upper left", fontsize="small", frameon=False)
    return ax


def _densities(view: _View, ax: Axes) -> Axes:
    ax, age, log_rate = style.axes_or_new(ax), view.latent.panel.age, view.log_rates()
    density = view.latent.density(view.row, log_rate)
    stride = 1 if len(age) <= _MOST_CURVES else 5 * int(np.ceil(len(age) / _MOST_CURVES / 5))
    stride = 2 if _MOST_CURVES < len(age) <= 2 * _MOST_CURVES else stride
    for index, column in enumerate(range(0, len(age), stride)):
        rate, height = np.exp(log_rate[column]), density[column]
        if np.isfinite(height).all():
            ax.plot(rate, height, linewidth=1.2, **style.series(index % 3))
            peak = rate[height.argmax()], height.max()
            ax.annotate(
                age[column], peak, (0, 3), textcoords="offset points", ha="center", size="x-small"
            )
    ax.set_xscale("log")
    ax.set_ylim(bottom=0)
    style.finish(ax, _RATE, "Density of the log rate", f"{view.title()}, by age")
    return ax


def _rates(view: _View, ax: Axes) -> Axes:
    panel, cell = view.latent.panel, (slice(None), view.row, view.column)
    if ax is None:
        ax = style.axes_or_new(None)
        ax.figure.set_figheight(min(max(4, 1.2 + 0.22 * len(panel.populations)), 30))
    shrunken = describe(view.fit.rates(year=view.year).values[..., 0, view.column])
    order = np.argsort(shrunken["mean"])
    mean, lower, upper = (shrunken[key][order] for key in ("mean", "lower95", "upper95"))
    observed, position = panel.observed_rates[cell][order], np.arange(len(order))
    error = 2 * observed / np.sqrt(np.maximum(panel.deaths[cell][order], 1e-12))
    label = "Observed ± 2 standard errors"
    ax.errorbar(
        observed, position - 0.17, xerr=error, elinewidth=1, label=label, **style.DATA_POINTS
    )
    colour = style.COLOURS[0]
    ax.hlines(position + 0.17, lower, upper, color=colour, linewidth=1.5)
    label = "Shrunken, with 95% interval" if view.latent.is_posterior else "Empirical Bayes"
    ax.plot(mean, position + 0.17, "s", color=colour, markersize=3.5, label=label)
    best = view.quantile(view.level)[view.column]
    ax.axvline(best, label=f"{100 * view.level:g}% quantile", **style.series(1))
    names = [style.plain_text(panel.populations[index]) for index in order]
    ax.set_yticks(position, names, fontsize="small")
    ax.set_ylim(len(order), -1)
    style.finish(ax, _RATE, "", view.title(with_age=True))
    ax.legend(loc="upper right", fontsize="small", edgecolor="none")
    return ax


def _cell(view: _View, ax: Axes) -> Axes:
    axes, panel = style.axes_or_new(ax, rows=2), view.latent.panel
    if np.size(axes) != 2:
        raise DataError("The 'cell' plot draws on a pair of axes: pass ax=plt.subplots(2)[1].")
    above, below = np.ravel(axes)
    spans = view.log_rates()
    log_rate, cell = spans[view.column], (None, slice(None), view.row, view.column)
    deaths, exposure = panel.deaths[cell], panel.exposure[cell]
    likelihoods = scaled_likelihood(deaths, exposure, log_rate[None])[exposure > 0]
    above.plot(log_rate, likelihoods.T, color=style.GREY, linewidth=0.8)
    below.plot(log_rate, view.latent.density(view.row, spans)[view.column], **style.series(0))
    for index, level in enumerate((0.05, 0.10), start=1):
        with np.errstate(divide="ignore"):
            best = np.log(view.quantile(level)[view.column])
        below.axvline(best, label=f"{level:.0%} quantile", **style.series(index))
    below.sharex(above)
    style.finish(above, "", "Scaled likelihood", view.title(with_age=True))
    style.finish(below, "Log of deaths per person-year", "Latent density", legend=True)
    return axes


def _effects(view: _View, ax: Axes) -> Axes:
    edges = _age_edges(view.latent.panel)
    title = view.latent.panel.sex.capitalize()
    return plot_effects(view.fit.effects(), (edges[1:] + edges[:-1]) / 2, title, ax)


# From the widest view to the narrowest, each with its caption in a report.
_KINDS = {
    "caterpillar": (lambda view, ax: view.fit.plot_populations(year=view.year, ax=ax), ""),
    "effects": (_effects, "The covariates' effects on the death rates, by age."),
    "surface": (_surface, "Best practice: the 5% quantile of true rates by age and year."),
    "image": (_image, "The latent distribution at each age, with its low quantiles."),
    "densities": (_densities, "The latent distributions at selected ages."),
    "rates": (_rates, "Observed and shrunken rates in one cell. Small populations move most."),
    "cell": (_cell, "Each population's likelihood in that cell, and the latent distribution."),
}
