"""The fit of any model that names its death rates `mx`. All of it is read from those draws."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.cells import Cells, expected_from_rates
from bayesmort.core.expected import ExpectedDeaths
from bayesmort.core.layout import Layout
from bayesmort.core.observe import CELL_OVERDISPERSION, RATES, cells_of
from bayesmort.data import MortalityData
from bayesmort.data.questions import Compute, explained, grouped_measures, undefined_notes
from bayesmort.data.sampling_error import over_schedules
from bayesmort.data.selection import places_of, row_of
from bayesmort.demography.life_table import life_table_from_rates
from bayesmort.demography.lifespans import AgesAtDeath
from bayesmort.errors import DataError
from bayesmort.fits.expectancy import at_ages
from bayesmort.fits.fit import Figures, Fit
from bayesmort.fits.on_demand import on_demand
from bayesmort.fits.plots.schedule import plot_schedule
from bayesmort.fits.trace import Dimensions, Groups
from bayesmort.inference.diagnostics import rival_mode_notes
from bayesmort.inference.settings import Settings
from bayesmort.util.style import Axes
from bayesmort.util.summaries import (
    evenly_spaced,
    excerpt,
    per_chain,
    summarise,
    tidy,
    tidy_columns,
)
from bayesmort.util.threads import in_threads

_ROWS_SHOWN, _DRAWS_PLOTTED = 20, 250
_LEAST_OVERDISPERSION = 1e-3


class RatesFit(Fit):
    """The fit of a model of your own.

    Results have the data's age groups, and a dimension for each of population, sex and year of
    which the data hold several.

    Example:
        >>> import pymc as pm
        >>> class Free(bm.Model):
        ...     def build(self, data):
        ...         with pm.Model() as model:
        ...             bm.observe(pm.LogNormal("rate", -1, 1, shape=5), data)
        ...         return model
        >>> oldest = bm.example("denmark").sel(sex="male", year=2010, age=slice(95, None))
        >>> fit = Free().fit(oldest, seed=1)
    """

    def life_table(self) -> xr.Dataset:
        """mx, qx, ax, lx, dx, Lx, Tx and ex for each draw, by the rules of `data.life_table()`.

        Without an open last age group the rest of life is unknown, and so Tx and ex are NaN.
        A large table computes only the columns that you read, when you do.

        Example:
            >>> fit.life_table()["age"].values.tolist()
            [95, 96, 97, 98, 99]
        """
        return self._with_caution(on_demand(self._life_table, self._posterior))

    def measures(
        self, *, ages: Sequence[int] | None = None, from_age: int | None = None
    ) -> xr.Dataset:
        """Life expectancy and the measures of lifespan for each draw.

        All ages must be those at which a group starts. The modal age needs single years of age.

        Args:
            ages: Those of the life expectancies, beside the first; by default 65.
            from_age: The measures are then of those who reach this age.

        Example:
            >>> round(float(fit.measures()["e95"].mean()))
            3
        """
        ages_of_each = [one.age for one in self._cells.schedules]
        return explained(self._over_lifespans(grouped_measures(ages_of_each, ages, from_age)))

    def plot(
        self,
        *,
        year: int | None = None,
        population: str | None = None,
        sex: str | None = None,
        ax: Axes = None,
    ) -> Axes:
        """Deaths and death rates by age: the data, and the fit with its 95% band.

        Args:
            year, population, sex: Which schedule to show; by default the last that matches.
            ax: A pair of axes to draw on.

        Example:
            >>> deaths_axes, rates_axes = fit.plot()
        """
        chosen = self.data.sel(population=population, sex=sex, **{self.data.time_name: year})
        return self._plot_schedule(chosen.schedules()[-1].label, ax)

    def _plot_schedule(self, label: str, ax: Axes) -> Axes:
        index = [one.label for one in self._cells.schedules].index(label)
        one, draws = self._cells.schedules[index], per_chain(self._posterior, _DRAWS_PLOTTED)
        columns, closed = self._table(self._rates(draws), index), np.isfinite(one.width)
        by_age = Dimensions(dict.fromkeys(columns, ("age",)), {"age": one.age})
        table = by_age.label(columns).isel(age=closed)
        observed = one if one.has_deaths else None
        return plot_schedule(table, one.width[closed], xr.Dataset(), observed, ax)

    @cached_property
    def _cells(self) -> Cells:
        usual, chosen = self._prepared.cells, self._posterior.attrs.get("likelihood")
        return usual if chosen in (None, usual.likelihood.name) else cells_of(self.data, chosen)

    @property
    def _has_own_likelihood(self) -> bool:
        """Whether the model did without `bm.observe`, so that only PyMC knows its likelihood."""
        return "likelihood" not in self._posterior.attrs

    @property
    def _has_overdispersion(self) -> bool:
        return self._has_own_likelihood or "overdispersion" in self._posterior.attrs

    @property
    def _reported(self) -> xr.Dataset:
        others = self._posterior.drop_vars([RATES, CELL_OVERDISPERSION], errors="ignore")
        return others if others.data_vars else self._posterior

    def _likelihood_in_words(self) -> str:
        return "the model's own" if self._has_own_likelihood else super()._likelihood_in_words()

    def _rates(self, draws: xr.Dataset) -> np.ndarray:
        """Over (chain, draw, row of the data)."""
        rates = draws[RATES].values.reshape(*draws[RATES].shape[:2], -1)
        if rates.shape[-1] != (count := len(self._cells.rows.labels)):
            raise DataError(
                f"The model's mx has {rates.shape[-1]} rates. It needs {count}: one for each row "
                "of data.to_frame(), in that order."
            )
        return rates

    def _in_schedule(self, values: np.ndarray, index: int) -> np.ndarray:
        return values[..., slice(*self._cells.first_rows[index : index + 2])]

    def _table(self, rates: np.ndarray, index: int) -> dict[str, np.ndarray]:
        one = self._cells.schedules[index]
        return life_table_from_rates(self._in_schedule(rates, index), one.age, one.width, one.sex)

    def _tables(self, draws: xr.Dataset) -> Iterator[dict[str, np.ndarray]]:
        rates = self._rates(draws)
        return (self._table(rates, index) for index in range(len(self._cells.schedules)))

    def _life_table(self, draws: xr.Dataset) -> xr.Dataset:
        return self._of_rows(list(self._tables(draws)))

    def _of_rows(self, tables: list[dict[str, np.ndarray]]) -> xr.Dataset:
        columns = {name: np.concatenate([t[name] for t in tables], axis=-1) for name in tables[0]}
        return self._labelled(columns, self._cells.rows)

    def _tidy_life_table(self) -> pd.DataFrame:
        """A schedule at a time, since all draws of all of them may not fit in memory."""
        rates = self._rates(self._posterior)

        def of_schedule(index: int) -> dict[str, np.ndarray]:
            columns = tidy_columns(self._table(rates, index))
            return {name: values[None, None] for name, values in columns.items()}

        table = self._of_rows(list(in_threads(of_schedule, range(len(self._cells.schedules)))))
        table = table.isel(chain=0, draw=0, drop=True)
        return table.to_dataframe(list(self._cells.rows.coords)).reset_index()

    def _steps(self, rates: np.ndarray, index: int) -> AgesAtDeath:
        one = self._cells.schedules[index]
        with np.errstate(all="ignore"):
            return AgesAtDeath.of_table(self._table(rates, index), one.age, one.width)

    def _over_lifespans(self, compute: Compute, ages: np.ndarray | None = None) -> xr.Dataset:
        rates, cells = self._rates(self._posterior), self._cells
        tables = (self._steps(rates, index) for index in range(len(cells.schedules)))
        return over_schedules(compute, tables, cells.labels, ages)

    def _lifespans(self, place: Mapping[str, Any]) -> AgesAtDeath:
        rates = self._rates(self._posterior)
        return self._steps(rates.reshape(-1, rates.shape[-1]), row_of(self._cells.labels, place))

    @property
    def _places(self) -> dict[str, list[Any]]:
        return places_of(self._cells.labels)

    def _undefined_notes(self) -> list[str]:
        return undefined_notes(self.measures())

    def _labelled(self, columns: Mapping[str, np.ndarray], layout: Layout) -> xr.Dataset:
        padded = {name: layout.padded(values)[1] for name, values in columns.items()}
        return Dimensions(dict.fromkeys(padded, tuple(layout.coords)), layout.coords).label(padded)

    def _expected(self, draws: xr.Dataset) -> Iterator[ExpectedDeaths]:
        cells, rates = self._cells, self._rates(draws)
        name = self._posterior.attrs.get("overdispersion")
        overdispersion = None if name is None else draws[name].values.reshape(*rates.shape[:2], -1)
        for index, observed in cells.observed.items():
            own = overdispersion
            if overdispersion is not None and overdispersion.shape[-1] > 1:
                own = overdispersion[..., cells.term_rows[cells.term_schedules == index]]
            expected = expected_from_rates(cells, index, self._in_schedule(rates, index))
            yield ExpectedDeaths(cells.likelihood, observed, expected, own)

    def _predictions(self, draws: xr.Dataset) -> Iterator[ExpectedDeaths]:
        """A likelihood of the model's own counts as the overdispersion of its predictive draws."""
        own = self.trace.children.get("posterior_predictive") if self._has_own_likelihood else None
        drawn = [] if own is None else list(own.data_vars.values())
        if len(drawn) != 1 or drawn[0][0, 0].size != len(self._cells.deaths):
            yield from self._expected(draws)
            return
        counts = drawn[0].sel(draw=draws["draw"]).values.reshape(-1, len(self._cells.deaths))
        for index, one in zip(self._cells.observed, self._expected(draws), strict=True):
            mean, variance = (
                m.reshape(len(counts), -1) for m in one.likelihood.moments(one.expected)
            )
            squares = (counts[:, self._cells.term_schedules == index] - mean) ** 2
            excess = squares.mean(axis=0) / variance.mean(axis=0) - 1
            yield replace(one, overdispersion=np.maximum(excess, _LEAST_OVERDISPERSION))

    def _expectancies(self, draws: xr.Dataset, ages: Sequence[int]) -> np.ndarray:
        cells, rates = self._cells, self._rates(draws)
        means = {at: self._table(rates, at)["ex"].mean(axis=(0, 1)) for at in cells.observed}
        return np.array([at_ages(cells.schedules[at], ex, ages) for at, ex in means.items()])

    def _replicated(self, draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        if self._has_own_likelihood:
            raise DataError(
                "This model has a likelihood of its own, so only PyMC can draw from it. See "
                "fit.trace['posterior_predictive'], or end the model with bm.observe."
            )
        return super()._replicated(draws, rng)

    def _log_likelihoods(self) -> Iterator[np.ndarray]:
        if not self._has_own_likelihood:
            return super()._log_likelihoods()
        own = (
            self.trace["log_likelihood"].data_vars.values()
            if "log_likelihood" in self.trace
            else []
        )
        terms = [variable.values.reshape(*variable.shape[:2], -1) for variable in own]
        if len(terms) != 1 or terms[0].shape[-1] != len(self._cells.deaths):
            raise DataError(
                f"{self.model!r} has a likelihood of its own, without one term for each observed "
                "cell, so it cannot be compared. End the model with bm.observe."
            )
        return iter(terms)

    def _refitted(self, data: MortalityData, settings: Settings) -> Fit:
        if self._has_own_likelihood:
            raise DataError("A likelihood of the model's own may not allow for missing cells.")
        return super()._refitted(data, settings)

    def _finished(self) -> Self:
        rates = self._rates(self._posterior)
        if self._is_posterior and not (np.isfinite(rates) & (rates >= 0)).all():
            raise DataError("Some draws of the model's mx are negative or not numbers. Check it.")
        if self._has_own_likelihood:
            return replace(self, notes=(*self.notes, *self._result_notes({})))
        return super()._finished()

    def _result_notes(self, statistics: Groups) -> list[str]:
        notes = []
        if self._is_posterior:
            notes.append(self._dispersion_note(self._dispersion(0).values))
        if self._has_own_likelihood:
            notes.append(
                "The model has a likelihood of its own. The dispersion and the residuals take the "
                f"deaths to be {self._cells.likelihood.description}."
            )
        if any(np.isfinite(one.width[-1]) for one in self._cells.schedules):
            notes.append(
                "The data have no open last age group, and the model gives no rates beyond them. "
                "So life expectancy is unknown."
            )
        return notes + rival_mode_notes(self.diagnostics)

    def _shown_tables(self) -> list[pd.DataFrame]:
        measures = self.measures()
        if places := list(self._cells.labels):
            table = tidy(measures[list(measures)[:1]]).set_index(places)
            table = excerpt(table.iloc[evenly_spaced(len(table), _ROWS_SHOWN)], len(table))
        else:
            table = summarise(measures).rename_axis("measure")
        tables = [table.dropna(how="all"), *super()._shown_tables()]
        return [table.dropna(axis=1, how="all") for table in tables if len(table)]

    def _figures(self) -> Figures:
        caption = "The data, and the fitted rates with their 95% band."
        return {caption: lambda figure: self.plot(ax=figure.subplots(1, 2))} | super()._figures()
