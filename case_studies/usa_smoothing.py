"""Smoothing American men's mortality: each year alone, polynomials, a random walk, a forecast."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import fill, hmd, save_figure, verdict

import bayesmort as bm
from bayesmort.util.style import BAND_OPACITY, COLOURS, DATA_POINTS, GREY, finish, series
from bayesmort.util.summaries import tidy

PAGE = "usa-smoothing"
# The paper's source has these years only up to an open class at 85.
CLOSED = ((1959, 1980), (2000, 2009))
PANELS = {
    "xi_premature": "Location of premature deaths (years)",
    "lambda_adult": "Shape of adult deaths",
    "modal_age": "Modal age at death (years)",
}


def as_in_the_paper(men: bm.MortalityData) -> bm.MortalityData:
    closed = [year for first, last in CLOSED for year in range(first, last + 1)]
    others = [year for year in men.years if year not in closed]
    return bm.concat([men.sel(year=closed).close_at(85), men.sel(year=others).close_at(100)])


def paths(fit: bm.Fit) -> pd.DataFrame:
    parameters = fit.trace["posterior"].to_dataset()[["xi_premature", "lambda_adult"]]
    return tidy(parameters.merge(fit.measures()[["modal_age"]])).set_index("year")


def plot_paths(yearly: pd.DataFrame, polynomial: pd.DataFrame, walk: pd.DataFrame) -> None:
    figure, axes = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
    for ax, (name, label) in zip(axes, PANELS.items(), strict=True):
        for first, last in CLOSED:
            ax.axvspan(first - 0.5, last + 0.5, color=GREY, alpha=0.1, linewidth=0)
        ax.plot(yearly[name], **DATA_POINTS, label="Each year alone")
        ax.plot(polynomial[name], **series(1), label="Polynomials")
        ax.plot(walk[name], **series(0), label="Random walk")
        band = (walk[f"{name}_lower95"], walk[f"{name}_upper95"])
        ax.fill_between(walk.index, *band, color=COLOURS[0], alpha=BAND_OPACITY, linewidth=0)
        finish(ax, "Year", label, legend=name == "modal_age")
    save_figure(figure, f"{PAGE}-paths")


if __name__ == "__main__":
    men = hmd("USA").sel(sex="male")
    data, law = (
        as_in_the_paper(men.sel(year=slice(1959, 2016))),
        bm.Mixture(likelihood="multinomial"),
    )
    fits = {
        "Each year alone": law.fit(data.sel(year=list(range(1959, 2017, 3))), "mle", seed=1),
        "Polynomials": bm.TimeSmoothed(law, "polynomial", overdispersion=False).fit(
            data, "mle", seed=1
        ),
        "Random walk": bm.TimeSmoothed(bm.Mixture()).fit(data, seed=1),
    }
    tables = {name: paths(fit) for name, fit in fits.items()}
    plot_paths(*tables.values())
    rows = [
        {
            "Method": name,
            **{f"λ adult {y}": f"{table['lambda_adult'][y]:.1f}" for y in (1998, 2007, 2010)},
            **{f"Modal age {y}": f"{table['modal_age'][y]:.1f}" for y in (1998, 2007, 2010)},
            "Checks": verdict(fits[name]),
        }
        for name, table in tables.items()
    ]
    fill(PAGE, "open-class", pd.DataFrame(rows))

    forecast = fits["Random walk"].forecast(15)
    save_figure(forecast.plot()[0].figure, f"{PAGE}-forecast")
    ahead = tidy(forecast.measures()[["e0"]]).set_index("year").loc[[2017, 2019, 2021, 2025, 2031]]
    seen = men.life_table()["ex"].sel(age=0).to_series().reindex(ahead.index)
    rows = [
        {
            "Year": year,
            "Forecast e0": f"{row.e0:.1f}",
            "95% interval": f"{row.e0_lower95:.1f} to {row.e0_upper95:.1f}",
            "Observed": "" if np.isnan(seen[year]) else f"{seen[year]:.1f}",
        }
        for year, row in ahead.iterrows()
    ]
    fill(PAGE, "forecast", pd.DataFrame(rows))
