"""What every estimator returns."""

from __future__ import annotations

import os
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.cells import Cells
from bayesmort.core.expected import ExpectedDeaths
from bayesmort.core.observe import DEATHS
from bayesmort.core.prepared import OwnPrepared, Prepared
from bayesmort.data import MortalityData
from bayesmort.data.cautions import CAUTION, DRAWS_LOOKED_AT, joined, not_human, with_caution
from bayesmort.data.groups import describe_data
from bayesmort.data.incomplete import incomplete_years
from bayesmort.data.questions import LifeTables
from bayesmort.data.selection import match_labels
from bayesmort.demography.lifespans import AgesAtDeath
from bayesmort.errors import DataError, warn_of_data
from bayesmort.fits.adequacy import Adequacy, replicates_for, residual_tests
from bayesmort.fits.adequacy_axes import term_places
from bayesmort.fits.cell_loo import loo_by_cell, refit_without
from bayesmort.fits.description import Description
from bayesmort.fits.expectancy import (
    EVERY_AGE,
    LAST_AGE_THAT_MATTERS,
    expectancy_by_age,
    observed_and_fitted,
)
from bayesmort.fits.file_format import DEFERRED, write_fit
from bayesmort.fits.fitted_model import FittedModel
from bayesmort.fits.plots.residuals import plot_residuals
from bayesmort.fits.report.fit_page import fit_page
from bayesmort.fits.report.tables import readable
from bayesmort.fits.support import cautioned, doubts_of_a_fit, needs_whole_life, not_human_note
from bayesmort.fits.trace import Groups, derived_groups, observed_data, predicted_draws, tree_of
from bayesmort.inference.convergence import r_hat_and_ess
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.settings import MOST_DRAWS, POSTERIOR_METHODS, Settings
from bayesmort.util.checks import whole_number
from bayesmort.util.console import for_console
from bayesmort.util.notebook import card
from bayesmort.util.progress import Report
from bayesmort.util.results_folder import results_folder
from bayesmort.util.safe_output import Content, new_file, write_file
from bayesmort.util.style import Axes
from bayesmort.util.summaries import (
    CAPTION,
    SAMPLE_DIMS,
    excerpt,
    number,
    per_chain,
    printable,
    summarise,
    thinned,
    tidy,
    tidy_draws,
)
from bayesmort.util.versions import installed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The report's figures by caption. Each is a function that draws on a new figure.
type Figures = dict[str, Callable[[Figure], object]]

ADEQUACY = "adequacy"
_RESIDUAL_DRAWS, _ROWS_SHOWN = 100, 20
_METHOD_NAMES = {
    "nuts": "NUTS",
    "laplace": "Laplace's approximation",
    "mle": "maximum likelihood",
    "em": "EM",
    "prior": "drawing from the priors",
}


@dataclass(frozen=True, eq=False, repr=False)
class Fit(LifeTables):
    """A model, its data, and the draws or the estimate.

    Attributes:
        model: The model, with every setting and prior that was used.
        data: The data.
        trace: The ArviZ DataTree. A point estimate has one chain and one draw, or its bootstrap
            replicates as draws.
        diagnostics: The checks and their verdict.
        method: The estimator.
        seed: The seed that repeats the fit.
        notes: What a reader of the results should know.
        versions: The libraries that were installed when the fit was made.
        algorithm: How the estimator was computed, in words.

    Example:
        >>> old = bm.example("denmark").sel(sex="male", year=2010, age=slice(60, None))
        >>> fit = bm.Gompertz().fit(old, seed=1)
        >>> fit.diagnostics.ok
        True
    """

    model: FittedModel
    data: MortalityData
    trace: xr.DataTree
    diagnostics: Diagnostics
    method: str
    seed: int | None = None
    notes: tuple[str, ...] = ()
    versions: dict[str, str] = field(default_factory=lambda: dict(installed()))
    algorithm: str = ""
    # Empty in a fit of format 1, whose derived draws depend on the seed alone.
    _stream: tuple[int, ...] = ()
    # Where `_prepared` is kept. As a field it passes to copies of the fit, and to its forecasts.
    _kept: Prepared | None = None

    def summary(self) -> pd.DataFrame:
        """Each parameter's mean, sd, central 95% interval, R-hat and bulk ESS.

        Example:
            >>> list(fit.summary().index)
            ['a', 'b']
        """
        return self._summary_of(self._reported)

    def _summary_of(self, draws: xr.Dataset) -> pd.DataFrame:
        table = summarise(draws, r_hat_and_ess if self.method == "nuts" else None)
        return table if self.method == "nuts" else table.assign(r_hat=np.nan, ess=np.nan)

    @abstractmethod
    def life_table(self) -> xr.Dataset:
        """mx, qx, ax, lx, dx, Lx, Tx and ex for each draw, at radix 100,000.

        Example:
            >>> round(float(fit.life_table()["ex"].sel(age=65).mean()))
            17
        """

    @abstractmethod
    def measures(self) -> xr.Dataset:
        """Life expectancy and other measures for each draw.

        Example:
            >>> round(float(fit.measures()["e60"].mean()))
            21
        """

    @abstractmethod
    def plot(self) -> Axes:
        """Draws the data and the fit, and returns the Matplotlib axes.

        Example:
            >>> axes = fit.plot()
        """

    @cached_property
    def adequacy(self) -> Adequacy:
        """Whether the model follows the data, where it does not, and the observed life expectancy.

        `diagnostics` says only that the posterior was computed correctly. A forecast has the
        verdict on the fit that it came from.
        """
        if ADEQUACY in self.trace:
            return Adequacy._of_group(self.trace[ADEQUACY].to_dataset())
        if self._is_forecast:
            return Adequacy(advice="See the fit that this forecast came from.")
        if self.method in ("given", "prior"):
            return Adequacy(advice="These numbers were not fitted to deaths.")
        draws = thinned(self._posterior, replicates_for(len(self._cells.deaths)))
        smooth = self._expected(draws) if self._predicts_with_cell_effects else None
        rng = np.random.default_rng(self._entropy(5))
        tested = residual_tests(self._cells, self.data, self._predictions(draws), smooth, rng)
        expectancy = observed_and_fitted(self.data, self._cells, partial(self._expectancies, draws))
        advice = f"Its intervals are too narrow, because they assume that it does. {self._remedy}"
        return replace(tested, life_expectancy=expectancy, advice=advice)

    def residuals(self) -> xr.Dataset:
        """The `observed` and `expected` deaths and the Pearson `residual` in each cell.

        With overdispersion the residuals are scaled by it. A suppressed count is NaN, and its
        residual is the mean over the counts that it may be.

        Example:
            >>> int(fit.residuals()["observed"].sum())
            22526
        """
        mean, residual, inflation = self._residuals
        columns = {"observed": self._cells.known_deaths, "expected": mean}
        columns["residual"] = residual / np.sqrt(inflation)
        terms = self._cells.terms
        return xr.Dataset({n: terms.padded(v.copy()) for n, v in columns.items()}, terms.coords)

    def plot_residuals(
        self, *, year: int | None = None, group: str | None = None, ax: Axes = None
    ) -> Axes:
        """The Pearson residuals: by age, or as a surface if there are several years or many groups.

        On a surface over the years, diagonal stripes are cohorts that the model misses.

        Args:
            year: By default all.
            group: A population or a sex, or both as in "DNK, male". By default all.
            ax: The axes to draw on.

        Example:
            >>> axes = fit.plot_residuals()
        """
        _, residual, inflation = self._residuals
        terms = term_places(self._cells, self.data).assign(residual=residual / np.sqrt(inflation))
        if group is not None:
            terms = terms[match_labels("group", terms["group"], group)]
        if year is not None:
            terms = terms[terms["time"] == chosen_year(sorted(set(terms["time"])), year)]
        return plot_residuals(terms, self.data, ax)

    def posterior_predictive(self, *, seed: int | None = None) -> xr.Dataset:
        """New `deaths` in each cell for each draw, at the data's size.

        Where that would be over 10 million values, the draws are thinned.

        Args:
            seed: The same seed gives the same deaths.

        Example:
            >>> fit.posterior_predictive(seed=1)["deaths"].shape
            (4, 1000, 40)
        """
        self._require_deaths("predictive draws")
        draws = predicted_draws(self._posterior, len(self._cells.deaths))
        return self._replicated(draws, self._generator(seed))

    def prior_predictive(self, draws: int = 1000, *, seed: int | None = None) -> xr.Dataset:
        """Parameters from the priors, and `deaths` in each cell for each draw of them.

        Args:
            draws: How many sets of parameters to draw.
            seed: The same seed gives the same draws.

        Example:
            >>> fit.prior_predictive(100, seed=1)["deaths"].shape
            (1, 100, 40)
        """
        self._require_deaths("predictive draws")
        rng = self._generator(seed)
        prior = self._prior(whole_number("draws", draws, 1, MOST_DRAWS), rng)
        return prior.merge(self._replicated(prior, rng), join="outer", compat="no_conflicts")

    @property
    def max_log_likelihood(self) -> float | pd.Series:
        """The log-likelihood at a point estimate, constants included.

        For a law that was fitted to each year on its own it is a Series, as are `aic` and `bic`.
        """
        return self._at_optimum("log_likelihood")

    @property
    def aic(self) -> float | pd.Series:
        return self._at_optimum("aic")

    @property
    def bic(self) -> float | pd.Series:
        """Its sample size is the number of deaths if multinomial, and otherwise of cells."""
        return self._at_optimum("bic")

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Writes everything to one netCDF file, which `bm.load` opens.

        Args:
            path: The file to write.
            overwrite: Whether to replace a file of that name.

        Example:
            >>> _ = fit.save("men.nc")
            >>> bm.load("men.nc").seed
            1
        """
        write_file(new_file(path, overwrite), partial(write_fit, self._fields))

    def export(
        self,
        folder: str | os.PathLike[str],
        *,
        draws: bool = False,
        overwrite: bool = False,
        excel: bool = False,
    ) -> list[Path]:
        """Writes what `bayesmort fit` writes: the fit, its tables as CSV files, and its report.

        Args:
            folder: It is made if need be. All files are complete before any gets its name.
            draws: Whether to add `draws.csv`, with a row for each draw and each year or group.
            overwrite: Whether to replace earlier results. Other files in the folder stay.
            excel: Whether to mark the CSV files as UTF-8, without which Excel garbles accents.

        Returns:
            The paths of the files.

        Example:
            >>> "report.html" in [path.name for path in fit.export("results")]
            True
        """
        with results_folder(Path(folder), overwrite=overwrite, excel=excel) as results:
            return results.write(self._files(draws, self._page))

    def _files(self, draws: bool, page: Callable[[], bytes]) -> dict[str, Content]:
        tables = self._written_tables()
        if draws:
            tables["draws.csv"] = tidy_draws(self._exported_draws(), self._reported)
        return {
            "fit.nc": partial(write_fit, self._fields),
            **tables,
            "report.html": lambda path: path.write_bytes(page()),
        }

    def _page(self) -> bytes:
        return fit_page(self).encode()

    def report(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Writes the report, one HTML page that needs no other files.

        Args:
            path: The file to write.
            overwrite: Whether to replace a file of that name.

        Example:
            >>> _ = fit.report("men.html")
        """
        write_file(new_file(path, overwrite), self._page())

    def __repr__(self) -> str:
        verdicts = (line for line in self._verdicts() if not line.startswith(" "))
        return for_console(f"<{type(self).__name__}: {self._title()}. {' '.join(verdicts)}>")

    def __str__(self) -> str:
        parts = [self._title(), "\n".join(self._verdicts())]
        for table in self._printed_tables():
            lines = [printable(table).to_string(float_format=number), table.attrs.get(CAPTION)]
            parts.append("\n".join(filter(None, lines)))
        return for_console("\n\n".join(filter(None, [*parts, "\n".join(self._all_notes())])))

    def _repr_html_(self) -> str:
        verdicts = {
            f"{self._checked_step}: {self.diagnostics}": self.diagnostics.ok,
            f"Adequacy: {self.adequacy}": self.adequacy.ok is not False,
        }
        failed, passed = ([text for text, ok in verdicts.items() if ok == kind] for kind in (0, 1))
        meanings = self._description().meanings
        tables = [(readable(t, meanings), t.attrs.get(CAPTION, "")) for t in self._printed_tables()]
        notes = "\n".join(self._all_notes())
        return card(self._title(), failed, *passed, notes, *chain.from_iterable(tables))

    def _entropy(self, *labels: int) -> list[int]:
        """The seed of draws that are derived from the fit."""
        return [self.seed or 0, *self._stream, *labels]

    def _generator(self, seed: int | None, *labels: int) -> np.random.Generator:
        """For a user's own seed. Fits of different data get independent numbers from it."""
        if seed is None:
            return np.random.default_rng()
        return np.random.default_rng([whole_number("seed", seed, 0), *self._stream, *labels])

    @property
    def _checked_step(self) -> str:
        """What `diagnostics` is about."""
        return {"nuts": "Sampling", "laplace": "Approximation"}.get(self.method, "Computation")

    @property
    def _is_posterior(self) -> bool:
        return self.method in POSTERIOR_METHODS

    def _verdicts(self) -> list[str]:
        """The lines of both."""
        return f"{self._checked_step}: {self.diagnostics}\nAdequacy: {self.adequacy}".splitlines()

    # What to do about a model that does not follow its data.
    _remedy: ClassVar[str] = "Give the model a term for what it misses, or try bm.Flexible."

    @abstractmethod
    def _expectancies(self, draws: xr.Dataset, ages: Sequence[int]) -> np.ndarray:
        """The mean life expectancy over (observed schedule, age), from these draws or from all."""

    @property
    def _posterior(self) -> xr.Dataset:
        return self.trace["posterior"].to_dataset()

    @property
    def _reported(self) -> xr.Dataset:
        """The variables that a summary lists."""
        return self._posterior.drop_vars(self.model._auxiliary(), errors="ignore")

    @property
    def _prepared(self) -> OwnPrepared:
        """The estimator's own. A loaded fit prepares its data when they are first needed."""
        if self._kept is None or self._kept.data is not self.data:
            object.__setattr__(self, "_kept", self.model._prepare(self.data))
        return self._kept

    @cached_property
    def _cells(self) -> Cells:
        return self._prepared.cells

    @abstractmethod
    def _expected(self, draws: xr.Dataset) -> Iterator[ExpectedDeaths]:
        """What these draws of the posterior's variables expect in each observed schedule."""

    # Whether `_predictions` follow each cell's own effect, which `_expected` takes as noise.
    _predicts_with_cell_effects: ClassVar[bool] = False

    def _predictions(self, draws: xr.Dataset) -> Iterator[ExpectedDeaths]:
        """What the tests of adequacy simulate deaths from."""
        return self._expected(draws)

    def _prior(self, count: int, rng: np.random.Generator) -> xr.Dataset:
        return self.model._prior(self._prepared, (1, count), rng)

    @cached_property
    def _first_age(self) -> int:
        return min(int(schedule.trimmed().age[0]) for schedule in self.data.schedules())

    @property
    def _is_forecast(self) -> bool:
        return is_forecast(self.data, self.trace)

    @property
    def _has_overdispersion(self) -> bool:
        return "overdispersion" in self._posterior

    def _likelihood_in_words(self) -> str:
        return (
            self._cells.likelihood.description + ", with overdispersion" * self._has_overdispersion
        )

    def _require_deaths(self, wanted: str) -> None:
        if self._is_forecast:
            raise DataError(f"A forecast has no {wanted}; the fit that it came from has.")
        if self.method == "given":
            raise DataError(f"Given parameters come with no deaths, and so have no {wanted}.")

    @cached_property
    def _residuals(self) -> np.ndarray:
        """Rows of each term's mean, its plain Pearson residual, and its variance's inflation."""
        self._require_deaths("residuals")
        parts = self._expected(per_chain(self._posterior, _RESIDUAL_DRAWS))
        return np.hstack([np.broadcast_arrays(*one.residuals(), one.inflation()) for one in parts])

    def _dispersion(self, parameters: float) -> xr.DataArray:
        """Pearson's statistic over its degrees of freedom, for each schedule."""
        dims, squares = self._cells.terms.padded(self._residuals[1] ** 2)
        count = np.isfinite(squares).sum(axis=-1)
        ratio = np.nansum(squares, axis=-1) / np.maximum(count - parameters, 1)
        coords = {dim: self._cells.terms.coords[dim] for dim in dims[:-1]}
        return xr.DataArray(np.where(count > 0, ratio, np.nan), coords, dims[:-1])

    def _dispersion_note(self, dispersion: np.ndarray) -> str:
        low, high = f"{np.nanmin(dispersion):,.1f}", f"{np.nanmax(dispersion):,.1f}"
        return (
            f"Dispersion {low if low == high else f'{low} to {high}'}: the variance of the deaths "
            "around the fit, as a multiple of what chance alone gives."
        )

    def _replicated(self, draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        counts = [one.replicate(rng) for one in self._expected(draws)]
        pairs = zip(self._cells.observed.values(), counts, strict=True)
        layout = self._cells.layout(
            [observations.replicated_ages[: part.shape[-1]] for observations, part in pairs]
        )
        dims, values = layout.padded(np.concatenate(counts, axis=-1))
        samples = {dim: draws[dim].values for dim in SAMPLE_DIMS}
        return xr.Dataset({DEATHS: ((*SAMPLE_DIMS, *dims), values)}, samples | layout.coords)

    def _at_optimum(self, name: str) -> float | pd.Series:
        if "optimum" not in self.trace:
            raise DataError(
                "Only a point estimate by maximum likelihood has a maximum, an AIC and a BIC. "
                "Fit with method='mle', or compare posteriors with bm.compare."
            )
        value = self.trace["optimum"].to_dataset()[name]
        return value.to_series() if value.ndim else float(value)

    def _finished(self) -> Self:
        """An estimator's fit with its notes, and with every group that ArviZ asks for."""
        groups = {"observed_data": observed_data(self._cells)} | self._statistics()
        names = ["log_likelihood", "posterior_predictive"]
        if self._is_posterior:
            if log_prior := self.model._log_prior(self._posterior):
                groups["log_prior"] = log_prior
            names += [] if self.model._is_defined_by_rates else ["prior"]
        fit = self._with_groups(groups, names)
        doubts = doubts_of_a_fit(self.data) if self.method not in ("given", "prior") else []
        notes = (*doubts, *self.notes, *self._cells.notes(), *self._result_notes(groups))
        return replace(fit, notes=notes)

    # The derived groups that a file holds however large they are, for readers without bayesmort.
    _always_saved: ClassVar[tuple[str, ...]] = ("log_likelihood",)

    def _with_groups(self, groups: Groups, derived: Sequence[str]) -> Self:
        """With these groups added, and the named ones of `derived_groups`."""
        made, large = derived_groups(derived, self)
        unsaved = [name for name in large if name not in self._always_saved]
        own = {name: node.to_dataset() for name, node in self.trace.children.items()}
        trace = tree_of(own | groups | made)
        if unsaved:
            trace.attrs[DEFERRED] = " ".join(unsaved)
        return replace(self, trace=trace)

    def _statistics(self) -> Groups:
        """Any groups that describe how well the model fits."""
        return {}

    def _result_notes(self, statistics: Groups) -> list[str]:
        """What a reader should know of the results, beyond what the estimator noted."""
        return []

    @property
    def _fields(self) -> dict[str, Any]:
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    def _title(self) -> str:
        if self.method == "given":
            return f"{self.model!r} at given parameters"
        method = _METHOD_NAMES.get(self.method, self.method)
        return f"{self.model!r} on {describe_data(self.data)}, by {method}"

    def _all_notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self._own_notes(), *self.data.notes]))

    def _own_notes(self) -> list[str]:
        warning = [not_human_note(self._not_human)] if self._not_human else []
        return [*warning, *self.notes, *self._undefined_notes()]

    def _undefined_notes(self) -> list[str]:
        """Why any of the measures that are shown have no value."""
        return []

    @property
    @abstractmethod
    def _places(self) -> dict[str, list[Any]]:
        """The labels of each dimension that tells its schedules apart."""

    @abstractmethod
    def _lifespans(self, place: Mapping[str, Any]) -> AgesAtDeath:
        """Of the schedule with these labels, with the chains laid end to end."""

    def _years_lived(self) -> xr.Dataset:
        """Life expectancy as `years`, or its part within the data if they have no open class."""
        return self._over_lifespans(lambda table: {"years": np.nansum(table.person_years, axis=-1)})

    def _exported_draws(self) -> xr.Dataset:
        return self.measures()

    @property
    def _data_caution(self) -> str:
        """A few words to stand beside every life expectancy, if the data cannot support it."""
        return ""

    @property
    def _caution(self) -> str:
        """The same, and which life expectancies are not human."""
        return joined(self._data_caution, self._not_human)

    @cached_property
    def _typical_expectancy(self) -> xr.Dataset:
        """`ex` of every schedule at every age where it has one, for a few draws."""
        groups = {name: node.to_dataset() for name, node in self.trace.children.items()}
        groups["posterior"] = per_chain(self._posterior, DRAWS_LOOKED_AT)
        few = replace(self, trace=tree_of(groups))
        return few._over_lifespans(expectancy_by_age, EVERY_AGE)

    @cached_property
    def _not_human(self) -> str:
        """Later ages are marked only in the life table, as they hardly move any other result."""
        if self.method == "prior":
            return ""
        return not_human(self._typical_expectancy.sel(age=slice(LAST_AGE_THAT_MATTERS)))

    def _with_caution(self, table: xr.Dataset) -> xr.Dataset:
        """Of a life table of all schedules, whose columns may not be computed yet."""
        typical = self._typical_expectancy
        return with_caution(table, typical.sel(age=np.intersect1d(EVERY_AGE, table["age"])))

    def _answer(self, values: xr.DataArray, last_age: int) -> xr.DataArray:
        found = super()._answer(values, last_age)
        needs_it = self._not_human and needs_whole_life(found.name)
        return found.assign_attrs({CAUTION: self._caution}) if needs_it else found

    def _warn_of_doubts(self) -> None:
        for doubt in incomplete_years(self.data._keys, self.data._cells, self.data.time_name):
            warn_of_data(doubt)
        self._warn_if_not_human()

    def _warn_if_not_human(self) -> None:
        if self._not_human:
            warn_of_data(not_human_note(self._not_human))

    def _printed_tables(self) -> list[pd.DataFrame]:
        return [cautioned(table, self._data_caution) for table in self._shown_tables()]

    def _written_tables(self) -> dict[str, pd.DataFrame]:
        tables = self._output_tables()
        return {name: cautioned(one, self._data_caution) for name, one in tables.items()}

    def _shown_tables(self) -> list[pd.DataFrame]:
        """The few rows that a terminal or a notebook shows."""
        table = self.summary()
        return [excerpt(table.head(_ROWS_SHOWN), len(table), "summary.csv")]

    def _output_tables(self) -> dict[str, pd.DataFrame]:
        """The tables that the command line writes, by file name."""
        return {
            "summary.csv": self.summary().reset_index(),
            "measures.csv": tidy(self._main_measures()),
            "life_table.csv": self._tidy_life_table(),
        }

    def _tidy_life_table(self) -> pd.DataFrame:
        return tidy(self.life_table())

    def _main_measures(self) -> xr.Dataset:
        """The measures that the report puts into words."""
        return self.measures()

    def _description(self) -> Description:
        return self.model._describe()

    def _findings(self) -> list[str]:
        """Sentences for the top of the report, beyond those on `_main_measures`."""
        return []

    # What `bm.compare` leaves out by default when all the fits agree on it.
    _loo_unit: ClassVar[str] = "cell"

    def _loo_by_unit(self, report: Report) -> pd.DataFrame:
        """A table as `psis` gives it, by `_loo_unit` and with any repairs made."""
        return self._loo_by_cell(report)

    def _loo_by_cell(self, report: Report) -> pd.DataFrame:
        """The same, with a row for each term of the likelihood."""
        self._require_deaths("score in a comparison")
        return loo_by_cell(self, report)

    def _log_likelihoods(self) -> Iterator[np.ndarray]:
        """The terms of one observed schedule after another, over (chain, draw, term)."""
        return (one.log_likelihood() for one in self._expected(self._posterior))

    def _draws_without(self, terms: np.ndarray, settings: Settings) -> xr.Dataset | None:
        return refit_without(self, terms, settings)

    def _refitted(self, data: MortalityData, settings: Settings) -> Fit:
        return self.model._fit(data, "nuts", settings)

    def _error_sum(self) -> float | None:
        """A distance from the data that comparisons list, for the fits that have one."""
        return None

    def _figures(self) -> Figures:
        if self._is_forecast or self.method == "given":
            return {}
        caption = "Residuals. Under a model that holds they form no pattern, and 95% lie within ±2."
        return {caption: lambda figure: self.plot_residuals(ax=figure.subplots())}


def is_forecast(data: MortalityData, trace: xr.DataTree) -> bool:
    """A forecast keeps the data of its fit, and has only later years."""
    posterior, time = trace["posterior"].to_dataset(), data.time_name
    known = bool(data.years) and time in posterior.coords and "sample_stats" not in trace
    return known and bool(posterior[time].values.min() > data.years[-1])


def chosen_year[Year](years: Sequence[Year], year: Year | None) -> Year:
    """The year that is asked for, or else the last."""
    if year is not None and year not in years:
        raise DataError(f"The fit has no {year}; it covers {years[0]}-{years[-1]}.")
    return years[-1] if year is None else year
