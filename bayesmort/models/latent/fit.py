"""The fit of a latent distribution of mortality to several populations."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.cells import expected_from_rates
from bayesmort.core.expected import ExpectedDeaths
from bayesmort.data.cautions import with_caution
from bayesmort.data.questions import Compute, expectancy_ages, explained
from bayesmort.data.rates.ungrouping import Ungrouping
from bayesmort.data.selection import match_labels, match_numbers, runs
from bayesmort.demography.life_table import life_table_from_rates
from bayesmort.demography.lifespans import AgesAtDeath
from bayesmort.demography.measures import RETIREMENT_AGE
from bayesmort.errors import DataError
from bayesmort.fits.curve_tables import checked_ages
from bayesmort.fits.description import Description
from bayesmort.fits.expectancy import at_ages
from bayesmort.fits.fit import Figures, Fit, chosen_year
from bayesmort.fits.support import cautioned, flagged, needs_whole_life
from bayesmort.models.latent import years_of_life
from bayesmort.models.latent.distributions import Distributions, GridCells, Hierarchy, NormalCells
from bayesmort.models.latent.effects import effects_of
from bayesmort.models.latent.panel import Panel
from bayesmort.models.latent.plots import plot_latent, report_figures
from bayesmort.models.latent.standings import of_the_whole, standings, standings_table
from bayesmort.models.latent.tables import findings, loo_table, output_tables, shown_tables
from bayesmort.models.latent.terms import SHARED_AGE, SHARED_YEAR, Terms
from bayesmort.models.latent.trace import surface_of
from bayesmort.util.progress import Report
from bayesmort.util.style import Axes
from bayesmort.util.summaries import SAMPLE_DIMS, flat_draws, per_chain
from bayesmort.util.threads import filled_by_blocks

# All draws of all rates of a full panel would take gigabytes, so such results are thinned.
_MOST_VALUES = 25_000_000
_FEWEST_DRAWS = 100
_BLOCK_VALUES = 500_000
# Measures take time for each rate, but no memory.
_WEIGHT_OF_MEASURES = 0.2

# One, several, or None for all.
type Names = str | Sequence[str] | None
type Years = int | Sequence[int] | slice | None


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

    _loo_unit: ClassVar[str] = "population"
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
        return self._summary_of(self._posterior[scalars])

    def distribution(self, *, year: Years = None) -> xr.Dataset:
        """The `centre` and `spread` of the true log rates, over (chain, draw, year, age).

        Args:
            year: By default all.

        Example:
            >>> list(fit.distribution())
            ['centre', 'spread']
        """
        return self._gather(
            lambda estimate: dict(zip(("centre", "spread"), estimate.moments(), strict=True)), year
        )

    def quantile(self, level: float, *, year: Years = None) -> xr.DataArray:
        """The rate that this share of true rates lie below, over (chain, draw, year, age).

        Args:
            level: The share, between 0 and 1.
            year: By default all.

        Example:
            >>> bool((fit.quantile(0.05) < fit.quantile(0.5)).all())
            True
        """
        _check_level(level)
        return self._gather(lambda e: {"mx": np.exp(e.log_quantile(level))}, year)["mx"]

    def rates(self, *, population: Names = None, year: Years = None) -> xr.DataArray:
        """Shrunken rates over (chain, draw, population, year, age), missing cells included.

        Args:
            population, year: By default all.

        Example:
            >>> fit.rates().sizes["population"]
            12
        """
        chosen = self._populations(population)
        return self._gather(lambda e: {"mx": e.rates(chosen)}, year, chosen)["mx"]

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
        (rates, chosen), single = self._source(level, population), self._single_ages
        if ages is None:
            return self._gather(
                lambda e: years_of_life.life_table(rates(e), self._panel), year, chosen, weight=4
            )
        if (starts := checked_ages(ages, single.ages[0]))[-1] > single.ages[-1]:
            raise DataError(f"The last age group of this table can start at {single.ages[-1]}.")

        def compute(estimate: Distributions) -> dict[str, np.ndarray]:
            true = rates(estimate)
            smooth = true if chosen is None else estimate.smooth_rates(chosen)
            return years_of_life.regrouped_life_table(smooth, true, single, starts)

        return self._gather(compute, year, chosen, weight=4, ages=np.array(starts))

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
        rates, chosen = self._source(level, population)
        name = f"e{self._panel.age[0]}"
        return self._gather(
            lambda e: {name: years_of_life.life_expectancy(rates(e), self._panel)}, year, chosen
        )[name]

    def measures(
        self,
        *,
        population: Names = None,
        year: Years = None,
        ages: Sequence[int] | None = None,
        from_age: int | None = None,
    ) -> xr.Dataset:
        """Life expectancy and the measures of lifespan, of the median surface or of populations.

        Args:
            population: Without it, the measures are the median surface's. Life expectancy at the
                first age is then also given on the 10% and 5% surfaces, as in `e30_q10` and
                `e30_q05`.
            year: By default all.
            ages: Those of the life expectancies, beside the first; by default 65.
            from_age: The measures are then of those who reach this age.

        Example:
            >>> "e70_q05" in fit.measures()
            True
        """
        if population is None and ages is None and from_age is None:
            return self._measures.isel({self._panel.time_name: self._years(year)}).copy(deep=True)
        return self._measures_of(population, year, ages, from_age)

    def populations(self, *, year: Years = None) -> pd.DataFrame:
        """A row for each population and year, under the data's own labels, with 95% intervals.

        Beside the measures it has the `rank` by life expectancy, the `difference_from_whole` of all
        populations together, the `probability_below_whole`, and the `gap` to best practice.

        Args:
            year: By default all.

        Example:
            >>> len(fit.populations()) == len(panel.populations)
            True
        """
        draws = self._standings if year is None else self._standings_in(year)
        return cautioned(standings_table(draws, self._panel), self._data_caution)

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

    def rank(self, *, year: Years = None, by_age: bool = False) -> xr.DataArray:
        """Each population's rank by life expectancy, or by its rate at each age; 1 is best.

        Args:
            year: By default all.
            by_age: Whether to rank the rates at each age.

        Example:
            >>> int(fit.rank().min())
            1
        """
        everyone = self._populations(None)

        def compute(estimate: Distributions) -> dict[str, np.ndarray]:
            rates = estimate.rates(everyone)
            worse = rates if by_age else -years_of_life.life_expectancy(rates, self._panel)
            return {"rank": years_of_life.ranks(worse, axis=1)}

        return self._gather(compute, year, everyone)["rank"]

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
        _check_level(level)
        chosen = self._populations(population)
        return self._gather(partial(self._gaps, level, chosen), year, chosen)["gap"]

    def _gaps(
        self, level: float, chosen: np.ndarray, estimate: Distributions
    ) -> dict[str, np.ndarray]:
        best = np.exp(estimate.log_quantile(level))[:, None]
        return {"gap": years_of_life.gap_by_age(estimate.rates(chosen), best, self._panel)}

    def plot(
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
        _check_level(level)
        return plot_latent(self, kind, year, age, level, ax)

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
    def _single_ages(self) -> Ungrouping:
        panel = self._panel
        rate = panel.deaths[..., -1].sum() / max(panel.exposure[..., -1].sum(), 1e-300)
        return Ungrouping(panel.age, panel.width, panel.sex, rate)

    @cached_property
    def _standings(self) -> xr.Dataset:
        return self._standings_in(None)

    def _standings_in(self, year: Years) -> xr.Dataset:
        if year is not None and len(self._years(year)) == len(self._panel.year):
            return self._standings
        compute = partial(
            standings, panel=self._panel, single=self._single_ages, ages=self._measured_ages(None)
        )
        return self._gather(compute, year, self._populations(None), weight=_WEIGHT_OF_MEASURES)

    def _measured_ages(self, ages: Sequence[int] | None, from_age: int | None = None) -> list[int]:
        starts = self._panel.age.tolist()
        first = starts[0] if from_age is None else from_age
        wanted = expectancy_ages(first, [age for age in [RETIREMENT_AGE] if age in starts], ages)
        if any(age not in starts for age in wanted):
            raise DataError(
                f"Measures are given where an age group starts: {runs(starts)}. For life "
                "expectancy at other ages, use life_table(ages=...)."
            )
        return list(map(int, wanted))

    @cached_property
    def _measures(self) -> xr.Dataset:
        return self._measures_of(None, None, None, None)

    @cached_property
    def _measures_of_the_whole(self) -> xr.Dataset:
        """Of all populations together, each weighted by its exposure."""
        compute = partial(
            of_the_whole,
            panel=self._panel,
            single=self._single_ages,
            ages=self._measured_ages(None),
        )
        return self._gather(compute, None, weight=len(self._panel.populations))

    def _measures_of(
        self, population: Names, year: Years, ages: Sequence[int] | None, from_age: int | None
    ) -> xr.Dataset:
        (rates, chosen), starts = (
            self._source(None, population),
            self._measured_ages(ages, from_age),
        )
        first, panel = f"e{starts[0]}", self._panel

        def compute(estimate: Distributions) -> dict[str, np.ndarray]:
            true = rates(estimate)
            smooth = true if chosen is None else estimate.smooth_rates(chosen)
            found = years_of_life.measures(smooth, true, self._single_ages, starts, from_age)
            best = {first: found[first]}
            for level in (0.10, 0.05) if chosen is None and starts[0] == panel.age[0] else ():
                surface = np.exp(estimate.log_quantile(level))
                best[f"{first}_q{100 * level:02.0f}"] = years_of_life.life_expectancy(
                    surface, panel
                )
            return best | found

        weight = 3 if chosen is None else _WEIGHT_OF_MEASURES
        return explained(self._gather(compute, year, chosen, weight=weight))

    def _over_lifespans(self, compute: Compute, ages: np.ndarray | None = None) -> xr.Dataset:
        """Of the populations, and not of a surface."""
        everyone = self._populations(None)
        return self._gather(lambda e: compute(self._steps(e, everyone)), None, everyone, ages=ages)

    def _years_lived(self) -> xr.Dataset:
        """At the smooth rates, since the others have random numbers of their own."""
        everyone = self._populations(None)

        def compute(estimate: Distributions) -> dict[str, np.ndarray]:
            rates = estimate.smooth_rates(everyone)
            return {"years": years_of_life.life_expectancy(rates, self._panel)}

        return self._gather(compute, None, everyone)

    def _steps(self, estimate: Distributions, chosen: np.ndarray) -> AgesAtDeath:
        rates = estimate.smooth_rates(chosen), estimate.rates(chosen)
        return years_of_life.lifespans(*rates, self._single_ages)

    def _lifespans(self, place: Mapping[str, Any]) -> AgesAtDeath:
        chosen, panel = self._populations(place["population"]), self._panel
        drawn = self._gather(
            lambda e: {"smooth": e.smooth_rates(chosen), "true": e.rates(chosen)},
            place.get(panel.time_name),
            chosen,
        )
        smooth, true = (draws.values.reshape(-1, len(panel.age)) for draws in drawn.values())
        with np.errstate(all="ignore"):
            return years_of_life.lifespans(smooth, true, self._single_ages)

    @property
    def _places(self) -> dict[str, list[Any]]:
        panel = self._panel
        years = {panel.time_name: panel.year.tolist()} if len(panel.year) > 1 else {}
        return {"population": list(panel.populations)} | years

    def _exported_draws(self) -> xr.Dataset:
        return self._standings

    def _loo_by_unit(self, report: Report) -> pd.DataFrame:
        return loo_table(self, report)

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

    def _expectancies(self, draws: xr.Dataset, ages: Sequence[int]) -> np.ndarray:
        """Of the rates that the residuals are measured from."""
        found = []
        for index, rates in zip(self._cells.observed, self._smooth_rates(draws), strict=True):
            schedule, rates = self._cells.schedules[index], rates.mean(axis=(0, 1))
            rates = np.interp(
                schedule.age, schedule.age[schedule.observed], rates[schedule.observed]
            )
            table = life_table_from_rates(rates, schedule.age, schedule.width, schedule.sex)
            found.append(at_ages(schedule, table["ex"], ages))
        return np.array(found)

    def _prior(self, count: int, rng: np.random.Generator) -> xr.Dataset:
        if not self._is_posterior:
            raise DataError("A fit by cell has no priors. Use the method 'nuts'.")
        return super()._prior(count, rng)

    def _populations(self, wanted: Names) -> np.ndarray:
        names = pd.Series(self._panel.populations)
        if wanted is None:
            return np.arange(len(names))
        return np.flatnonzero(match_labels("population", names, wanted))

    def _years(self, wanted: Years) -> np.ndarray:
        if wanted is None:
            return np.arange(len(self._panel.year))
        return np.flatnonzero(match_numbers(self._panel.time_name, self._panel.year, wanted))

    def _source(
        self, level: float | None, population: Names
    ) -> tuple[Callable[[Distributions], np.ndarray], np.ndarray | None]:
        """How to get the rates of a quantile surface or of populations, and which these are."""
        if population is None:
            share = 0.5 if level is None else level
            _check_level(share)
            return lambda estimate: np.exp(estimate.log_quantile(share)), None
        if level is not None:
            raise DataError("Give a level for a quantile surface, or a population, but not both.")
        chosen = self._populations(population)
        return lambda estimate: estimate.rates(chosen), chosen

    def _estimate(
        self, draws: Mapping[str, np.ndarray], years: np.ndarray, block: int
    ) -> Distributions:
        if self._terms:
            return Hierarchy(draws, self._panel, self._terms, years, self._entropy(block))
        kind = GridCells if self.method == "em" else NormalCells
        return kind(draws, self.trace["cells"].to_dataset(), years)

    def _density(self, year: int, log_rate: np.ndarray) -> np.ndarray:
        """The posterior mean density in one year, at log rates over (age, point)."""
        posterior = per_chain(self._posterior, 50)
        estimate = self._estimate(flat_draws(posterior), self._years(year), 0)
        return estimate.density(log_rate).mean(0)[0]

    def _gather(
        self,
        compute: Callable[[Distributions], Mapping[str, np.ndarray]],
        year: Years,
        populations: np.ndarray | None = None,
        *,
        weight: float = 1,
        ages: np.ndarray | None = None,
    ) -> xr.Dataset:
        """Labels what `compute` gives over (draw, [population,] year[, age]), a block at a time."""
        panel, years, posterior = self._panel, self._years(year), self._posterior
        coords = {panel.time_name: panel.year[years], "age": panel.age if ages is None else ages}
        if populations is not None:
            coords = {"population": panel.coords["population"][populations]} | coords
        cost = int(np.prod([len(labels) for labels in coords.values()]))
        chains, step = posterior.sizes["chain"], 1
        most = max(_MOST_VALUES // (cost * weight), 2 * _FEWEST_DRAWS)
        while chains * posterior.sizes["draw"] > step * most:
            step *= 2  # Powers of two nest, so that thinned results can still be combined.
        posterior = posterior.thin(draw=step)
        draws, total = flat_draws(posterior), chains * posterior.sizes["draw"]

        # The blocks do not depend on the selection, and so neither do the random numbers.
        size = min(max(_BLOCK_VALUES // panel.deaths.size, 25), 250)

        def of_block(first: int) -> Mapping[str, np.ndarray]:
            block = {name: values[first : first + size] for name, values in draws.items()}
            with np.errstate(invalid="ignore", divide="ignore"):  # Cells may be NaN or zero.
                return compute(self._estimate(block, years, first))

        results = filled_by_blocks(of_block, total, size)
        coords = {dim: posterior[dim].values for dim in SAMPLE_DIMS} | coords
        dims = list(coords)[: 1 + max(values.ndim for values in results.values())]
        found = xr.Dataset(
            {name: (dims, x.reshape(chains, -1, *x.shape[1:])) for name, x in results.items()},
            {dim: coords[dim] for dim in dims},
        )
        has_lives = any(map(needs_whole_life, results))
        return with_caution(flagged(found, self._data_caution)) if has_lives else found

    @property
    def _data_caution(self) -> str:
        end = self._panel.age[-1] + self._panel.width[-1]
        if np.isinf(end) and self._panel.at_risk is not None:
            return f"the rate of the class {self._panel.age[-1]}+ is extrapolated"
        return f"only the years lived before age {end:.0f}" if np.isfinite(end) else ""

    def _shown_tables(self) -> list[pd.DataFrame]:
        return shown_tables(self)

    def _main_measures(self) -> xr.Dataset:
        return xr.Dataset()  # They belong to no one population, so `_findings` words them.

    def _description(self) -> Description:
        """With only the priors of the parameters that these data have."""
        whole = super()._description()
        priors = tuple(row for row in whole.priors if row[0] in self._posterior)
        return replace(whole, priors=priors, derived=(("centre", "The mean of the log rates"),))

    def _findings(self) -> list[str]:
        return findings(self)

    def _output_tables(self) -> dict[str, pd.DataFrame]:
        return output_tables(self)

    def _figures(self) -> Figures:
        return report_figures(self) | super()._figures()


def _check_level(level: object) -> None:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise DataError(f"level must be a number between 0 and 1, such as 0.05, not {level!r}.")
