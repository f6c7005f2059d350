"""All causes of death at once: their shares, and the life tables without them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import xarray as xr

from bayesmort.analysis.cause_plots import plot_causes
from bayesmort.analysis.cause_split import PREMATURE, likeness, split_by_cause
from bayesmort.analysis.cause_tables import counts_by_cause, read_causes
from bayesmort.data.cautions import CAUTION
from bayesmort.data.rates.support import marked
from bayesmort.data.selection import match_labels
from bayesmort.demography.cause_deletion import without_cause
from bayesmort.demography.life_table import RADIX
from bayesmort.fits.curve_fit import CurveFit
from bayesmort.fits.fit import Fit
from bayesmort.fits.slices import fit_of_kind, one_schedule
from bayesmort.util.style import Axes
from bayesmort.util.summaries import number, tidy

# With more survivors than this, the years gained depend on rates at ages that nobody has reached.
_MOST_IN_OPEN_CLASS = 0.02


@dataclass(frozen=True, eq=False, repr=False)
class Causes:
    """All causes of death within a fitted life table.

    Attributes:
        by_age: Over (chain, draw, cause, age), each cause's `share` of deaths, its rate `mx` and
            its life-table deaths `dx`. For the mixture it has the premature deaths `dx_premature`.
        observed: The causes' shares in each of the given age groups.
        notes: What a reader of the results should know.

    Example:
        >>> import pandas as pd
        >>> fit = bm.Siler().fit(bm.example("denmark").sel(sex="male", year=2010), seed=1)
        >>> ages, names = ["0-39", "40-69", "70+"] * 2, ["injury"] * 3 + ["illness"] * 3
        >>> invented = {"age": ages, "cause": names, "deaths": [300, 500, 400, 500, 8000, 17000]}
        >>> causes = bm.causes_of_death(fit, pd.DataFrame(invented), seed=1)
    """

    by_age: xr.Dataset
    observed: pd.DataFrame
    notes: tuple[str, ...]
    _table: xr.Dataset

    def life_table(self, without: str | Sequence[str]) -> xr.Dataset:
        """The life table for each draw if these causes vanished, and the others stayed the same.

        Args:
            without: One cause, or a list of them.

        Example:
            >>> round(float(causes.life_table("injury")["ex"].sel(age=0).mean()))
            78
        """
        chosen = match_labels("cause", self.by_age["cause"].to_series(), without)
        share = self.by_age["share"].isel(cause=chosen).sum("cause")
        table = {str(name): column.values for name, column in self._table.items()}
        found = self._table.copy(data=without_cause(table, share.values))
        surviving, caution = float(found["lx"].isel(age=-1).mean()) / RADIX, ""
        if surviving > _MOST_IN_OPEN_CLASS:
            caution = (
                f"{surviving:.0%} survive to age {int(found['age'][-1])}, where the table ends"
            )
        return marked(found, self._table.attrs.get(CAUTION, caution))

    def measures(self) -> xr.Dataset:
        """For each draw and cause, its `share_of_deaths` and the `years_gained` without it.

        For the mixture, `share_of_premature` is its part of the premature component, if a death's
        cause does not depend on its component at a given age. `overlap` and `premature_covered`
        are as for one cause.

        Example:
            >>> round(float(causes.measures()["share_of_deaths"].sum("cause").mean()), 6)
            1.0
        """
        found, causes = likeness(self.by_age), self.by_age["cause"]
        years = [self.life_table(cause)["ex"].isel(age=0, drop=True) for cause in causes.values]
        gained = xr.concat(years, causes) - self._table["ex"].isel(age=0, drop=True)
        gained = gained * (found["share_of_deaths"] > 0)  # Exactly 0, without rounding errors.
        own = {"share_of_deaths": found["share_of_deaths"], "years_gained": gained}
        if PREMATURE in self.by_age:
            weights = self.by_age[PREMATURE] / self.by_age[PREMATURE].sum("age")
            own["share_of_premature"] = xr.dot(self.by_age["share"], weights, dim="age")
        return xr.Dataset(own | dict(found), attrs=self._table.attrs).transpose(..., "cause")

    def summary(self) -> pd.DataFrame:
        """A row for each cause, the largest first, with each measure's mean and 95% interval.

        Example:
            >>> list(causes.summary().index)
            ['illness', 'injury']
        """
        table = tidy(self.measures()).set_index("cause")
        return table.sort_values("share_of_deaths", ascending=False)

    def plot(self, *, ax: Axes = None) -> Axes:
        """The shares by age, and the life table's deaths by cause, on a pair of axes.

        Args:
            ax: A pair of axes to draw on.

        Example:
            >>> shares_axes, deaths_axes = causes.plot()
        """
        return plot_causes(self.by_age, ax)

    def __repr__(self) -> str:
        table = self.summary().filter(regex="^(share_of_[a-z]+$|years)").dropna(axis=1, how="all")
        return "\n".join([table.to_string(float_format=number), *self.notes])


def causes_of_death(
    fit: Fit,
    deaths: Any,
    *,
    cause: str = "cause",
    year: int | None = None,
    group: str | None = None,
    seed: int | None = None,
) -> Causes:
    """Smooths all causes' shares of deaths to single ages, and applies them to a fit's life table.

    Args:
        fit: The fit of a law, pure or flexible, to deaths from all causes.
        deaths: A file or a DataFrame with a row for each cause and age group; or data whose
            populations are the causes. Of several sexes and years, the fit's are used. The
            causes must not overlap. If there are rows for "all", the rest becomes "Other causes".
        cause: The column that names the causes.
        year, group: Which of the fit's schedules to use; by default the last year.
        seed: The same seed gives the same draws.

    Example:
        >>> import pandas as pd
        >>> fit = bm.Siler().fit(bm.example("denmark").sel(sex="male", year=2010), seed=1)
        >>> ages, names = ["0-39", "40-69", "70+"] * 2, ["injury"] * 3 + ["illness"] * 3
        >>> invented = {"age": ages, "cause": names, "deaths": [300, 500, 400, 500, 8000, 17000]}
        >>> list(bm.causes_of_death(fit, pd.DataFrame(invented), seed=1).summary().index)
        ['illness', 'injury']
    """
    source = fit_of_kind(fit, CurveFit, "causes_of_death")
    fitted = one_schedule(source, year, group).schedules[0]
    counts, notes = counts_by_cause(read_causes(deaths, cause), fitted)
    split = split_by_cause(source, counts, year, group, seed)
    found = Causes(split.by_age, split.observed, (), split.table)
    for name in counts:
        if caution := found.life_table(name).attrs.get(CAUTION):
            which = "" if CAUTION in split.table.attrs else f" without {name!r}"
            notes.append(f"The years gained{which} are uncertain: {caution}.")
    return replace(found, notes=(*dict.fromkeys([*notes, *split.notes]),))
