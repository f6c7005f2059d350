"""The flexible law's rates beyond the data: estimates their constants, and checks those in use.

python benchmarks/closure.py
"""

import numpy as np
import pandas as pd
from schedules import country, hmd_folder
from scipy.optimize import least_squares

import bayesmort as bm
from bayesmort.data.rates.closure import COHORTS, PERIODS, Closure, drift_basis

# Denmark and Sweden are left out, because benchmarks/cohorts.py scores them.
CODES = ("AUS", "BEL", "CAN", "CHE", "ESP", "FIN", "FRATNP", "GBRTENW", "ITA", "NLD", "NOR", "USA")
CUTS, END, OPEN_AGES = (50, 60, 73, 85, 92), 100, (60, 70, 80, 85, 90)
# The rate at a cut is read from a line through so many ages before it.
SMOOTHED_OVER = 6


def counts(is_cohort: bool) -> np.ndarray:
    """Deaths and exposures at the ages 0-99, over (quantity, schedule, age)."""
    found = []
    for code in CODES:
        for sex in ("female", "male"):
            data = country(code).sel(sex=sex)
            if is_cohort:
                data = bm.cohorts.from_periods(data).sel(cohort=slice(1880, 1920, 2))
            else:
                data = data.sel(year=slice(1900, 2019, 5))
            for one in data.schedules():
                values = pd.DataFrame({"d": one.deaths, "e": one.exposure}, one.age)
                values = values.reindex(range(END)).to_numpy().T
                if (values[:, CUTS[0] - SMOOTHED_OVER :] > 0).all():
                    found.append(values)
    return np.stack(found, axis=1)


def years_lived(rates: np.ndarray) -> np.ndarray:
    """From the first age to the last."""
    dying = np.minimum(rates / (1 + rates / 2), 1)
    alive = np.cumprod(1 - dying, axis=-1) / np.maximum(1 - dying, 1e-12)
    return (alive * (1 - dying / 2)).sum(axis=-1)


def predicted(closure: Closure, log_rates: np.ndarray, cut: int) -> np.ndarray:
    before, later = np.arange(cut - SMOOTHED_OVER, cut), np.arange(cut, END)
    last = np.polyfit(before - (cut - 1), log_rates[:, before].T, 1)[1][:, None]
    gap = last - closure.log_reference(np.array(cut - 1))
    return closure.log_reference(later) + closure.fading(later, cut - 1) * gap


def report(name: str, closure: Closure, deaths: np.ndarray, exposure: np.ndarray) -> None:
    log_rates, rng = np.log(deaths / exposure), np.random.default_rng(1)

    def errors(constants: np.ndarray) -> np.ndarray:
        weights = np.minimum(deaths, 400) ** 0.5
        trial = Closure(*constants)
        parts = [weights[:, c:] * (predicted(trial, log_rates, c) - log_rates[:, c:]) for c in CUTS]
        return np.concatenate([part.ravel() for part in parts])

    best = least_squares(errors, list(vars(closure).values()), x_scale="jac").x
    print(f"{len(deaths)} {name}. Least squares: {best.round(3)}. In use: {closure}.")
    for cut in CUTS:
        drift = rng.normal(size=(400, 1, 3)) @ drift_basis(np.arange(cut, END)).T
        draws = years_lived(np.exp(predicted(closure, log_rates, cut) + drift))
        low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
        truth = years_lived(np.exp(log_rates[:, cut:]))
        print(
            f"  Years lived from {cut} to {END}: mean error {(middle - truth).mean():+.2f}, mean "
            f"absolute {np.abs(middle - truth).mean():.2f}, "
            f"coverage {((low < truth) & (truth < high)).mean():.0%}"
        )
    for age in OPEN_AGES:
        rates = np.exp(log_rates[:, age:])
        of_table = (1 - np.prod(1 - rates / (1 + rates / 2), axis=1)) / years_lived(rates)
        gaps = np.log(deaths[:, age:].sum(axis=1) / exposure[:, age:].sum(axis=1) / of_table)
        print(f"  Rate from {age}, log over the table's: RMS {(gaps**2).mean() ** 0.5:.3f}")


def carried_on() -> None:
    """Observed rates that stop early, against the life expectancy of the same data in full."""
    codes = sorted(folder.name for folder in hmd_folder().iterdir())
    rows = []
    for code in codes:
        data = country(code).sel(sex=["female", "male"], age=slice(40, None))
        data = data.sel(year=[year for year in data.years if year >= 1950 and year % 10 == 3])
        truth = data.measures("e40", draws=1)["e40"].squeeze(["chain", "draw"], drop=True)
        for end in (60, 75, 90):
            draws = data.sel(age=slice(None, end - 1)).measures("e40", extrapolate=True)["e40"]
            low, middle, high = draws.quantile([0.025, 0.5, 0.975], ["chain", "draw"])
            pairs = zip(
                (middle - truth).values.flat,
                ((low < truth) & (truth < high)).values.flat,
                strict=True,
            )
            rows += [(end, error, abs(error), holds) for error, holds in pairs]
    table = pd.DataFrame(rows, columns=["end", "error", "absolute", "coverage"]).dropna()
    print(f"e40 of {len(table) // 3} schedules in {len(codes)} populations, by the data's end:")
    print(table.groupby("end").mean().round(3))


if __name__ == "__main__":
    carried_on()
    report("periods", PERIODS, *counts(is_cohort=False))
    report("cohorts", COHORTS, *counts(is_cohort=True))
