"""A batch of yearly mixtures for Swedish men: all 271 years, and every tenth of them."""

import tempfile

import pandas as pd
from commands import BAYESMORT, timed
from schedules import country

if __name__ == "__main__":
    sweden = country("SWE").sel(sex="male").close_at(100)
    with tempfile.TemporaryDirectory() as folder:
        # The single year comes first, to compile.
        for years in (sweden.years[:1], sweden.years[5::10], sweden.years):
            source, out = f"{folder}/{len(years)}.csv", f"{folder}/{len(years)}"
            sweden.sel(year=list(years)).to_frame().to_csv(source, index=False)
            run = timed(
                [*BAYESMORT, "batch", source, "--model", "mixture", "--seed", 1, "--out", out]
            )
            statuses = pd.read_csv(f"{out}/results.csv").groupby("year")["status"].first()
            print(
                f"{len(years)} years: {run.seconds:.0f} s, {run.megabytes:.0f} MB, "
                f"{statuses.value_counts().to_dict()}",
                flush=True,
            )
