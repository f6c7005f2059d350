"""What every estimator returns."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort._version import __version__
from bayesmort.data import MortalityData
from bayesmort.errors import DataError
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.results.summaries import number, summarise, tidy

if TYPE_CHECKING:
    from bayesmort.inference.progress import Report
    from bayesmort.models.base import Model
    from bayesmort.results.loo import PointwiseLoo

_METHOD_NAMES = {
    "nuts": "NUTS",
    "mle": "maximum likelihood",
    "em": "EM",
    "prior": "drawing from the priors",
}


@cache
def _versions() -> dict[str, str]:
    libraries = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy")
    return {"bayesmort": __version__, **{name: version(name) for name in libraries}}


@dataclass(frozen=True, eq=False, repr=False)
class Fit(ABC):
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
        versions: The libraries that made the fit.
    """

    model: Model
    data: MortalityData
    trace: xr.DataTree
    diagnostics: Diagnostics
    method: str
    seed: int | None = None
    notes: tuple[str, ...] = ()
    versions: dict[str, str] = field(default_factory=lambda: dict(_versions()))

    def summary(self) -> pd.DataFrame:
        """Each parameter's mean, sd, central 95% interval, R-hat and bulk ESS."""
        table = summarise(self._posterior, convergence=self.method == "nuts")
        return table if self.method == "nuts" else table.assign(r_hat=np.nan, ess=np.nan)

    @abstractmethod
    def life_table(self) -> xr.Dataset:
        """mx, qx, ax, lx, dx, Lx, Tx and ex for each draw, at radix 100,000."""

    @abstractmethod
    def measures(self) -> xr.Dataset:
        """Life expectancy and other measures for each draw."""

    @abstractmethod
    def plot(self) -> Any:
        """Draws the data and the fit, and returns the Matplotlib axes."""

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Writes everything to one netCDF file, which `bm.load` opens."""
        from bayesmort.results.file_format import write_fit

        write_fit(self, path, overwrite)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._title()}. {self.diagnostics}>"

    def __str__(self) -> str:
        parts = [self._title(), str(self.diagnostics)]
        parts += [table.to_string(float_format=number) for table in self._shown_tables()]
        return "\n\n".join([*parts, *(["\n".join(self._all_notes())] if self._all_notes() else [])])

    def _repr_html_(self) -> str:
        from html import escape

        lines = [self._title(), *str(self.diagnostics).splitlines()]
        tables = [table.to_html(float_format=number) for table in self._shown_tables()]
        before, after = (
            "".join(f"<p>{escape(line)}</p>" for line in part)
            for part in (lines, self._all_notes())
        )
        return before + "".join(tables) + after

    @property
    def _posterior(self) -> xr.Dataset:
        return self.trace["posterior"].to_dataset()

    def _title(self) -> str:
        if self.method == "given":
            return f"{self.model!r} at given parameters"
        method = _METHOD_NAMES.get(self.method, self.method)
        return f"{self.model!r} on {describe_data(self.data)}, by {method}"

    def _all_notes(self) -> tuple[str, ...]:
        return (*self.notes, *self.data.notes)

    def _shown_tables(self) -> list[pd.DataFrame]:
        """The few rows that a terminal or a notebook shows."""
        return [self.summary().head(20)]

    def _output_tables(self) -> dict[str, pd.DataFrame]:
        """The tables that the command line writes, by file name."""
        return {
            "summary.csv": self.summary().reset_index(),
            "measures.csv": tidy(self.measures()),
            "life_table.csv": tidy(self.life_table()),
        }

    def _main_measures(self) -> xr.Dataset:
        """The measures that the report puts into words."""
        return self.measures()

    def _findings(self) -> list[str]:
        """Sentences for the top of the report, beyond those on `_main_measures`."""
        return []

    def _pointwise_loo(self, report: Report) -> PointwiseLoo:
        """What `bm.compare` ranks this posterior by."""
        raise DataError(f"Fits of {self.model.name!r} cannot be compared by leaving data out.")

    def _figures(self) -> dict[str, Any]:
        """The report's figures by caption; each is a function that draws on a new Figure."""
        return {}


def describe_data(data: MortalityData) -> str:
    """'DNK, male, 2010', or '21 populations, female, 1970-2000'."""
    populations, years = data.populations, [year for year in data.years if year is not None]
    parts = [str(populations[0]) if len(populations) == 1 else f"{len(populations)} populations"]
    parts.append(" and ".join(data.sexes))
    if years:
        span = str(years[0]) if len(years) == 1 else f"{years[0]}-{years[-1]}"
        parts.append(span if data.time_name == "year" else f"born {span}")
    return ", ".join(part for part in parts if part)
