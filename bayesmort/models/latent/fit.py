"""The fit of a latent distribution of mortality to several populations."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.cells import expected_from_rates
from bayesmort.core.expected import ExpectedDeaths
from bayesmort.data.rates.by_age import life_table, rates_by_age
from bayesmort.data.rates.measures import Names, measures
from bayesmort.data.rates.populations import standings_table
from bayesmort.data.rates.rates import Rates
from bayesmort.data.rates.results import Years
from bayesmort.data.rates.support import warned
from bayesmort.data.selection import chosen_year
from bayesmort.demography.life_table import life_table_from_rates
from bayesmort.errors import DataError
from bayesmort.fits.adequacy import replicates_for
from bayesmort.fits.cell_loo import Scoring
from bayesmort.fits.expectancy import at_ages
from bayesmort.fits.fit import Fit
from bayesmort.fits.parameter_tables import parameter_table
from bayesmort.fits.predictive import Predictive
from bayesmort.fits.presentation import Presentation
from bayesmort.models.latent.distributions import Distributions, GridCells, Hierarchy, NormalCells
from bayesmort.models.latent.effects import effects_of
from bayesmort.models.latent.loo import loo_by_population
from bayesmort.models.latent.panel import Panel
from bayesmort.models.latent.plots import plot_latent, report_figures
from bayesmort.models.latent.rates import LatentRates, check_level
from bayesmort.models.latent.tables import section_of
from bayesmort.models.latent.terms import SHARED_AGE, SHARED_YEAR, Terms
from bayesmort.models.latent.trace import surface_of
from bayesmort.util.progress import Report
from bayesmort.util.style import Axes
from bayesmort.util.summaries import thinned


class LatentFit(Fit):
    """The latent distributions, and each population's place in them.

    A `level` picks a quantile surface: 0.05 and 0.10 are best practice, and 0.5 is the median.
    `year` and `population` take a value, a list or a slice, as in `MortalityData.sel`. Where a
    result would need over 25 million rates it has every 2nd, 4th, ... draw, under its own number.

    Example:
        >>> import pandas as pd
        >>> panel = bm.example("simulated-countries").sel(year=2010, age=slice(70, 90))
        >>> about = pd.DataFrame({"income": range(len(panel.populations))}, panel.populations)
        >>> fit = bm.Latent(covariates=about).fit(panel, "laplace", seed=1)
    """

    _remedy: ClassVar[str] = "Try another `shape`, or fit fewer years or more similar populations."
    # The log-likelihood of every cell would take hundreds of megabytes.
    _always_saved: ClassVar[tuple[str, ...]] = ()

    def summary(self) -> pd.DataFrame:
        """The scalar parameters; for a fit by cell, the centre and the spread of each cell.

        Example:
            >>> list(fit.summary().columns[:2])
            ['mean', 'sd']
        """
        if not self._is_posterior:
            return super().summary()
        scalars = [
            n for n, draws in self._posterior.items() if draws.dims[2:] in ((), ("covariate",))
        ]
        return parameter_table(self._posterior[scalars], self.method, self.trace)

    def distribution(self, *, year: Years = None) -> xr.Dataset:
        """The `centre` and `spread` of the true log rates, over (chain, draw, year, age).

        Args:
            year: By default all.

        Example:
            >>> list(fit.distribution())
            ['centre', 'spread']
        """
        return self._latent.moments(year)

    def quantile(self, level: float, *, year: Years = None) -> xr.DataArray:
        """The rate that this share of true rates lie below, over (chain, draw, year, age).

        Args:
            level: The share, between 0 and 1.
            year: By default all.

        Example:
            >>> bool((fit.quantile(0.05) < fit.quantile(0.5)).all())
            True
        """
        return rates_by_age(self._latent.surface(level).sel(year=year).affordable()).draws()["mx"]

    def naive_minimum(self) -> xr.DataArray:
        """The lowest observed rate over (year, age): the estimate that noise drags down.

        Example:
            >>> fit.naive_minimum().shape
            (1, 21)
        """
        panel = self._panel
        return xr.DataArray(panel.observed_rates, panel.coords, name="mx").min("population")

    def life_table(
        self,
        level: float | None = None,
        *,
        population: Names = None,
        year: Years = None,
        ages: Sequence[int] | None = None,
    ) -> xr.Dataset:
        """The life table of a quantile surface, or of populations.

        If the data's last group is closed, Tx and ex count years to its end.

        Args:
            level: The quantile surface; by default the median.
            population: In place of a surface, the populations whose tables are wanted.
            year: By default all.
            ages: The first age of each group, as `range(111)` for single ages. By default the table
                has the data's groups.

        Example:
            >>> fit.life_table(level=0.05)["qx"].dims
            ('chain', 'draw', 'year', 'age')
        """
        return life_table(self._chosen(level, population).sel(year=year), ages)

    def life_expectancy(
        self, level: float | None = None, *, population: Names = None, year: Years = None
    ) -> xr.DataArray:
        """`ex` of `life_table` at the first age, over (chain, draw, [population,] year).

        Args:
            level, population, year: As for `life_table`.

        Example:
            >>> bool((fit.life_expectancy(0.05) > fit.life_expectancy(0.5)).all())
            True
        """
        rates, name = self._chosen(level, population).sel(year=year), f"e{self._panel.age[0]}"
        return warned(measures(rates.affordable(), name)[name])

    def measures(
        self,
        names: Names = None,
        *,
        population: Names = None,
        year: Years = None,
        ages: Sequence[int] | None = None,
        from_age: int | None = None,
        extrapolate: bool = False,
    ) -> xr.Dataset:
        """Life expectancy and the measures of lifespan, of the median surface or of populations.

        Args:
            names: The measures that are wanted; by default all.
            population: Without it, the measures are the median surface's. Life expectancy at the
                first age is then also given on the 10% and 5% surfaces, as in `e30_q10` and
                `e30_q05`.
            year: By default all.
            ages: Those of the life expectancies, beside the first; by default 65.
            from_age: The measures are then of those who reach this age.
            extrapolate: Whether to carry the rates past a closed last class. By default life
                expectancy counts the years to its end, and the other measures are undefined.

        Example:
            >>> "e70_q05" in fit.measures()
            True
        """
        rates = self._chosen(None, population).with_ending(
            "closure" if extrapolate else "temporary"
        )
        if population is not None:
            found = measures(rates.sel(year=year), names, ages, from_age)
        elif year is not None and (names, ages, from_age) == (None,) * 3:
            years = rates.sel(year=year).labels
            found = self._latent.of_the_median(rates).sel(years)
        else:
            found = self._latent.of_the_median(rates.sel(year=year), names, ages, from_age)
        return warned(found, is_chosen=names is not None)

    def populations(self, *, year: Years = None, measures: Names = None) -> pd.DataFrame:
        """A row for each population and year, under the data's own labels, with 95% intervals.

        Beside the measures it has the `rank` by life expectancy, the `difference_from_whole` of all
        populations together, the `probability_below_whole`, and the `gap` to best practice.

        Args:
            year: By default all.
            measures: The names of those that are wanted; by default all. Fewer are faster.

        Example:
            >>> len(fit.populations()) == len(panel.populations)
            True
        """
        rates = self._rates.sel(year=year)
        draws = warned(self._latent.standings(rates, measures), is_chosen=measures is not None)
        return standings_table(rates, draws)

    def effects(self, *, year: int | None = None) -> xr.Dataset:
        """The covariates' `rate_ratio`, `rate_ratio_by_age` and `years_of_life`, for each draw.

        A term is a number, whose effect is that of one standard deviation (its `step`), or a
        category, which is compared with the average population.

        Args:
            year: The year of the years of life; by default the last.

        Example:
            >>> fit.effects()["term"].values.tolist()
            ['income']
        """
        if self._terms is None or self._terms.coding is None:
            raise DataError("This fit has no covariates. Give them with bm.Latent(covariates=...).")
        years = self._panel.year.tolist()
        place = years.index(chosen_year(years, year))
        return effects_of(self._posterior, self._panel, self._terms, place)

    def gap(
        self, level: float = 0.05, *, population: Names = None, year: Years = None
    ) -> xr.DataArray:
        """Years of life lost against best practice, over (chain, draw, population, year, age).

        The sum over age is the gap in life expectancy. It is negative where a population leads.

        Args:
            level: The quantile surface that counts as best practice.
            population, year: By default all.

        Example:
            >>> fit.gap().sum("age").dims
            ('chain', 'draw', 'population', 'year')
        """
        rates = self._rates.sel(population=population, year=year).affordable()
        return replace(self._latent.with_gaps(level, rates), names=["gap"]).draws()["gap"]

    def plot(  # type: ignore[override]
        self,
        kind: str | None = None,
        *,
        year: int | None = None,
        age: int | None = None,
        level: float = 0.05,
        ax: Axes = None,
    ) -> Axes:
        """Draws one figure and returns its axes; by default the widest view that the data allow.

        Args:
            kind: "caterpillar" (each population's life expectancy), "effects" (the covariates'
                rate ratios by age), "surface" (a heat map of a quantile surface), "image" or
                "densities" (one year's latent distributions by age), "rates" (one cell's observed
                and shrunken rates) or "cell" (its likelihoods above its latent density, on a pair
                of axes).
            year: By default the last.
            age: By default the group nearest 85.
            level: The quantile that "surface" shows and "rates" marks.
            ax: The axes to draw on.

        Example:
            >>> axes = fit.plot("caterpillar")
        """
        check_level(level)
        return plot_latent(self, self._latent, kind, year, age, level, ax)

    @cached_property
    def _panel(self) -> Panel:
        return self._prepared.panel

    @cached_property
    def _terms(self) -> Terms | None:
        """None for a fit by cell. A fit of format 1 has no shared terms."""
        if not self._is_posterior:
            return None
        shared = SHARED_AGE in self._posterior or SHARED_YEAR in self._posterior
        return Terms.of(self._panel, surface_of(self.trace), self._prepared.terms.coding, shared)

    @cached_property
    def _latent(self) -> LatentRates:
        if self._terms:
            estimate = partial(_hierarchy, self._panel, self._terms, self._entropy())
        else:
            estimate = partial(_by_cell, self.method, self.trace["cells"].to_dataset())
        seed = self._entropy(7) if self._terms else None
        return LatentRates(self._panel, self._cells, self._posterior, estimate, seed)

    @property
    def _rates(self) -> Rates:
        return self._latent.populations

    def _chosen(self, level: float | None, population: Names) -> Rates:
        """The rates of a quantile surface, or of populations."""
        if population is None:
            return self._latent.surface(0.5 if level is None else level)
        if level is not None:
            raise DataError("Give a level for a quantile surface, or a population, but not both.")
        return self._rates.sel(population=population)

    def _expected(self, draws: xr.Dataset) -> Iterator[ExpectedDeaths]:
        """Around each population's surface or, for a fit by cell, its empirical-Bayes rates."""
        cells, shape = self._cells, None
        if self._terms:
            shape = self._terms.surface.noise_shape({str(n): v.values for n, v in draws.items()})
        pairs = zip(cells.observed.items(), self._smooth_rates(draws), strict=True)
        for (index, observations), rates in pairs:
            expected, ages = expected_from_rates(cells, index, rates), self._panel.age
            overdispersion = (
                None
                if shape is None
                else expected[0] / shape[..., np.searchsorted(ages, observations.ages)]
            )
            yield ExpectedDeaths(cells.likelihood, observations, expected, overdispersion)

    def _smooth_rates(self, draws: xr.Dataset) -> Iterator[np.ndarray]:
        """Of each observed schedule, over (chain, draw, age)."""
        p = {str(name): values.values for name, values in draws.items()}
        for index in self._cells.observed:
            population, year = divmod(index, len(self._panel.year))
            if self._terms:
                own = self._terms.log_rates(p, np.array([population]), np.array([year]))
                yield np.exp(own[:, :, 0, 0])
            else:
                yield (
                    self.trace["cells"]
                    .to_dataset()["rates"]
                    .values[None, None, year, :, population]
                )

    def _expectancies(self, ages: Sequence[int]) -> np.ndarray:
        """Of the rates that the residuals are measured from."""
        draws = thinned(self._posterior, replicates_for(len(self._cells.deaths)))
        found = []
        for index, rates in zip(self._cells.observed, self._smooth_rates(draws), strict=True):
            schedule, rates = self._cells.schedules[index], rates.mean(axis=(0, 1))
            rates = np.interp(
                schedule.age, schedule.age[schedule.observed], rates[schedule.observed]
            )
            table = life_table_from_rates(rates, schedule.age, schedule.width, schedule.sex)
            found.append(at_ages(schedule, table["ex"], ages))
        return np.array(found)

    @property
    def _predictive(self) -> Predictive:
        return (
            super()._predictive if self._terms else replace(super()._predictive, prior=_no_priors)
        )

    def _scoring(self) -> Scoring:
        def by_population(report: Report) -> pd.DataFrame:
            assert self._terms is not None
            rng = np.random.default_rng(self._entropy())
            return loo_by_population(
                self._panel, self._terms, self._posterior, self.model, rng, report
            )

        return replace(super()._scoring(), unit="population", by_unit=by_population)

    def _presentation(self) -> Presentation:
        """Its description has only the priors of the parameters that these data have."""
        usual = super()._presentation()
        priors = tuple(row for row in usual.description.priors if row[0] in self._posterior)
        derived = (("centre", "The mean of the log rates"),)
        description = replace(usual.description, priors=priors, derived=derived)
        own = replace(section_of(self, self._latent), figures=report_figures(self, self._latent))
        return replace(usual, description=description, sections=[own])


def _hierarchy(
    panel: Panel,
    terms: Terms,
    seed: list[int],
    draws: Mapping[str, np.ndarray],
    years: np.ndarray,
    block: int,
) -> Distributions:
    return Hierarchy(draws, panel, terms, years, [*seed, block])


def _by_cell(
    method: str, cells: xr.Dataset, draws: Mapping[str, np.ndarray], years: np.ndarray, block: int
) -> Distributions:
    return (GridCells if method == "em" else NormalCells)(draws, cells, years)


def _no_priors(count: int, rng: np.random.Generator) -> xr.Dataset:
    raise DataError("A fit by cell has no priors. Use the method 'nuts'.")
