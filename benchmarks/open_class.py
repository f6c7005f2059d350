"""Fits to Australia's abridged files against fits to its single ages.

python benchmarks/open_class.py FOLDER, which holds Deaths_ and Exposures_ 1x1.txt and 5x1.txt
"""

import argparse
from pathlib import Path

import pandas as pd

import bayesmort as bm

YEARS = (1975, 2016)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder, rows = parser.parse_args().folder, []
    for grid in ("1x1", "5x1"):
        data = bm.read(
            deaths=folder / f"Deaths_{grid}.txt", exposure=folder / f"Exposures_{grid}.txt"
        )
        for sex in ("female", "male"):
            for year in YEARS:
                fit = bm.Mixture().fit(data.sel(sex=sex, year=year).close_at(100), seed=1)
                tables = {"law": fit.life_table(ages=[0]), "completed": bm.complete(fit)}
                e0 = {name: float(table["ex"].sel(age=0).mean()) for name, table in tables.items()}
                rows.append(
                    {"grid": grid, "sex": sex, "year": year, **e0, "ok": fit.diagnostics.ok}
                )
    table = pd.DataFrame(rows).set_index(["grid", "sex", "year"])
    gaps = table.loc["5x1", ["law", "completed"]] - table.loc["1x1", ["law", "completed"]]
    print(table.round(3).unstack("grid"), "\n\n5x1 less 1x1:", gaps.round(3), sep="\n")


if __name__ == "__main__":
    main()
