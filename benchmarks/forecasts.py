"""Back-tests of `bm.forecast` on real populations, beside Lee-Miller and the drift of e0.

python benchmarks/forecasts.py backtest             both sexes together, on the scored populations
python benchmarks/forecasts.py backtest --separate  each sex alone
python benchmarks/forecasts.py backtest --tuning    on the populations that chose the defaults
python benchmarks/forecasts.py backtest --no-cohorts
python benchmarks/forecasts.py pandemic             2023 from 2022, and excess deaths in 2020-21
python benchmarks/forecasts.py speed

With --laplace, the first two parts use NUTS only where the approximation warns.
A back-test goes on from the cases in build/backtests/. Delete that folder to start afresh.
"""

import argparse
import resource
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from schedules import country, hmd_folder

import bayesmort as bm
from bayesmort.fits.backtest import score, split_at
from bayesmort.util.checks import available_cores
from bayesmort.util.processes import pool

SCORED = ("SWE", "USA", "JPN", "FRATNP", "DNK", "ITA", "NLD", "CAN", "AUS", "GBRTENW")
TUNING = ("AUT", "BEL", "CHE", "CZE", "DEUTW", "FIN", "HUN", "LUX", "NOR", "PRT")
RECENT = ("DNK", "ESP", "FRATNP", "JPN", "SWE", "USA")
SEXES, LAST_YEARS, HORIZON = ["female", "male"], (1989, 1999, 2004), 15
KEPT = Path(__file__).parents[1] / "build" / "backtests"
SAMPLES = ("chain", "draw")
COLUMNS = ["absolute_error", "error", "crps", "covered80", "covered", "log_rate_error"]

Sexes = str | list[str]


def quiet_forecast(data: bm.MortalityData, count: int, method: str, **options: Any) -> Any:
    warnings.simplefilter("ignore")
    run = partial(bm.forecast, data, count, seed=1, cores=1, progress=False, **options)
    found = run(method=method)
    return found if method == "nuts" or found.diagnostics.ok else run()


def along_cohorts(fit: bm.Fit) -> float:
    """The correlation of each residual with that of the next age in the next year."""
    residuals = fit.residuals()["residual"]
    return float(xr.corr(residuals, residuals.shift(year=1, age=1)))


def one_backtest(code: str, sex: Sexes, last: int, cohorts: bool, method: str) -> pd.DataFrame:
    data = country(code).sel(sex=sex, year=slice(last - 39, None)).close_at(100)
    past, later = split_at(data, last, HORIZON)
    forecast = quiet_forecast(past, 30, method, cohorts=cohorts)
    table = score(forecast, later, "recommended").to_dataframe().reset_index()
    excess = forecast.excess_deaths(later.sel(year=slice(None, last + 3))).sum("age")
    low, high = excess.quantile([0.025, 0.975], SAMPLES)
    table["excess_holds_zero"] = float(((low <= 0) & (high >= 0)).mean())
    if sex == SEXES:
        e0 = forecast.life_table()["ex"].isel(year=-1).sel(age=0)
        table["crossing"] = float((e0.sel(group="male") > e0.sel(group="female")).mean())
    ok, adequate = forecast.diagnostics.ok, forecast.adequacy.ok
    print(code, sex, last, forecast.diagnostics, flush=True)
    return table.assign(
        code=code, last=last, ok=ok, adequate=adequate, along=along_cohorts(forecast)
    )


def kept_backtest(code: str, sex: Sexes, last: int, cohorts: bool, method: str) -> pd.DataFrame:
    name = f"{code}-{'both' if sex == SEXES else sex}-{last}-{method}{'-cohorts' * cohorts}"
    path = KEPT / f"{name}.csv"
    if not path.exists():
        KEPT.mkdir(parents=True, exist_ok=True)
        one_backtest(code, sex, last, cohorts, method).to_csv(path, index=False)
    return pd.read_csv(path)


def in_parallel(function: Callable[..., Any], cases: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
    with pool(available_cores()) as workers:
        for future in [workers.submit(function, *case) for case in cases]:
            yield future.result()


def backtest(options: argparse.Namespace) -> None:
    codes, sexes = TUNING if options.tuning else SCORED, SEXES if options.separate else [SEXES]
    recipe = options.cohorts, options.method
    cases = [(code, sex, last, *recipe) for code in codes for sex in sexes for last in LAST_YEARS]
    table = pd.concat(in_parallel(kept_backtest, cases))
    table["absolute_error"] = table["error"].abs()
    print(table.groupby("forecaster")[COLUMNS].mean().round(3))
    for by in ("last", "code"):
        print(table.pivot_table("absolute_error", by, "forecaster").round(2))
    own = table[table["forecaster"] == "recommended"]
    print(own.groupby("last")[COLUMNS].mean().round(3))
    print(own.groupby("code")[["log_rate_error", "along"]].agg(["mean", "max"]).round(3))
    shares = [name for name in ("ok", "adequate", "excess_holds_zero", "crossing") if name in own]
    print(own[shares].astype(float).agg(["mean", "max"]).round(4))


def recent(code: str) -> bm.MortalityData:
    data = bm.read(hmd_folder().with_name("hmd_recent") / code)
    return data.sel(sex=SEXES, year=slice(1980, None)).close_at(100)


def after_the_pandemic(code: str, method: str) -> pd.DataFrame:
    data = recent(code)
    forecast = quiet_forecast(data.sel(year=slice(None, 2022)), 1, method)
    scores = score(forecast, data.sel(year=2023), "recommended")
    print(code, forecast.diagnostics, *(n for n in forecast.notes if "Shock" in n), flush=True)
    return scores.to_dataframe().reset_index().assign(code=code)


def excess_in_the_pandemic(code: str, method: str) -> str:
    data = recent(code)
    forecast = quiet_forecast(data.sel(year=slice(None, 2019)), 2, method)
    total = forecast.excess_deaths(data).sum(["group", "year", "age"])
    low, high = total.quantile([0.025, 0.975]).values
    return (
        f"{code} 2020-21: {total.mean():,.0f} ({low:,.0f} to {high:,.0f}); {forecast.diagnostics}"
    )


def pandemic(options: argparse.Namespace) -> None:
    method = options.method
    table = pd.concat(in_parallel(after_the_pandemic, [(code, method) for code in RECENT]))
    table["absolute_error"] = table["error"].abs()
    print(table.groupby("forecaster")[COLUMNS].mean().round(3))
    print(table.query("forecaster == 'recommended'").pivot_table("error", "code", "group").round(2))
    print(*in_parallel(excess_in_the_pandemic, [("USA", method), ("SWE", method)]), sep="\n")


def speed(_: argparse.Namespace) -> None:
    data = country("USA").sel(sex=SEXES, year=slice(1980, 2019))
    run = partial(bm.forecast, data, 30, progress=False)
    for seed in (1, 2, 3):
        start = time.perf_counter()
        checks = run(seed=seed).diagnostics
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"{time.perf_counter() - start:.0f} s, {peak:.0f} MB. {checks}")


def main() -> None:
    parts = {part.__name__: part for part in (backtest, pandemic, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--separate", action="store_true")
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--cohorts", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument(
        "--laplace", dest="method", action="store_const", const="laplace", default="nuts"
    )
    options = parser.parse_args()
    pd.set_option("display.width", 200, "display.max_columns", 20)
    parts[options.part](options)


if __name__ == "__main__":
    main()
