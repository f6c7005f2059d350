"""Ishii's analysis of the modal age at death of Japanese women, and the same for Sweden and France.

Reads hmd/JPN, hmd/SWE and hmd/FRATNP from the folder named by BAYESMORT_DATA, and writes the
figures and tables of docs/case-studies/japan-modal-age.md beside that page.
"""

import os
import sys
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import bayesmort as bm
from bayesmort import old_age

OUT = Path(__file__).parents[1] / "docs" / "case-studies"
COUNTRIES = {"Japan": "JPN", "Sweden": "SWE", "France": "FRATNP"}
PAPERS_PERIODS = (1970, 1980, 2000, 2010)
SHOWN_YEARS = [1970, 1990, 2010]
FIRST_AGES = (30, 40, 50, 60, 70)


def women(code: str) -> bm.MortalityData:
    folder = os.environ.get("BAYESMORT_DATA") or sys.exit("Set BAYESMORT_DATA to hold hmd/<CODE>/.")
    return bm.read(Path(folder) / "hmd" / code).sel(sex="female", year=slice(1970, 2010))


def modelled_modes(fit: Any) -> Any:
    return fit.measures()["modal_age"]


def modal_ages(fit: Any) -> pd.DataFrame:
    draws = modelled_modes(fit).sel(year=SHOWN_YEARS)
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
    columns = {
        "data": old_age.modal_age(fit.data).sel(year=SHOWN_YEARS),
        "model": draws.mean(("chain", "draw")),
    }
    return pd.DataFrame(columns, SHOWN_YEARS).assign(model_lower95=lower, model_upper95=upper)


def goodness(fit: Any) -> dict[str, float]:
    """`misfit` is the typical relative error of the expected deaths, with chance taken out, and so
    comparable between populations of different sizes, as the dispersion is not."""
    cells = fit.residuals().to_dataframe().dropna()
    squares = (cells["observed"] - cells["expected"]) ** 2 / cells["expected"].clip(lower=1)
    chance = cells["expected"].clip(upper=1)
    gap = old_age.modal_age(fit.data) - modelled_modes(fit).mean(("chain", "draw"))
    return {
        "dispersion": squares.mean(),
        "misfit_percent": 100 * np.sqrt((squares - chance).sum() / cells["expected"].sum()),
        "modal_age_rms_gap": float(np.sqrt((gap**2).mean())),
        "modal_age_mean_gap": float(gap.mean()),
        "r_hat": fit.diagnostics.r_hat,
        "ess": fit.diagnostics.ess,
        "divergences": fit.diagnostics.divergences,
    }


def by_first_age(data: bm.MortalityData) -> pd.DataFrame:
    """The share of each period's rise that is shifting, by maximum likelihood."""
    shares = {}
    for first in FIRST_AGES:
        fit = bm.LinearDifference().fit(data.sel(age=slice(first, None)), "mle")
        table = fit.decompose_modal_age(PAPERS_PERIODS)
        shares[first] = table["shift"] / table["total"]
    return pd.DataFrame(shares).T


def write_table(name: str, table: pd.DataFrame, *index: str) -> None:
    table = table.rename_axis(list(index)).round(3)
    table.to_csv(OUT / f"japan-modal-age-{name}.csv")
    print(table.to_string(), end="\n\n")


def write_figure(name: str, figure: Any) -> None:
    figure.savefig(OUT / f"japan-modal-age-{name}.png", dpi=80)


def main() -> None:
    fits = {name: bm.LinearDifference().fit(women(c), seed=1) for name, c in COUNTRIES.items()}
    japan = fits["Japan"]
    write_table("modes", modal_ages(japan), "year")
    write_table("decades", japan.decompose_modal_age(), "period")
    periods = {name: fit.decompose_modal_age(PAPERS_PERIODS) for name, fit in fits.items()}
    write_table("periods", pd.concat(periods), "country", "period")
    write_table("fit", pd.DataFrame({n: goodness(fit) for n, fit in fits.items()}).T, "country")
    write_table("first-ages", by_first_age(women("JPN")), "first_age")

    write_figure("paths", japan.plot_paths()[0].figure)
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    japan.plot_modal_age(ax=left)
    japan.plot_decomposition(ax=right)
    write_figure("decomposition", figure)
    figure, axes = plt.subplots(1, len(fits), figsize=(12, 3.6), layout="constrained")
    for ax, (name, fit) in zip(axes, fits.items(), strict=True):
        fit.plot_residuals(ax=ax).set_title(name, loc="left")
    write_figure("residuals", figure)


if __name__ == "__main__":
    main()
