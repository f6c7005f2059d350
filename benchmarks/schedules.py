"""The real schedules that the benchmarks share, from the folder named by BAYESMORT_DATA."""

import os
import sys
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr

import bayesmort as bm
from bayesmort.fits.curve_tables import CurveTables, over_draws

type Case = tuple[str, str, int]

LAWS = ("mixture", "sbn-hn", "siler", "heligman-pollard")
LANDMARKS = (
    ("SWE", 1751),
    ("FRATNP", 1915),
    ("ISL", 2020),
    ("RUS", 2014),
    ("JPN", 2020),
    ("USA", 2009),
    ("ITA", 2012),
    ("HUN", 2009),
)


def hmd_folder() -> Path:
    if not os.environ.get("BAYESMORT_DATA"):
        sys.exit("Set BAYESMORT_DATA to a folder that holds hmd/<CODE>/ from mortality.org.")
    return Path(os.environ["BAYESMORT_DATA"]).resolve() / "hmd"


@cache
def country(code: str) -> bm.MortalityData:
    return bm.read(hmd_folder() / code)


def load(case: Case, open_age: int = 100) -> bm.MortalityData:
    code, sex, year = case
    return country(code).sel(sex=sex, year=year).close_at(open_age)


def series(code: str, first: int, last: int, sex: str = "male") -> bm.MortalityData:
    return country(code).sel(sex=sex, year=slice(first, last)).close_at(100)


def sweep(seed: int = 1, size: int = 64) -> list[Case]:
    """Both sexes of each landmark, then a random year and sex of each country in turn."""
    rng = np.random.default_rng(seed)
    cases = [(code, sex, year) for code, year in LANDMARKS for sex in ("female", "male")]
    codes = sorted(path.name for path in hmd_folder().iterdir() if path.is_dir())
    while len(cases) < size:
        code = codes[len(cases) % len(codes)]
        case = (code, str(rng.choice(["female", "male"])), int(rng.choice(country(code).years)))
        if case not in cases and load(case).to_frame()["deaths"].sum() > 0:
            cases.append(case)
    return cases[:size]


def measures_of_draws(law: bm.Mixture, draws: xr.Dataset) -> xr.Dataset:
    """From birth, for draws of the law's parameters that belong to no fit."""
    return over_draws(lambda p: CurveTables(law, p, 0, None).measures([0], 0), draws)
