"""`Additive`, and what it shares with the named models that are sums of terms."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from math import prod
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.cells import cells_of
from bayesmort.core.covariates import Covariates
from bayesmort.core.likelihoods import require_separable, separable_likelihood
from bayesmort.core.priors import Prior, cut_to
from bayesmort.data import MortalityData
from bayesmort.data.periods import Periods
from bayesmort.data.schedule import Schedule
from bayesmort.data.selection import check_order, labels_in_order
from bayesmort.data.shocks import KNOWN_SHOCKS, checked_shock_years, shock_sizes
from bayesmort.data.surface import Surface
from bayesmort.errors import DataError, unknown_choice
from bayesmort.fits.description import Description
from bayesmort.fits.estimate import Estimate
from bayesmort.fits.model import Model
from bayesmort.fits.trace import Dimensions, log_priors
from bayesmort.inference.gaussian.counts import CELL_SD
from bayesmort.inference.sampling import Posterior
from bayesmort.inference.settings import Job
from bayesmort.models.additive import defaults, formula
from bayesmort.models.additive.effects import (
    Effect,
    PlacedEffect,
    Size,
    Terms,
    check_size,
    log_normal,
    placed,
)
from bayesmort.models.additive.factors import Indicators
from bayesmort.models.additive.fit import AdditiveFit
from bayesmort.models.additive.formula import INTERCEPT, ORDER, SHOCK, names_of, term_name
from bayesmort.models.additive.future import prior_draws
from bayesmort.models.additive.grid import AGE, AXES, COHORT, POPULATION, SEX, YEAR, TableGrid
from bayesmort.models.additive.populations import Pairs
from bayesmort.models.additive.posterior import additive_posterior, cheapest_blocks
from bayesmort.models.additive.prepared import PreparedTerms, count_arrays, is_detailed, on_one_grid
from bayesmort.models.additive.schedules import law_effects, standard_effects
from bayesmort.models.flexible.standard import Standard
from bayesmort.models.law.model import Law
from bayesmort.util.checks import require_switch
from bayesmort.util.frozen import FrozenDict

if TYPE_CHECKING:
    import pymc as pm

_CELL_NOISE = log_normal(0.015)
# Of all draws of the effects, which then take 4 GB.
_MOST_VALUES = 1e9


@dataclass(frozen=True, kw_only=True, repr=False)
class SumOfTerms(Model[AdditiveFit]):
    """A subclass says which terms it has. A fit's model holds all their effects and priors."""

    _spans: ClassVar[tuple[str, ...]] = ("year",)
    _joins_sexes: ClassVar[bool] = True
    _has_useful_modes: ClassVar[bool] = False
    _is_defined_by_rates: ClassVar[bool] = False
    _density_source: ClassVar[str] = "computed by bayesmort"
    # With fewer, the worst of thousands of R-hats often fails by chance alone.
    _usual_draws: ClassVar[int] = 600
    # The first age that the model is meant for.
    _first_age: ClassVar[int] = 0
    _fit_class = AdditiveFit

    terms: Terms = None  # type: ignore[assignment]
    priors: Mapping[str, Size] = None  # type: ignore[assignment]
    likelihood: str | None = None
    overdispersion: bool = False
    shocks: bool = False
    known_shocks: Collection[int] = KNOWN_SHOCKS

    def __post_init__(self) -> None:
        require_separable(self.likelihood)
        require_switch("overdispersion", self.overdispersion)
        require_switch("shocks", self.shocks)
        object.__setattr__(self, "known_shocks", checked_shock_years(self.known_shocks))
        if not self.shocks and self.known_shocks not in (KNOWN_SHOCKS, ()):
            raise DataError("known_shocks go with shocks=True. Add that, or drop them.")
        object.__setattr__(self, "terms", _checked_terms(self.terms))
        object.__setattr__(self, "priors", _checked_priors(self.priors))

    def build(self, data: MortalityData) -> pm.Model:
        """The model as an ordinary `pm.Model`. Its `mx` leaves out the noise of single cells.

        Args:
            data: The deaths, in the same age groups throughout.

        Example:
            >>> old = bm.example("denmark").sel(sex="male", age=slice(80, None))
            >>> "cohort_effect" in bm.Additive("age + cohort").build(old).named_vars
            True
        """
        from bayesmort.models.additive.pymc import build_terms

        model = self._resolved(data)
        return build_terms(model._prepare(model._selected(data)[0]))

    def _own_terms(self, grid: TableGrid, counts: np.ndarray, like: list[Schedule]) -> Terms:
        """`counts` are deaths and person-years over the grid. `like` has a schedule of each sex."""
        raise NotImplementedError

    def _selected(self, data: MortalityData) -> tuple[MortalityData, list[str]]:
        return on_one_grid(data)

    def _resolved(self, data: MortalityData, method: str = "nuts") -> Self:
        data = on_one_grid(data)[0]
        schedules = data.schedules()
        grid = TableGrid.of(schedules, data.time_name)
        counts = count_arrays(schedules, grid)
        last = {one.sex: one for one in schedules}
        like = [last[sex] for sex in grid.sexes.labels]
        terms = {INTERCEPT: defaults.intercept(), **self._own_terms(grid, counts, like)}
        terms.pop(SHOCK, None)
        if self.shocks and (sizes := _shocks(schedules, counts, self.known_shocks)).any():
            terms[SHOCK] = defaults.shock_effects(
                grid.years.labels[sizes > 0].tolist(), sizes[sizes > 0]
            )
        for name, effects in terms.items():
            axes = {f.axis for one in effects if one.sd is not None for f in one.factors}
            formula.check_support(name, axes & {COHORT}, grid)
        known = self._sizes(terms)
        for name in self.priors.keys() - known.keys():
            raise unknown_choice("prior", name, known)
        # Few ages have no fine patterns.
        terms = {
            name: tuple(one for one in effects if prod(PlacedEffect(name, one, grid).shape))
            for name, effects in terms.items()
        }
        _check_labels(terms)
        cheapest_blocks(grid, [one for one in placed(terms, grid) if one.effect.sd is not None])
        sizes_used = self._sizes(terms)
        priors = {name: self.priors.get(name, size) for name, size in sizes_used.items()}
        likelihood = separable_likelihood(self.likelihood, data).name
        return replace(self, terms=terms, priors=priors, likelihood=likelihood)

    def _sizes(self, terms: Terms) -> dict[str, Size]:
        """The effects' own, before the user's."""
        sizes = dict[str, Size]()
        for one in (one for effects in terms.values() for one in effects):
            if one.sd is not None:
                sizes.setdefault(one.sd_name, _positive(one.sd_name, one.sd))
        return sizes | ({CELL_SD: _CELL_NOISE} if self.overdispersion else {})

    def _prepare(self, data: MortalityData) -> PreparedTerms:
        cells = cells_of(data, self.likelihood)
        grid = TableGrid.of(cells.schedules, data.time_name)
        return PreparedTerms(data, cells, grid, placed(self.terms, grid), self.priors)

    def _estimate(self, prepared: PreparedTerms, method: str, job: Job) -> Estimate:
        values = sum(prod(one.dims.values()) for one in prepared.random)
        if values * job.settings.chains * job.settings.draws > _MOST_VALUES:
            most = int(_MOST_VALUES / values / job.settings.chains)
            raise DataError(
                f"Each draw of this model has {values:,} values, and so many draws would take over "
                f"4 GB. Take at most draws={most}, or leave out an interaction."
            )
        found = super()._estimate(prepared, method, job)
        draws = found.groups["posterior"]
        return found.with_groups(posterior=draws[[*prepared.priors, *prepared.dimensions.dims]])

    def _accelerator(self, prepared: PreparedTerms, job: Job) -> Posterior:
        job.report("Finding the mode", 0.0)
        return additive_posterior(prepared, job.rng)

    def _dimensions(self, prepared: PreparedTerms) -> Dimensions:
        return prepared.dimensions

    def _prior(
        self, prepared: PreparedTerms, shape: tuple[int, int], rng: np.random.Generator
    ) -> xr.Dataset:
        return prior_draws(prepared, shape, rng)

    def _log_prior(self, posterior: xr.Dataset) -> xr.Dataset:
        return log_priors({n: p for n, p in self.priors.items() if isinstance(p, Prior)}, posterior)

    def _describe(self) -> Description:
        meanings = {CELL_SD: "Passing effect of one cell"}
        for name, effects in reversed(list(self.terms.items())):
            meanings |= {one.sd_name: f"{name}: {one.meaning}".strip(": ") for one in effects}
        priors = tuple(
            (name, meanings.get(name, ""), prior)
            for name, prior in self.priors.items()
            if isinstance(prior, Prior)
        )
        return replace(super()._describe(), priors=priors, first_age=self._first_age)

    def _changed(self) -> dict[str, object]:
        """The effects are too long to print."""
        changed = super()._changed()
        usual = self._sizes(self.terms)
        priors = {name: size for name, size in self.priors.items() if size != usual.get(name)}
        own = {"terms": {} if INTERCEPT in self.terms else dict(self.terms), "priors": priors}
        if INTERCEPT in self.terms and self.likelihood == "poisson":
            del changed["likelihood"]
        return {name: value for name, value in (changed | own).items() if value != {}}


@dataclass(frozen=True, repr=False)
class Additive(SumOfTerms):
    """The log death rate is a sum of terms for age, sex, year, cohort, place and covariates.

        deaths ~ Poisson(exposure × rate),        log rate = the sum of the terms + noise

    `fit` takes any table with the same age groups throughout: one schedule, or thousands of areas
    by sex and year. Its fit has `term`, `plot_terms` and `forecast`.

    Args:
        formula: Names joined by +, with : for an interaction, and * for both, as in
            "age*sex + age*year + cohort". By default the terms suit the axes that the data have.
        covariates: A DataFrame of numbers or categories, indexed by population. The formula can
            name its columns.
        neighbours: A table or a file whose first two columns name pairs of neighbours.
        order: The populations from one end of a scale to the other. Their rank is then the
            covariate "order", and successive ones are neighbours.
        age: A law, or a standard as data or a fit, in place of the free curve over age.
        terms: Effects by the name of a term, in place of its usual ones, or for a new term.
        priors: By the name of a standard deviation, its prior or a number that fixes it.
        likelihood: "poisson", or "binomial", which is the default for persons at risk.
        overdispersion: Whether each cell has noise of its own.
        shocks: Whether years far above the trend get an effect that no forecast carries on.
        known_shocks: The years in which a shock is expected; by default those of COVID-19.

    Example:
        >>> old = bm.example("denmark").sel(sex=["female", "male"], age=slice(80, None))
        >>> fit = bm.Additive("age*sex + year").fit(old, "laplace", seed=1)
        >>> fit.forecast(5).rates().dims
        ('chain', 'draw', 'sex', 'year', 'age')
    """

    name: ClassVar[str] = "additive"
    _spans: ClassVar[tuple[str, ...]] = ("population", "sex", "year")

    formula: str | None = None
    _: KW_ONLY
    covariates: pd.DataFrame | Covariates | None = None
    neighbours: pd.DataFrame | str | os.PathLike[str] | Pairs | None = None
    order: Sequence[Any] | None = None
    age: Any = None
    overdispersion: bool = True
    shocks: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        readers = {"covariates": Covariates.of, "neighbours": Pairs.of, "order": labels_in_order}
        readers["age"] = lambda given: given if isinstance(given, Law) else Standard.of(given)
        for name, read in readers.items():
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, read(given))
        columns = self._covariate_names
        for name in columns:
            if name in (*AXES, INTERCEPT, SHOCK) or columns.count(name) > 1 or {":", "`"} & {*name}:
                raise DataError(f"A covariate cannot have the name {name!r}. Rename that column.")
        # A fit's model holds its terms, so a saved fit opens without the parser.
        if self.formula is not None and INTERCEPT not in self.terms:
            self._listed(self.formula)

    def __repr__(self) -> str:
        return super().__repr__().replace("(formula=", "(", 1)

    @property
    def _covariate_names(self) -> list[str]:
        columns = self.covariates.columns if isinstance(self.covariates, Covariates) else ()
        return [name for name, _ in columns] + [ORDER] * (self.order is not None)

    def _listed(self, text: str) -> list[str]:
        """The terms of the formula, which must use all that the model was given."""
        listed = formula.parsed(text)
        formula.check_names(listed, self._covariate_names, self.terms)
        names = {name for term in listed for name in names_of(term)}
        needs = {"neighbours": {POPULATION}, "age": {AGE}, "order": {ORDER}}
        needs["covariates"] = set(self._covariate_names) - {ORDER}
        for setting, needed in needs.items():
            if getattr(self, setting) is not None and not names & needed:
                raise DataError(
                    f"{setting}= needs a term for {' or '.join(sorted(needed))}, and {text!r} has "
                    "none. Add one, or leave the setting out."
                )
        for term in self.terms.keys() - {*listed, INTERCEPT, SHOCK}:
            raise unknown_choice("term in terms=", term, listed)
        return listed

    def _selected(self, data: MortalityData) -> tuple[MortalityData, list[str]]:
        data, notes = super()._selected(data)
        if isinstance(self.neighbours, Pairs):
            notes += self.neighbours.checked(data.populations)
        return data, notes

    def _resolved(self, data: MortalityData, method: str = "nuts") -> Self:
        if self.formula is not None:
            return super()._resolved(data, method)
        schedules = on_one_grid(data)[0].schedules()
        grid = TableGrid.of(schedules, data.time_name)
        has_detail = is_detailed(count_arrays(schedules, grid))
        usual = formula.usual_formula(grid, self._covariate_names, has_detail)
        added = [term for term in self.terms if term not in formula.parsed(usual)]
        return replace(self, formula=" + ".join([usual, *added]))._resolved(data, method)

    def _own_terms(self, grid: TableGrid, counts: np.ndarray, like: list[Schedule]) -> Terms:
        populations = grid.populations.labels.tolist()
        usual = defaults.Defaults(
            grid, self._pairs(populations), self._table(populations), is_detailed(counts)
        )
        # In data by cohort, the cohorts take the place of the years.
        renamed = {COHORT: YEAR, YEAR: COHORT} if grid.time_name == COHORT else {}
        terms = {}
        for term in self._listed(str(self.formula)):
            names = [renamed.get(name, name) for name in names_of(term)]
            axes = [name if name in AXES else POPULATION for name in names]
            is_own = term in self.terms
            formula.check_support(term, set(names) & set(AXES) if is_own else axes, grid)
            terms[term] = self.terms[term] if is_own else usual.of(names)
        if self.age is not None:
            terms |= self._age_terms(grid, counts, like, term_name([AGE, SEX]) in terms)
        return terms

    def _pairs(self, populations: list[str]) -> Pairs | None:
        if isinstance(self.neighbours, Pairs):
            self.neighbours.checked(populations)
            return self.neighbours
        return (
            None
            if self.order is None
            else Pairs.of([self.order[at : at + 2] for at in range(len(self.order) - 1)])
        )

    def _table(self, populations: list[str]) -> Covariates | None:
        """The covariates of these populations, with their rank in any order."""
        columns: list[Any] = []
        if isinstance(known := self.covariates, Covariates):
            known.beyond(populations)
            rows = pd.Index(known.populations).get_indexer(populations)
            columns += [(name, tuple(own[row] for row in rows)) for name, own in known.columns]
        if self.order is not None:
            check_order(self.order, populations)
            columns.append((ORDER, tuple(float(self.order.index(one)) for one in populations)))
        return Covariates(tuple(populations), tuple(columns)) if columns else None

    def _age_terms(
        self, grid: TableGrid, counts: np.ndarray, like: list[Schedule], by_sex: bool
    ) -> Terms:
        """Each sex has a law or a standard of its own, if age and sex interact."""
        effects: list[Effect] = []
        for chosen in [[at] for at in range(len(like))] if by_sex else [list(range(len(like)))]:
            first = like[chosen[0]]
            who = [Indicators(SEX, (first.sex,), (1.0,))] * by_sex
            label = f"age_{first.sex}" if by_sex else AGE
            if isinstance(self.age, Standard):
                own = [like[at] for at in chosen]
                effects += standard_effects(self.age, own, grid.ages, label, who)
                continue
            deaths, exposure = counts[:, :, chosen].sum(axis=(1, 2, 3))
            deaths = np.where(exposure > 0, deaths, np.nan)
            pooled = Schedule("all", first.sex, 0, first.age, first.width, deaths, exposure)
            effects += law_effects(self.age, pooled, grid.ages, label, who)
        return {AGE: (), term_name([AGE, SEX][: 1 + by_sex]): tuple(effects)}


def _shocks(schedules: list[Schedule], counts: np.ndarray, known: Collection[int]) -> np.ndarray:
    """Each year's size, in all populations together."""
    periods = Periods.of(schedules)
    whole = counts.sum(axis=1).swapaxes(1, 2)
    groups = {str(sex): schedules[0] for sex in range(whole.shape[2])}
    present = np.ones(len(periods.first), bool)
    return shock_sizes(Surface(groups, periods, periods.middle.astype(int), present, *whole), known)


def _checked_terms(given: object) -> Terms:
    terms = {}
    if given is not None and not isinstance(given, Mapping):
        raise DataError("terms must be a dict from the name of a term to its bm.terms.Effect.")
    for name, own in (given or {}).items():
        effects = tuple(own) if isinstance(own, list | tuple) else (own,)
        if not isinstance(name, str) or not all(isinstance(one, Effect) for one in effects):
            raise DataError(f"The term {name!r} must be a bm.terms.Effect, or a list of them.")
        terms[term_name(names_of(name))] = effects
    return FrozenDict(terms)


def _checked_priors(given: object) -> Mapping[str, Size]:
    if given is not None and not isinstance(given, Mapping):
        raise DataError("priors must be a dict from parameter names to bm.Prior(...).")
    priors = {name: _positive(name, size) for name, size in (given or {}).items()}
    if not isinstance(priors.get(CELL_SD, _CELL_NOISE), Prior):
        raise DataError("cell_sd takes a bm.Prior(...). For no noise, give overdispersion=False.")
    return FrozenDict(priors)


def _positive(name: str, size: Size) -> Size:
    check_size(name, size)
    return cut_to(size, name, (0, np.inf)) if isinstance(size, Prior) else float(size)


def _check_labels(terms: Terms) -> None:
    labels = pd.Index([one.label for effects in terms.values() for one in effects])
    if labels.has_duplicates:
        raise DataError(
            f"Two effects have the label {labels[labels.duplicated()][0]!r}. Rename an effect or "
            "a covariate."
        )
