"""One population's, sex's and year's deaths by age: what a law is fitted to."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from bayesmort.demography.life_table import Floats, life_table_from_rates


@dataclass(frozen=True, eq=False)
class Schedule:
    """Contiguous age classes. NaN in `deaths` marks a missing cell; an infinite width is open."""

    population: str
    sex: str
    year: int | None
    age: NDArray[np.int64]
    width: Floats
    deaths: Floats
    exposure: Floats | None = None
    # The source's own rates and a(x), where it gave rates or a life table and no exposures.
    mx: Floats | None = field(default=None, repr=False)
    ax: Floats | None = field(default=None, repr=False)

    @property
    def label(self) -> str:
        """For messages: 'DNK, male, 2010'."""
        return ", ".join(str(k) for k in (self.population, self.sex, self.year) if k is not None)

    @property
    def observed(self) -> NDArray[np.bool_]:
        """Which cells are not missing. None may be, as for Belgium in 1914-18."""
        known = ~np.isnan(self.deaths)
        return known if self.exposure is None else known & (self.exposure > 0)

    def rates(self) -> Floats | None:
        """Unsmoothed death rates, NaN at missing cells; None for deaths alone."""
        if self.exposure is None:
            return self.mx
        return self.deaths / np.where(self.observed, self.exposure, np.nan)

    def trimmed(self) -> "Schedule":
        """Without the missing ages at either end: an unfinished cohort then has its survivors."""
        seen = np.flatnonzero(self.observed)
        if len(seen) in (0, len(self.age)):
            return self
        arrays = {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **{k: v[seen[0] : seen[-1] + 1] for k, v in arrays.items()})  # type: ignore[arg-type]

    def table_deaths(self) -> tuple[Floats, float | None]:
        """The life table's d(x), scaled to the real total of deaths, and the survivors.

        The survivors are those alive at the end of a closed last class, on the same scale: 0.0
        after an open class and None when unknown.
        """
        observed = self.observed
        survivors = 0.0 if np.isinf(self.width[-1]) else None
        counts = np.where(observed, self.deaths, np.nan)
        part = self.trimmed()
        rates = part.rates()
        if rates is None or not np.nansum(counts) > 0:
            return counts, survivors
        rates = bridge_gaps(rates, part.age)
        table = life_table_from_rates(rates, part.age, part.width, self.sex, ax=part.ax)
        counts[observed] = table["dx"][part.observed]
        scale = self.deaths[observed].sum() / np.nansum(counts)
        if survivors is None and observed[-1]:
            survivors = float(scale * (table["lx"][-1] - table["dx"][-1]))
        return scale * counts, survivors


def bridge_gaps(values: Floats, age: NDArray) -> Floats:
    """Fill the NaNs that lie between known values, linearly in age."""
    known = ~np.isnan(values)
    if known.all() or not known.any():
        return values
    return np.interp(age, age[known], values[known], left=np.nan, right=np.nan)
