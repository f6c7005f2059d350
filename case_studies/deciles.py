"""Scotland's deciles of deprivation around four censuses."""

import matplotlib.pyplot as plt
import pandas as pd
from common import clean_fit, fill, in_age_groups, interval, save_figure

import bayesmort as bm

PAGE = "deciles"
SAMPLES = ("chain", "draw")
GROUPS = [0, 1, *range(5, 90, 5)]
FORMULA = "age*sex*year + cohort + (population + order)*(age + sex + year)**2"


if __name__ == "__main__":
    data = in_age_groups("groups/scotland_deprivation_deciles.csv", "decile", GROUPS)
    fit = clean_fit(bm.Additive(FORMULA, order=range(1, 11)), data)
    years = fit.measures("e0")["e0"]
    gaps = years.sel(population="1") - years.sel(population="10")
    observed = data.life_table(smooth=False)["ex"].sel(age=0)
    seen = observed.sel(population="1") - observed.sel(population="10")
    slopes = -fit.slope_index(measures="e0")["e0"]
    rows = [
        {
            "Sex": sex,
            "Year": year,
            "Least deprived": interval(years.sel(at | {"population": "1"})),
            "Most deprived": interval(years.sel(at | {"population": "10"})),
            "Gap": interval(gaps.sel(at)),
            "Observed gap": interval(seen.sel(at)),
            "Slope index": interval(slopes.sel(at)),
        }
        for sex in data.sexes
        for year in data.years
        if (at := {"sex": sex, "year": year})
    ]
    fill(PAGE, "gaps", pd.DataFrame(rows))

    figure, axes = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained", sharey=True)
    rates = fit.rates()
    ratios = rates.sel(population="10") / rates.sel(population="1")
    for sex, ax in zip(data.sexes, axes, strict=True):
        for year in data.years:
            low, middle, high = ratios.sel(sex=sex, year=year).quantile(
                [0.025, 0.5, 0.975], SAMPLES
            )
            ax.fill_between(GROUPS, low, high, alpha=0.15, linewidth=0)
            ax.plot(GROUPS, middle, label=year)
        ax.set(xlabel="First age of the group", title=sex.capitalize())
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("Death rate, most over least deprived")
    axes[0].legend()
    save_figure(figure, PAGE)
    print(fit.diagnostics, fit.adequacy, sep="\n")
