"""Best-practice mortality of women in 21 populations, after Gampe, Eilers and Muszyńska.

Give the path of a saved fit of the whole panel to draw from it instead of sampling again.
"""

import sys

import matplotlib.pyplot as plt
import pandas as pd
from common import clean_fit, fill, hmd, require, save_figure

import bayesmort as bm
from bayesmort.demography.life_table import RADIX, life_table_from_rates
from bayesmort.util.summaries import SAMPLE_DIMS, tidy

PAGE = "best-practice"
CODES = (
    *("AUS", "AUT", "BEL", "CAN", "CHE", "DEUTW", "DNK", "ESP", "FIN", "FRATNP", "GBRTENW"),
    *("ISL", "ITA", "JPN", "LUX", "NLD", "NOR", "NZL_NM", "PRT", "SWE", "USA"),
)
AGE_BANDS = {"30-59": slice(30, 59), "60-79": slice(60, 79), "80-100": slice(80, 100)}


def with_interval(table: pd.DataFrame, name: str, digits: int = 1) -> pd.Series:
    columns = table[[name, f"{name}_lower95", f"{name}_upper95"]]
    return columns.apply(
        lambda row: "{1:.{0}f} ({2:.{0}f} to {3:.{0}f})".format(digits, *row), axis=1
    )


def years_of_life(fit: bm.Fit) -> pd.DataFrame:
    table = tidy(fit.measures())
    by_cell = bm.Latent().fit(fit.data, "em").life_expectancy(0.05).values.ravel()
    leader = fit.life_expectancy(population=list(CODES)).mean(SAMPLE_DIMS)
    best = zip(leader.idxmax("population").values, leader.max("population").values, strict=True)
    panel = fit._panel
    lowest = life_table_from_rates(fit.naive_minimum(), panel.age, panel.width, panel.sex)
    columns = {
        "Year": table["year"],
        "Median surface": with_interval(table, "e30"),
        "5% surface": with_interval(table, "e30_q05"),
        "5% by EM": by_cell.round(1),
        "Naive minimum": (lowest["Lx"].sum(axis=-1) / RADIX).round(1),
        "Leading population": [f"{name}, {years:.1f}" for name, years in best],
    }
    return pd.DataFrame(columns).iloc[::10]


def gaps(fit: bm.Fit) -> pd.DataFrame:
    gap = fit.gap(year=2000).squeeze("year", drop=True)
    table = tidy(gap.sum("age").to_dataset().assign(rank=fit.rank(year=2000).squeeze(drop=True)))
    columns = {
        "Population": table["population"],
        "Rank": with_interval(table, "rank", 0),
        "Gap, years": with_interval(table, "gap"),
    }
    for name, ages in AGE_BANDS.items():
        columns[f"At {name}"] = gap.sel(age=ages).sum("age").mean(SAMPLE_DIMS).values.round(1) + 0
    return pd.DataFrame(columns).iloc[table["rank"].argsort()]


def shapes(data: bm.MortalityData) -> pd.DataFrame:
    names = ("normal", "student-t", "skew-normal")
    fits = {shape: clean_fit(bm.Latent(shape=shape), data) for shape in names}
    comparison = bm.compare(fits)
    best = {name: tidy(fit.measures()) for name, fit in fits.items()}
    columns = {
        "elpd minus the best's": comparison["elpd_diff"].round(1),
        "Its standard error": comparison["dse"].round(1),
        "Years of life, 5% surface": {n: with_interval(t, "e30_q05")[0] for n, t in best.items()},
        "Checks passed": comparison["ok"].map({True: "yes", False: "no"}),
    }
    return pd.DataFrame(columns).loc[comparison.index].rename_axis("Shape").reset_index()


if __name__ == "__main__":
    require(*CODES)
    chosen = {"sex": "female", "year": slice(1970, 2000), "age": slice(30, 100)}
    panel = bm.concat(hmd(code).sel(**chosen) for code in CODES)
    fit = bm.load(sys.argv[1]) if sys.argv[1:] else clean_fit(bm.Latent(), panel)
    if fit.data != panel:
        sys.exit(f"{sys.argv[1]} is a fit to other data.")
    print(fit.diagnostics)

    figure, axes = plt.subplot_mosaic("AB;AC", figsize=(10, 5.5), layout="constrained")
    fit.plot("rates", year=1980, age=85, ax=axes["A"])
    fit.plot("cell", year=1980, age=85, ax=[axes["B"], axes["C"]])
    save_figure(figure, f"{PAGE}-cell")
    figure, axes = plt.subplot_mosaic("AB;CD", figsize=(11, 8), layout="constrained")
    bm.Latent().fit(panel.sel(year=2000), "em").plot("image", ax=axes["A"])
    for kind, key in (("image", "B"), ("densities", "C"), ("surface", "D")):
        fit.plot(kind, ax=axes[key])
    save_figure(figure, f"{PAGE}-surface")

    fill(PAGE, "years", years_of_life(fit))
    fill(PAGE, "gaps", gaps(fit))
    fill(PAGE, "shapes", shapes(panel.sel(year=2000)))
