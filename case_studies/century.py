"""Infant, premature and adult mortality of men over a century, after Zanotto (2016)."""

import matplotlib.pyplot as plt
import pandas as pd
from common import fill, hmd, require, save_figure

import bayesmort as bm
from bayesmort.util.style import BAND_OPACITY, MARKERS, finish, series
from bayesmort.util.summaries import tidy

PAGE = "century"
COUNTRIES = {"Sweden": "SWE", "France": "FRATNP", "East Germany": "DEUTE", "Czechia": "CZE"}
PANELS = {
    "share_infant": "Infant deaths (share of all)",
    "share_premature": "Premature deaths (share of all)",
    "mode_premature": "Mode of premature deaths (age)",
    "mode_adult": "Mode of adult deaths (age)",
}
PUBLISHED_YEARS = [1910, 1920, *range(1930, 1951, 5), 1960, 1965, 1966, 1967, *range(1970, 2012)]
LAW = bm.Mixture(likelihood="multinomial")


def men(code: str) -> bm.MortalityData:
    return hmd(code).sel(sex="male", year=slice(1910, 2011)).close_at(100)


def swedish_errors() -> pd.DataFrame:
    """Zanotto's check of the model: the sum of |d - fitted d| in each year."""
    sweden = men("SWE")
    errors = pd.Series(
        {y: LAW.fit(sweden.sel(year=y), "mle", seed=1)._error_sum() for y in sweden.years}
    )
    rows = [["Published", "0.046", "0.096", 1910]]
    for label, part in (
        ("Here, the same years", errors[PUBLISHED_YEARS]),
        ("Here, every year", errors),
    ):
        rows.append([label, f"{part.median():.3f}", f"{part.max():.3f}", part.idxmax()])
    return pd.DataFrame(rows, columns=["Source", "Median", "Largest", "Year of the largest"])


if __name__ == "__main__":
    require(*COUNTRIES.values())
    figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
    rows = []
    for index, (country, code) in enumerate(COUNTRIES.items()):
        data = men(code)
        fit = LAW.fit(data.sel(year=[year for year in data.years if year % 10 == 0]), seed=1)
        table = tidy(fit.measures()).set_index("year")
        for ax, name in zip(axes.flat, PANELS, strict=True):
            style = series(index)
            ax.plot(table[name], **style, marker=MARKERS[index], markersize=4, label=country)
            band = (table[f"{name}_lower95"], table[f"{name}_upper95"])
            ax.fill_between(
                table.index, *band, color=style["color"], alpha=BAND_OPACITY, linewidth=0
            )
        shape = fit.trace["posterior"]["lambda_adult"].mean(("chain", "draw"))
        rows += [
            {
                "Country": country,
                "Year": year,
                "Infant share": f"{table['share_infant'][year]:.1%}",
                "Premature share": f"{table['share_premature'][year]:.1%}",
                "Premature mode": f"{table['mode_premature'][year]:.1f}",
                "Adult mode": f"{table['mode_adult'][year]:.1f}",
                "λ adult": f"{float(shape.sel(year=year)):.1f}",
            }
            for year in table.index[[0, -1]]
        ]
    for ax, (name, label) in zip(axes.flat, PANELS.items(), strict=True):
        finish(ax, "Year", label, legend=name == "share_infant")
    save_figure(figure, PAGE)
    fill(PAGE, "ends", pd.DataFrame(rows))
    fill(PAGE, "errors", swedish_errors())
