"""Whether a model follows its data: the actuaries' tests of a graduation, as posterior checks.

Each statistic of the Pearson residuals is averaged over the posterior's draws, and set against its
distribution over deaths that are simulated from the same draws (Gelman, Meng and Stern 1996). That
needs no degrees of freedom, and holds for small counts and under every likelihood. Suppressed
counts are drawn within their limits. `adequacy_axes` has the tests across schedules.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.cells import Cells
from bayesmort.core.expected import ExpectedDeaths
from bayesmort.data import MortalityData
from bayesmort.data.cautions import NOT_HUMAN, rows_not_human
from bayesmort.data.selection import listing, runs
from bayesmort.demography.measures import expectancy_age
from bayesmort.fits import adequacy_axes
from bayesmort.fits.adequacy_axes import MISSES, WORST, AxisTests, Residuals
from bayesmort.util.notebook import card

TESTS = ("chi_square", "signs", "runs", "serial_correlation")
# Of each test, so that together they fail a true model at most 5% of the time.
LEVEL = 0.05 / len(TESTS)
# A large panel gets fewer replicates, down to the first number, to keep within so many counts.
_REPLICATES, _MOST_SIMULATED = (100, 400), 4_000_000
# Deaths this many standard deviations smoother than chance come from a graduated table.
_TOO_SMOOTH = -3.5
# An age is missed if its residual is this large, or that of the few ages around it together.
_FAR, _WINDOW = 3.0, 5
# Over several schedules, it has to be missed in this share of them.
_OFTEN = 0.25
_MISSES_NAMED = 5
_FAILURES = {
    "chi_square": "The residuals are large: chi-square is {0:,.0f}, where chance gives {1:,.0f}.",
    "signs": "The signs are uneven: {0:,.0f} residuals are positive, where chance gives {1:,.0f}.",
    "runs": "The residuals keep their sign: they form {0:,.0f} runs, where chance gives {1:,.0f}.",
    "serial_correlation": "The residuals of neighbouring ages are correlated, at {0:.2f}.",
    "time_correlation": "The residuals of each age are correlated over time, at {0:.2f}.",
    "diagonal_correlation": "The residuals are correlated along the diagonals, at {0:.2f}.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Adequacy:
    """Whether the model follows the data.

    Attributes:
        tests: Each test's `observed` statistic, the one `expected` by chance, and its `p_value`.
        ages: Where a model that fails misses the deaths, by the first age of each group.
        life_expectancy: The observed and the fitted one of each schedule, at its first age and 65.
        advice: What a failure means, and what to do; or why there is no verdict.
        misses: Each age, year, cohort, population or schedule that fails its test: its `axis` and
            `label`, how far its deaths lie above the fit (`shift`), and how much more they vary
            around it than chance allows (`scatter`). Both are in standard deviations.

    Example:
        >>> fit = bm.Siler().fit(bm.example("denmark").sel(sex="male", year=2010), seed=1)
        >>> fit.adequacy.ok
        False
    """

    tests: pd.DataFrame = field(default_factory=pd.DataFrame)
    ages: tuple[int, ...] = ()
    life_expectancy: pd.DataFrame = field(default_factory=pd.DataFrame)
    advice: str = ""
    misses: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=MISSES))

    @property
    def ok(self) -> bool | None:
        """None if there is nothing to test, as for given parameters."""
        return None if self.tests.empty else not self.problems

    @property
    def problems(self) -> tuple[str, ...]:
        """A sentence for each test that fails."""
        return tuple(
            self._failure(str(name), row)
            for name, row in self.tests.iterrows()
            if row["p_value"] < (LEVEL if name in TESTS else adequacy_axes.LEVEL)
        )

    def _failure(self, test: str, row: pd.Series) -> str:
        if test in _FAILURES:
            return _FAILURES[test].format(row["observed"], row["expected"])
        axis = test.removeprefix(WORST)
        missed = self.misses.loc[self.misses["axis"] == axis, MISSES[1:]].to_numpy()
        names = [
            f"{label} (z = {shift:+.1f})" if abs(shift) >= scatter else f"{label} (scattered)"
            for label, shift, scatter in missed
        ]
        subject = f"One {axis} is" if len(names) == 1 else f"These {axis}s are"
        return f"{subject} far from the fit: {listing(names, _MISSES_NAMED)}."

    def __str__(self) -> str:
        return "\n".join([self._verdict(), *(f"  - {line}" for line in self._details())])

    def __repr__(self) -> str:
        return f"<Adequacy: {self._verdict()}>"

    def _repr_html_(self) -> str:
        rest = self._details()[len(self.problems) :]
        return card(self._verdict(), self.problems, *rest, self.tests)

    def _verdict(self) -> str:
        if self.ok is None:
            return f"Not tested. {self.advice}"
        if self.ok:
            return "The model follows the data."
        return f"THE MODEL DOES NOT FOLLOW THE DATA. {self.advice}"

    def _details(self) -> list[str]:
        where = [f"It misses the deaths at these ages: {runs(self.ages)}."] if self.ages else []
        return [*self.problems, *where, *self._expectancy_sentences()]

    def _expectancy_sentences(self) -> list[str]:
        table, parts = self.life_expectancy, []
        for name in (c.removesuffix("_observed") for c in table if c.endswith("_observed")):
            both = table[[f"{name}_observed", f"{name}_fitted"]].dropna()
            if len(both):
                observed, fitted = both.mean()
                worst = both.diff(axis=1).abs().max().max()
                apart = f" (up to {worst:.2f} apart)" if len(both) > 1 else ""
                age = expectancy_age(name) or "birth"
                parts.append(f"at {age} {observed:.2f} and {fitted:.2f}{apart}")
        mean = f", on average over {len(table):,} schedules" * (len(table) > 1)
        sentence = f"Observed and fitted life expectancy{mean}: {'; '.join(parts)}."
        if rows_not_human(table).any():
            sentence += f" At least one is {NOT_HUMAN}."
        return [sentence] if parts else []

    def _as_group(self) -> xr.Dataset:
        """For a forecast, which keeps no draws of the years that were fitted."""
        means = self.life_expectancy.reset_index(drop=True).rename_axis("schedule")
        parts = [self.tests.rename_axis("test").to_xarray(), means.to_xarray()]
        if len(self.misses):
            parts.append(xr.Dataset({n: ("miss", c.tolist()) for n, c in self.misses.items()}))
        group = xr.merge(parts).assign_coords(age=np.array(self.ages, int))
        return group.assign_coords(test=list(self.tests.index)).assign_attrs(advice=self.advice)

    @classmethod
    def _of_group(cls, group: xr.Dataset) -> "Adequacy":
        def along(dim: str) -> pd.DataFrame:
            return group.drop_dims(set(group.dims) - {dim}).to_dataframe()

        found = {"misses": along("miss").reset_index(drop=True)} if "miss" in group.dims else {}
        ages = tuple(group["age"].values.tolist())
        return cls(along("test"), ages, along("schedule"), group.attrs["advice"], **found)


def replicates_for(cells: int) -> int:
    return int(np.clip(_MOST_SIMULATED // cells, *_REPLICATES))


def residual_tests(
    cells: Cells,
    data: MortalityData,
    schedules: Iterable[ExpectedDeaths],
    smooth: Iterable[ExpectedDeaths] | None,
    rng: np.random.Generator,
) -> Adequacy:
    """The tests of all schedules together, with the places that are missed.

    Where each cell has an effect of its own, those effects would hide a cohort. The tests across
    schedules then take `smooth`, which counts them as overdispersion.
    """
    from scipy.special import ndtr

    replicates = replicates_for(len(cells.deaths))
    axes = AxisTests(cells, data, replicates)
    realised, at_mean, by_chance = np.zeros(4), np.zeros(4), np.zeros((4, replicates))
    ages, distances = [], []
    for one in schedules:
        residuals = _residuals(one, replicates, rng)
        realised += _sums(residuals.observed).mean(axis=-1)
        at_mean += _sums(residuals.observed.mean(axis=0))
        by_chance += _sums(residuals.by_chance)
        ages.append(one.observations.ages)
        distances.append(_distances(residuals.observed.mean(axis=0)))
        if smooth is None:
            axes.add(residuals)
    for one in smooth or ():
        axes.add(_residuals(one, replicates, rng))

    usual = by_chance[0].mean()
    scores, observed, expected = _scores(realised, by_chance, usual)
    # Without noise, any residuals form a pattern, however small.
    if is_graduated := scores[0] < _TOO_SMOOTH:
        scores, observed, expected = _scores(at_mean, by_chance, usual)
        scores[1:3] = np.nan
    p_values = [ndtr(-scores[0]), 2 * ndtr(-abs(scores[1])), ndtr(scores[2]), ndtr(-scores[3])]
    tests = pd.DataFrame({"observed": observed, "expected": expected, "p_value": p_values}, TESTS)
    if not np.isfinite(realised).all():
        tests.loc["chi_square", ["observed", "p_value"]] = np.inf, 0.0
    across, misses = axes.results(at_mean=is_graduated)
    if (tests["p_value"] < LEVEL).any():
        missed = _missed(ages, distances)
    else:
        missed = tuple(sorted(map(int, misses.loc[misses["axis"] == "age", "label"])))
    return Adequacy(pd.concat([tests, across]).rename_axis("test"), missed, misses=misses)


def _residuals(one: ExpectedDeaths, replicates: int, rng: np.random.Generator) -> Residuals:
    one = one.resampled(replicates)
    mean, variance = one.likelihood.moments(one.expected)
    inflation = 1.0 if one.overdispersion is None else 1 + one.overdispersion
    # Where a model expects next to nobody, one death would outweigh all other ages.
    scale = np.sqrt(np.maximum(variance, 1.0) * inflation)
    return Residuals(
        observed=((one.completed(rng) - mean) / scale)[0],
        by_chance=((one.draw(rng) - mean) / scale)[0],
        variance=np.minimum(variance, 1.0)[0].mean(axis=0),
    )


def _sums(residuals: np.ndarray) -> np.ndarray:
    """Over the last axis: the squares, the positive ones, the runs, and neighbours' products."""
    positive = residuals > 0
    changes = positive[..., 1:] != positive[..., :-1]
    products = residuals[..., 1:] * residuals[..., :-1]
    sums = [part.sum(axis=-1) for part in (residuals**2, positive, changes, products)]
    return np.array([sums[0], sums[1], sums[2] + 1, sums[3]], dtype=float)


def _scores(
    observed: np.ndarray, by_chance: np.ndarray, usual: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each statistic in standard deviations of its replicates, as it is, and as chance gives it."""
    both = np.column_stack([observed, by_chance])
    both[3] /= np.maximum(both[0], usual)
    # The cube root of a chi-square is nearly normal (Wilson and Hilferty 1931).
    normal = np.vstack([np.cbrt(both[0]), both[1:]])
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = (normal[:, 0] - normal[:, 1:].mean(axis=1)) / normal[:, 1:].std(axis=1)
    return scores, both[:, 0], both[:, 1:].mean(axis=1)


def _distances(residuals: np.ndarray) -> np.ndarray:
    """Of each age or of the ages around it, whichever is further off, in standard deviations."""
    near = np.abs(np.subtract.outer(*[np.arange(len(residuals))] * 2)) <= _WINDOW // 2
    return np.maximum(np.abs(residuals), np.abs(near @ residuals) / np.sqrt(near.sum(axis=1)))


def _missed(ages: list[np.ndarray], distances: list[np.ndarray]) -> tuple[int, ...]:
    """If no age stands out by the usual rule, those that come nearest."""
    by_age = pd.Series(np.concatenate(distances)).groupby(np.concatenate(ages))
    often = by_age.quantile(1 - _OFTEN)
    return tuple(often.index[often >= min(_FAR, 0.9 * often.max())].tolist())
