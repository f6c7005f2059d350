"""Reading HMD folders and tidy tables."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data.cells import KEY, NO_YEAR, split
from bayesmort.data.mortality_data import MortalityData, concat


def read_frame(frame: pd.DataFrame) -> MortalityData:
    time_name = "cohort" if "cohort" in frame else "year"
    rows = frame.rename(columns={"cohort": "year"})
    for name, default in zip(KEY, ("unnamed", "total", NO_YEAR), strict=True):
        rows[name] = rows[name].fillna(default) if name in rows else default
    rows["age"] = rows["age"].astype(str).str.rstrip("+").astype(float)
    rows = rows.sort_values([*KEY, "age"])
    if "width" not in rows:
        rows["width"] = (-rows.groupby(KEY)["age"].diff(-1)).fillna(np.inf)
    return MortalityData(*split(rows), time_name, ())


def read(source: Any) -> MortalityData:
    path = Path(source)
    if path.is_file():
        return read_frame(pd.read_csv(path))
    if not (path / "Deaths_1x1.txt").exists():
        return concat(read(p) for p in sorted(path.iterdir()) if p.is_dir())
    deaths, exposure = (
        pd.read_csv(path / f"{name}_1x1.txt", sep=r"\s+", skiprows=2, na_values=".")
        .rename(columns=str.lower)
        .melt(["year", "age"], var_name="sex", value_name="deaths")
        for name in ("Deaths", "Exposures")
    )
    return read_frame(deaths.assign(exposure=exposure["deaths"], population=path.name))


def example(name: str) -> MortalityData:
    return read(Path(__file__).parent / "examples" / f"{name}.csv.gz")
