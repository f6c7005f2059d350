"""Laplace's approximation beside NUTS on real data, both at their defaults.

python benchmarks/laplace.py [--tuning] [WORD...]

The limits of the approximation's own check were chosen on the cases of `--tuning`. A WORD keeps
only the cases that have it in their name.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from schedules import country, load, series
from small_areas import districts, municipalities, read

import bayesmort as bm

SAMPLE = ("chain", "draw")
MOST_SHIFT, MOST_WIDTH_ERROR = 0.2, 0.15

type Case = tuple[str, bm.Model, Callable[[], bm.MortalityData]]


@dataclass(frozen=True)
class Agreement:
    """The worst errors of any year's or population's life expectancy at the first age."""

    warned: bool
    nuts_is_clean: bool
    shift: float
    width_error: float


def one_year(model: bm.Model, *case: str | int) -> Case:
    return f"{model!r}, {' '.join(map(str, case))}", model, partial(load, case)


def years(model: bm.Model, code: str, sex: str, first: int, last: int, age: int = 0) -> Case:
    def data() -> bm.MortalityData:
        return series(code, first, last, sex).sel(age=slice(age, None))

    return f"{model!r}, {code} {sex} {first}-{last}", model, data


def deciles(law: bm.Model, sex: str, year: int) -> Case:
    def data() -> bm.MortalityData:
        return read("groups/scotland_deprivation_deciles.csv", "decile").sel(sex=sex, year=year)

    return f"Pooled({law!r}), Scotland's deciles {sex} {year}", bm.Pooled(law), data


def countries(codes: str, sex: str, first: int, last: int) -> Case:
    def data() -> bm.MortalityData:
        parts = (country(code).sel(sex=sex, year=slice(first, last)) for code in codes.split())
        return bm.concat(part.close_at(95).sel(age=slice(60, None)) for part in parts)

    return f"Latent(), {codes} {sex} {first}-{last}", bm.Latent(), data


def cases(tuning: bool) -> list[Case]:
    flexible, siler = bm.Flexible(bm.Mixture()), bm.Flexible(bm.Siler())
    walk, trend = bm.TimeSmoothed(bm.Mixture()), bm.TimeSmoothed(flexible)
    if tuning:
        return [
            one_year(flexible, "DNK", "male", 2010),
            one_year(flexible, "USA", "male", 2009),
            one_year(flexible, "LUX", "female", 1990),
            one_year(flexible, "ISL", "female", 1900),
            one_year(siler, "ISL", "male", 2000),
            deciles(bm.Mixture(), "male", 2011),
            years(walk, "DNK", "male", 1993, 2012),
            years(walk, "JPN", "female", 1990, 2009),
            years(bm.TimeSmoothed(bm.Siler()), "ISL", "male", 1993, 2012),
            years(trend, "DNK", "female", 1993, 2012),
            years(bm.LeeCarter(), "DNK", "male", 1993, 2012),
            years(bm.LinearDifference(), "DNK", "female", 1993, 2012, 40),
            countries("DNK ISL LUX NOR SWE", "male", 2000, 2005),
            (
                "Latent(), municipalities male 2017",
                bm.Latent(),
                partial(municipalities, "male", 2017),
            ),
        ]
    return [
        one_year(flexible, "SWE", "male", 1751),
        one_year(flexible, "FRATNP", "female", 1915),
        one_year(flexible, "ISL", "male", 2020),
        one_year(flexible, "RUS", "male", 2014),
        one_year(flexible, "JPN", "female", 2020),
        one_year(flexible, "NZL_NM", "female", 1934),
        one_year(flexible, "HUN", "male", 2009),
        one_year(flexible, "LUX", "male", 2005),
        one_year(flexible, "ITA", "female", 2012),
        one_year(siler, "FIN", "female", 1950),
        one_year(siler, "PRT", "male", 1975),
        one_year(siler, "CHE", "male", 2015),
        deciles(bm.Mixture(), "female", 2001),
        deciles(bm.Siler(), "male", 1991),
        deciles(bm.Siler(), "female", 1981),
        years(walk, "USA", "male", 1959, 2016),
        years(walk, "CAN", "male", 1990, 2009),
        years(walk, "AUS", "female", 1995, 2014),
        years(bm.TimeSmoothed(bm.Siler()), "NOR", "female", 1970, 1999),
        years(bm.TimeSmoothed(bm.Siler()), "AUT", "male", 2000, 2019),
        years(trend, "NLD", "male", 1990, 2019),
        years(trend, "LUX", "female", 1980, 2009),
        years(trend, "ESP", "female", 1950, 1969),
        years(bm.LeeCarter(), "SWE", "female", 1990, 2009),
        years(bm.LinearDifference(), "JPN", "female", 1990, 2009, 40),
        years(bm.LinearDifference(), "FIN", "male", 1995, 2014, 40),
        countries("AUT BEL CHE ESP FRATNP ITA NLD PRT", "female", 1995, 2004),
        (
            "Latent(), municipalities female 2014",
            bm.Latent(),
            partial(municipalities, "female", 2014),
        ),
        ("Latent(), districts male", bm.Latent(), partial(districts, "male")),
    ]


def life_expectancy(fit: bm.Fit) -> np.ndarray:
    """Rows of the mean, the standard deviation, and the width of the 95% interval."""
    if isinstance(fit.model, bm.Latent):
        draws = fit.life_expectancy(population=list(fit.data.populations))
    else:
        draws = next(iter(fit.measures().values()))
    low, high = draws.quantile([0.025, 0.975], SAMPLE).values
    return np.reshape([draws.mean(SAMPLE), draws.std(SAMPLE), high - low], (3, -1))


def agreements(chosen: list[Case]) -> Iterator[Agreement]:
    for name, model, read_data in chosen:
        data, fits, seconds = read_data(), [], []
        for method in ("laplace", "nuts"):
            began = time.perf_counter()
            with warnings.catch_warnings(action="ignore"):
                fits.append(model.fit(data, method, seed=1, progress=False))
            seconds.append(time.perf_counter() - began)
        (mean, _, width), (true_mean, sd, true_width) = map(life_expectancy, fits)
        errors = (np.abs(mean - true_mean) / sd).max(), np.abs(width / true_width - 1).max()
        print(
            f"{name}: {errors[0]:.2f} sd, {errors[1]:.0%} in width; {seconds[0]:.0f} s against "
            f"{seconds[1]:.0f}.",
            *fits[0].diagnostics.problems,
            *(f"NUTS: {problem}" for problem in fits[1].diagnostics.problems),
            flush=True,
        )
        yield Agreement(not fits[0].diagnostics.ok, fits[1].diagnostics.ok, *errors)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("words", nargs="*", default=[""])
    options = parser.parse_args()
    list(agreements([c for c in cases(options.tuning) if any(w in c[0] for w in options.words)]))
