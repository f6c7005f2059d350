"""Scores any model's forecast on later years, beside the simple rules' from the same data."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import MortalityData, concat
from bayesmort.data.groups import GROUP, group_labeller
from bayesmort.data.schedule import Schedule
from bayesmort.data.surface import as_counts, check_years, closed_at_100
from bayesmort.demography import baselines
from bayesmort.demography.life_table import life_table_from_rates
from bayesmort.demography.lifespans import AgesAtDeath
from bayesmort.errors import DataError
from bayesmort.fits.later_data import LaterData
from bayesmort.fits.projection import Projection
from bayesmort.util.checks import whole_number

LAST_YEAR = "last_year"
_DRAWS = 2000
# A cell without deaths has no log rate. The baselines are given this many there.
_FEWEST_DEATHS = 0.5

# Life expectancy by year, its draws over (draw, year), and the log rates over (year, age).
type Prediction = tuple[np.ndarray, np.ndarray, np.ndarray]


def backtest(
    forecast_of: Callable[[MortalityData, int], Projection],
    name: str,
    data: MortalityData,
    last_year: int | Sequence[int],
    horizon: int | None = None,
    window: int | None = None,
) -> xr.Dataset:
    """`forecast_of` fits the data that it is given, and forecasts so many years."""
    lasts = [whole_number(LAST_YEAR, year, 0) for year in np.ravel(last_year).tolist()]
    if not lasts:
        raise DataError("Give at least one last year to fit.")
    parts = {last: split_at(data, last, horizon, window) for last in lasts}
    found = {
        last: score(forecast_of(past, later._last_year - past._last_year), later, name)
        for last, (past, later) in parts.items()
    }
    if np.ndim(last_year) == 0:
        return found[lasts[0]]
    verdicts = [f"{last}: {one.attrs['diagnostics']}" for last, one in found.items()]
    joined = xr.concat(list(found.values()), pd.Index(list(found), name=LAST_YEAR), join="outer")
    ok = min(one.attrs["ok"] for one in found.values())
    return joined.assign_attrs(diagnostics="\n".join(verdicts), ok=ok)


def split_at(
    data: MortalityData, last: int, horizon: int | None = None, window: int | None = None
) -> tuple[MortalityData, MortalityData]:
    """The data to fit and those to score, checked before any time is spent on the fit."""
    time = data.time_name
    check_years(data)
    start = -np.inf if window is None else last - whole_number("window", window, 1)
    end = np.inf if horizon is None else last + whole_number("horizon", horizon, 1)
    years = sorted({one.year or 0 for one in data.schedules() if one.observed.any()})
    if not (past := [year for year in years if start < year <= last]):
        raise DataError(f"The data start in {years[0]}, so nothing up to {last} can be fitted.")
    check_years(fitted := data.sel(**{time: past}))
    # A period that overlaps a fitted one has no deaths of its own to score.
    later = [year for year in years if max(last, fitted._last_year) < year <= end]
    if not later:
        raise DataError(f"The data end in {past[-1]}, so nothing after {last} can be scored.")
    _counted(data.sel(**{time: past + later}))
    return data.sel(**{time: slice(past[0], past[-1])}), data.sel(**{time: later})


def score(forecast: Projection, later: MortalityData, name: str) -> xr.Dataset:
    time, last, rng = later.time_name, forecast.data.years[-1], forecast._generator(0)
    counted, groups = _counted(concat([forecast.data, later])), dict[str, list[Schedule]]()
    label = group_labeller(counted)
    for one in counted.schedules():
        groups.setdefault(label(one), []).extend([one] * bool(one.observed.any()))
    tables = {}
    for group, own in groups.items():
        past = [one for one in own if (one.year or 0) <= last]
        if ahead := own[len(past) :]:
            rules = _baselines(past, ahead, rng)
            name = f"bayesian {name}" if name in rules else name
            found = {name: _predicted(forecast, ahead)} | rules
            tables[group] = _scores(found, ahead, time)
    scores = xr.concat(list(tables.values()), pd.Index(list(tables), name=GROUP), join="outer")
    scores = scores.squeeze(GROUP, drop=True) if len(groups) == 1 else scores
    checks = forecast.diagnostics
    return scores.assign_attrs(diagnostics=str(checks), ok=int(checks.ok))


def crps(draws: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score (Gneiting and Raftery 2007), draws first."""
    weights = (2 * np.arange(len(draws)) + 1 - len(draws)) / len(draws) ** 2
    return np.abs(draws - observed).mean(axis=0) - weights @ np.sort(draws, axis=0)


def _counted(data: MortalityData) -> MortalityData:
    return as_counts(closed_at_100(data))[0]


def _predicted(forecast: Projection, ahead: Sequence[Schedule]) -> Prediction:
    later = LaterData(forecast, forecast._rates)
    draws, log_rates = [], []
    for one in ahead:
        tables = later.tables_of(one)
        if (first := one.age[0]) < tables[0].first_age:
            raise DataError(f"The model starts at age {tables[0].first_age:.0f}, not {first}.")
        draws.append(np.mean([_years_lived(table, one) for table in tables], axis=0))
        rates = later.rates_for(one, one, tables)
        log_rates.append(np.log(np.median(rates, axis=0)))
    return np.mean(draws, axis=1), np.transpose(draws), np.array(log_rates)


def _years_lived(table: AgesAtDeath, like: Schedule) -> np.ndarray:
    """Life expectancy at the first age. After a closed last class, no years count."""
    if np.isinf(like.width[-1]):
        return table.from_age(like.age[0]).expectancy[:, 0]
    first, end = np.searchsorted(table.start, [like.age[0], like.age[-1] + like.width[-1]])
    return table.person_years[:, first:end].sum(axis=1) / table.deaths[:, first:].sum(axis=1)


def _baselines(
    past: Sequence[Schedule], ahead: Sequence[Schedule], rng: np.random.Generator
) -> dict[str, Prediction]:
    def expectancy(log_rates: np.ndarray) -> np.ndarray:
        return _expectancy(np.exp(log_rates), past[0])

    log_rates = np.log(_rates(past, _FEWEST_DEATHS))
    years, later = (np.array([one.middle for one in part]) for part in (past, ahead))
    found = {}
    for name, matched in (("lee-carter", None), ("lee-miller", expectancy)):
        central, drawn = baselines.lee_carter(log_rates, years, later, _DRAWS, rng, matched)
        found[name] = expectancy(central), expectancy(drawn), central
    central, drawn = baselines.drift(_observed(past), years, later, _DRAWS, rng)
    return found | {"drift": (central, drawn, np.full((len(ahead), len(past[0].age)), np.nan))}


def _scores(found: dict[str, Prediction], ahead: Sequence[Schedule], time: str) -> xr.Dataset:
    observed, seen = _observed(ahead), np.log(_rates(ahead, _FEWEST_DEATHS))
    has_deaths, rows = np.array([one.deaths > 0 for one in ahead]), []
    for central, draws, log_rates in found.values():
        ends = np.quantile(draws, [0.025, 0.975, 0.1, 0.9], axis=0)
        unknown = 0.0 if len(draws) > 1 else np.nan
        columns = {
            f"e{ahead[0].age[0]}": central,
            "lower95": ends[0] + unknown,
            "upper95": ends[1] + unknown,
            "error": central - observed,
            "covered": ((ends[0] <= observed) & (observed <= ends[1])) + unknown,
            "covered80": ((ends[2] <= observed) & (observed <= ends[3])) + unknown,
            "crps": crps(draws, observed),
            "log_rate_error": np.abs(log_rates - seen).mean(axis=-1, where=has_deaths),
        }
        rows.append(columns)
    variables = {key: (("forecaster", time), np.array([r[key] for r in rows])) for key in rows[0]}
    coords = {"forecaster": list(found), time: [one.year for one in ahead]}
    return xr.Dataset(variables, coords).assign(observed=(time, observed))


def _rates(schedules: Sequence[Schedule], fewest: float) -> np.ndarray:
    """Over (year, age). A missing cell has the rate of the nearest years."""
    rates = pd.DataFrame(
        np.maximum(one.deaths, fewest) / np.where(one.observed, one.exposure, np.nan)  # type: ignore[arg-type]
        for one in schedules
    )
    return rates.interpolate(limit_direction="both").ffill(axis=1).to_numpy(copy=True)


def _observed(schedules: Sequence[Schedule]) -> np.ndarray:
    """An open class without deaths would give an endless life."""
    rates = _rates(schedules, 0.0)
    rates[:, -1] = _rates(schedules, _FEWEST_DEATHS)[:, -1]
    return _expectancy(rates, schedules[0])


def _expectancy(rates: np.ndarray, like: Schedule) -> np.ndarray:
    table = life_table_from_rates(rates, like.age, like.width, like.sex)
    if np.isinf(like.width[-1]):
        return table["ex"][..., 0]
    return table["Lx"].sum(axis=-1) / table["lx"][..., 0]
