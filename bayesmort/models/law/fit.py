"""The fit of one law to one schedule, or to several years one by one."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import ClassVar, Protocol, Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.curve import Curve
from bayesmort.core.likelihoods import LIKELIHOODS
from bayesmort.core.observations import Observations
from bayesmort.core.parameters import Parameter, Values
from bayesmort.errors import CompileError
from bayesmort.fits.curve_fit import CurveFit
from bayesmort.fits.curve_tables import over_draws
from bayesmort.fits.support import WITHHELD
from bayesmort.fits.trace import Groups
from bayesmort.models.law.extrapolation import extrapolation_notes
from bayesmort.models.law.formula import Formula
from bayesmort.models.law.loo import loo_by_age
from bayesmort.models.law.meaning import component_notes, cut_density_problems, falling_hazard_notes
from bayesmort.models.law.notes import estimate_notes, model_notes, posterior_notes
from bayesmort.util.arrays import numpy_namespace
from bayesmort.util.progress import Report
from bayesmort.util.summaries import labels, thinned

_MEANING_DRAWS = 200


class FormulaFit(CurveFit):
    """A fit whose curve is a law, alone or inside a larger model."""

    _remedy: ClassVar[str] = "For the rates of one schedule, fit bm.Flexible(law) to it alone."

    @property
    @abstractmethod
    def _law(self) -> Formula: ...

    @property
    def _curve(self) -> Curve:
        return self._law

    @property
    def _has_overdispersion(self) -> bool:
        return self._law.overdispersion

    def _curves_of(self, draws: xr.Dataset) -> xr.Dataset:
        return draws[list(self._law._curve_parameters())]

    def _borrowed_parameters(self) -> Mapping[str, Parameter]:
        """Those that a law on its own has too."""
        return self._law._curve_parameters()

    def _statistics(self) -> Groups:
        dispersion = self._dispersion(len(self._law._curve_parameters()))
        return {"fit_statistics": xr.Dataset({"dispersion": dispersion})}

    def _result_notes(self, statistics: Groups) -> list[str]:
        notes = model_notes(self._law, list(self._cells.observed.values()))
        if self.method != "prior":
            notes.append(self._dispersion_note(statistics["fit_statistics"]["dispersion"].values))
        if self._is_posterior:
            notes += posterior_notes(self._law, self._posterior, self.diagnostics)
        if self.method != "prior":
            notes += self._meaning_notes() + self._support_notes()
        return notes

    def _support_notes(self) -> list[str]:
        if self._withheld is None:
            return []
        return [
            f"Life expectancy is {WITHHELD}. The data stop too early to support one. The "
            "parameters and the rates hold for the ages in the data. bm.Flexible(law) "
            "(--flexible) extrapolates as human mortality does."
        ]

    def _finished(self) -> Self:
        problems = () if self.method == "prior" else cut_density_problems(self._law, self._curves)
        checks = self.diagnostics._with_problems(*problems)
        return super(
            FormulaFit, replace(self, diagnostics=checks) if problems else self
        )._finished()

    def _meaning_notes(self) -> list[str]:
        draws = thinned(self._curves, _MEANING_DRAWS)
        return component_notes(self._law, draws) + falling_hazard_notes(
            self._curve, draws, self._first_age
        )


class AroundLaw(Protocol):
    """A model that is built around a law."""

    @property
    def law(self) -> Formula: ...


class LawFit(FormulaFit):
    """The fit of a pure law to each year on its own.

    Example:
        >>> old = bm.example("denmark").sel(sex="male", year=2010, age=slice(60, None))
        >>> fit = bm.Gompertz().fit(old, method="mle")
    """

    _remedy: ClassVar[str] = "Fit bm.Flexible(law) by NUTS, or add --flexible to the command."

    def summary(self) -> pd.DataFrame:
        """Each parameter's mean, sd, central 95% interval, R-hat and bulk ESS.

        For a point estimate these are the estimate, its standard error and its Wald interval, or
        the statistics of the bootstrap replicates beside the `estimate`. Its `flag` says whether
        it is "on bound" or "not identified".

        Example:
            >>> round(float(fit.summary().loc["b", "mean"]), 2)
            0.1
        """
        table = super().summary()
        if "estimate" not in self.trace:
            return table
        point = self._point_table()
        if self._posterior.sizes["draw"] > 1:
            return table.assign(estimate=point["mean"], flag=point["flag"])
        return point.assign(r_hat=np.nan, ess=np.nan)[[*table.columns, "flag"]]

    @property
    def _law(self) -> Formula:
        return cast(Formula, self.model)

    def _result_notes(self, statistics: Groups) -> list[str]:
        notes = super()._result_notes(statistics)
        if "estimate" in self.trace:
            notes += estimate_notes(self.trace["estimate"].to_dataset())
        return notes + extrapolation_notes(self._law, self.data, self._posterior, self.method)

    def _point_table(self) -> pd.DataFrame:
        tables = [
            pd.DataFrame(
                np.atleast_2d(variable.transpose(..., "statistic").values),
                index=labels(variable.isel(statistic=0)),
                columns=variable["statistic"].values,
            )
            for variable in self.trace["estimate"].data_vars.values()
        ]
        table = pd.concat(tables).rename(columns={"estimate": "mean", "se": "sd"})
        flags = [table.pop("on_bound") > 0, table.pop("unidentified") > 0]
        table["flag"] = np.select(flags, ["on bound", "not identified"], "")
        return table.rename_axis("parameter")

    def _loo_by_cell(self, report: Report) -> pd.DataFrame:
        """A law refits so fast that each age of high Pareto k is left out on its own."""
        cells, yearly = self._cells, []
        try:
            for (index, observations), terms in zip(
                cells.observed.items(), self._log_likelihoods(), strict=True
            ):
                year = cells.schedules[index].year
                modes = [mode for mode in self.diagnostics.modes if mode.year in (None, year)]
                rng = np.random.default_rng([self.seed or 0, abs(year or 0)])
                yearly.append(loo_by_age(self._law, observations, terms, modes, rng, report))
        except CompileError:
            return super()._loo_by_cell(report)
        return pd.concat(yearly).set_axis(cells.terms.index)

    def _error_sum(self) -> float:
        """Zanotto's sum over ages of |d - fitted d| at radix 1; the mean over several years."""
        sums = []
        for schedule in (one.trimmed() for one in self.data.schedules() if one.year in self._years):
            observations = LIKELIHOODS["multinomial"].observe(schedule)
            curves = self._in_year(self._curves, schedule.year)
            fitted = over_draws(partial(_cell_shares, self._law, observations), curves)["share"]
            sums.append(
                np.abs(
                    observations.counts / observations.total - fitted.mean(("chain", "draw")).values
                ).sum()
            )
        return float(np.mean(sums))


def _cell_shares(law: Formula, observations: Observations, p: Values) -> dict[str, np.ndarray]:
    deaths = observations.in_cells(
        law._steps(observations.grid, p, numpy_namespace)[0], numpy_namespace
    )
    return {"share": deaths / deaths.sum(axis=-1, keepdims=True)}
