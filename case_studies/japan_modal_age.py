"""Ishii's analysis of Japanese women's modal age at death, and the same for Sweden and France."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import fill, hmd, interval, require, save_figure, verdict

import bayesmort as bm
from bayesmort.analysis import old_age

PAGE = "japan-modal-age"
COUNTRIES = {"Japan": "JPN", "Sweden": "SWE", "France": "FRATNP"}
PAPERS_PERIODS = (1970, 1980, 2000, 2010)
FIRST_AGES = (30, 40, 50, 60, 70)


def women(code: str) -> bm.MortalityData:
    return hmd(code).sel(sex="female", year=slice(1970, 2010))


def paths(fit: Any) -> pd.DataFrame:
    observed, modelled = old_age.modal_age(fit.data), fit.measures()["modal_age"]
    posterior = fit.trace["posterior"]
    return pd.DataFrame(
        {
            "Year": year,
            "S": interval(posterior["S"].sel(year=year)),
            "g": interval(posterior["g"].sel(year=year), 3),
            "Modal age of the model": interval(modelled.sel(year=year), 2),
            "Of the data (Greville, Kannisto)": f"{float(observed.sel(year=year)):.1f}",
        }
        for year in range(1970, 2011, 10)
    )


def decomposition(fits: dict[str, Any]) -> pd.DataFrame:
    rows = []
    for country, fit in fits.items():
        for period, terms in fit.decompose_modal_age(PAPERS_PERIODS, draws=True).groupby("period"):
            years = {name.capitalize(): interval(draws, 2) for name, draws in terms.items()}
            share = f"{float((terms['shift'] / terms['total']).median()):.0%}"
            rows.append({"Women of": country, "Period": period, **years, "Shift's share": share})
    return pd.DataFrame(rows)


def goodness(country: str, fit: Any) -> dict[str, str]:
    cells = fit.residuals().to_dataframe().dropna()
    squares = (cells["observed"] - cells["expected"]) ** 2 / cells["expected"].clip(lower=1)
    chance = cells["expected"].clip(upper=1)
    gap = old_age.modal_age(fit.data) - fit.measures()["modal_age"].mean(("chain", "draw"))
    return {
        "Women of": country,
        "Misfit": f"{np.sqrt((squares - chance).sum() / cells['expected'].sum()):.1%}",
        "Dispersion": f"{squares.mean():.1f}",
        "Modal age, data minus model (root mean square)": f"{float((gap**2).mean()) ** 0.5:.2f}",
        "Checks": verdict(fit),
    }


def by_first_age(data: bm.MortalityData) -> pd.DataFrame:
    """The share of each period's rise that is shifting, by maximum likelihood."""
    rows = []
    for first in FIRST_AGES:
        fit = bm.LinearDifference().fit(data.sel(age=slice(first, None)), "mle")
        table = fit.decompose_modal_age(PAPERS_PERIODS)
        rows.append({"First age": first, **(table["shift"] / table["total"]).map("{:.0%}".format)})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    require(*COUNTRIES.values())
    fits = {name: bm.LinearDifference().fit(women(c), seed=1) for name, c in COUNTRIES.items()}
    japan = fits["Japan"]
    fill(PAGE, "paths", paths(japan))
    fill(PAGE, "periods", decomposition(fits))
    fill(PAGE, "fit", pd.DataFrame([goodness(*pair) for pair in fits.items()]))
    fill(PAGE, "first-ages", by_first_age(women("JPN")))

    save_figure(japan.plot_paths()[0].figure, f"{PAGE}-paths")
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    japan.plot_modal_age(ax=left)
    japan.plot_decomposition(ax=right)
    save_figure(figure, f"{PAGE}-decomposition")
    figure, axes = plt.subplots(1, len(fits), figsize=(12, 3.6), layout="constrained")
    for ax, (name, fit) in zip(axes, fits.items(), strict=True):
        fit.plot_residuals(ax=ax).set_title(name, loc="left")
    save_figure(figure, f"{PAGE}-residuals")
