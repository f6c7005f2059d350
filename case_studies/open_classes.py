"""Wide open classes and an unfinished cohort, after chapter 4 of Zanotto (2016)."""

import matplotlib.pyplot as plt
import pandas as pd
from common import fill, hmd, interval, require, save_figure, verdict

import bayesmort as bm
from bayesmort.fits.plots.schedule import draw_band
from bayesmort.util.style import DATA_POINTS, GREY, finish, series

PAGE = "open-classes"
CUT, LAST_KNOWN = 73, 80
DEATHS = "Deaths a year of age, per 100,000"


def usa_fits(men: bm.MortalityData, year: int, open_ages: tuple[int, ...]) -> dict:
    models = {
        "Defaults": (bm.Mixture(), {}),
        "Overdispersion": (bm.Mixture(overdispersion=True), {}),
        "Multinomial": (bm.Mixture(likelihood="multinomial"), {}),
        "EM": (bm.Mixture(), {"method": "em"}),
        "Flexible": (bm.Flexible(bm.Mixture()), {}),
    }
    return {
        (name, age): model.fit(men.sel(year=year).close_at(age), seed=1, **options)
        for name, (model, options) in models.items()
        for age in open_ages
    }


def usa_table(fits: dict) -> pd.DataFrame:
    rows = [
        {
            "Fit": name,
            "Open class": f"{age}+",
            "Modal age": interval(fit.measures()["modal_age"], 2),
            "e0": interval(fit.measures()["e0"], 2),
            "λ adult": f"{float(fit.trace['posterior']['lambda_adult'].median()):.1f}",
            "Checks": verdict(fit),
        }
        for (name, age), fit in fits.items()
    ]
    return pd.DataFrame(rows)


def draw_deaths(ax: plt.Axes, data: bm.MortalityData, fits: dict, cut: int, title: str) -> None:
    seen = data.life_table()["dx"].sel(age=slice(50, 99))
    ax.plot(seen["age"] + 0.5, seen, **DATA_POINTS, label="All data")
    for index, (name, fit) in enumerate(fits.items()):
        table = fit.life_table()["dx"].sel(age=slice(50, 105))
        draw_band(
            ax, table.sel(cohort=1940) if "cohort" in table.dims else table, name, series(index)
        )
    ax.axvline(cut, color=GREY, linewidth=0.8)
    finish(ax, "Age (years)", DEATHS, title)


def united_states() -> None:
    men = hmd("USA").sel(sex="male")
    fits = {1980: usa_fits(men, 1980, (100, 85, 74, 69)), 2009: usa_fits(men, 2009, (100, 85))}
    figure, axes = plt.subplots(2, 2, figsize=(9, 6.5), layout="constrained")
    for ax, (year, age) in zip(
        axes.flat, [(1980, 85), (1980, 74), (1980, 69), (2009, 85)], strict=True
    ):
        shown = {name: fits[year][name, age] for name in ("Defaults", "Flexible", "EM")}
        draw_deaths(ax, men.sel(year=year), shown, age, f"{year}, closed at {age}+")
    axes[0, 0].legend(frameon=False, fontsize="small")
    save_figure(figure, f"{PAGE}-usa")
    for year, of_year in fits.items():
        fill(PAGE, f"usa-{year}", usa_table(of_year))


def danish_fits(men: bm.MortalityData) -> dict[str, bm.Fit]:
    """Each from what was known at the end of 2013."""

    def known(born: int) -> bm.MortalityData:
        return men.sel(cohort=born, age=slice(0, min(1940 + CUT - born, 100) - 1))

    cohort, law = known(1940), bm.Mixture(overdispersion=True)
    borrowing = bm.Mixture(overdispersion=True, priors=bm.priors_from(law.fit(known(1910), seed=1)))
    run = bm.concat([known(born) for born in range(1895, 1941, 5)])
    return {
        "EM, bootstrap": bm.Mixture().fit(cohort, "em", bootstrap=200, seed=1),
        "Defaults": bm.Mixture().fit(cohort, seed=1),
        "Overdispersion": law.fit(cohort, seed=1),
        "Overdispersion, priors from 1910": borrowing.fit(cohort, seed=1),
        "Random walk from 1895": bm.TimeSmoothed(bm.Mixture()).fit(run, seed=1),
        "Flexible": bm.Flexible(bm.Mixture()).fit(cohort, seed=1),
    }


def denmark() -> None:
    men = hmd("DNK", cohort=True).sel(sex="male")
    later = men.sel(cohort=1940, age=slice(CUT, LAST_KNOWN))
    happened, fits = later.life_table(), danish_fits(men)
    dying = happened["dx"].sum() / happened["lx"][0]
    cells = later.to_frame()
    rows = [["Observed", f"{100 * float(dying):.1f}", f"{cells['deaths'].sum():,.0f}", "", ""]]
    for name, fit in fits.items():
        table = bm.complete(fit)
        table = table.sel(cohort=1940) if "cohort" in table.dims else table
        ahead = table.sel(age=slice(CUT, LAST_KNOWN))
        share = 100 * ahead["dx"].sum("age") / ahead["lx"].sel(age=CUT)
        deaths = (ahead["mx"] * cells["exposure"].to_numpy()).sum("age")
        e0 = table["ex"].sel(age=0)
        rows.append([name, interval(share), interval(deaths, 0), interval(e0), verdict(fit)])
    columns = ["Fit", "Dying at 73-80 (%)", "Deaths at 73-80", "Completed e0", "Checks"]
    fill(PAGE, "denmark", pd.DataFrame(rows, columns=columns))
    figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
    shown = {
        name: fit for name, fit in fits.items() if name.startswith(("EM", "Random", "Flexible"))
    }
    draw_deaths(ax, men.sel(cohort=1940), shown, CUT, "Danish men born in 1940")
    ax.legend(frameon=False, fontsize="small", loc="upper left")
    save_figure(figure, f"{PAGE}-denmark")


if __name__ == "__main__":
    require("USA")
    require("DNK", files=("cMx_1x1.txt", "cExposures_1x1.txt"))
    united_states()
    denmark()
