"""Denmark's municipalities in 2010-19, and their forecast to 2030."""

import matplotlib.pyplot as plt
import pandas as pd
from common import clean_fit, data_file, fill, in_age_groups, interval, save_figure

import bayesmort as bm

PAGE = "denmark-2030"
SAMPLES = ("chain", "draw")
GROUPS = [0, 1, *range(5, 95, 5)]
SHOWN = ["Rudersdal", "Aarhus", "Copenhagen", "Lolland", "Læsø"]
FORMULA = "age*sex*year + population*(age + sex + year)"


if __name__ == "__main__":
    model = bm.Additive(FORMULA, neighbours=data_file("neighbours/denmark_municipalities.csv"))
    data = in_age_groups("areas/denmark_municipalities.csv.gz", "municipality", GROUPS)
    fit = clean_fit(model, data)
    past, future = (one.measures("e0")["e0"] for one in (fit, fit.forecast(11)))
    years = {2010: past.sel(year=2010), 2019: past.sel(year=2019), 2030: future.sel(year=2030)}
    rows = []
    for sex in ("female", "male"):
        for name in SHOWN:
            own = {str(y): interval(x.sel(population=name, sex=sex)) for y, x in years.items()}
            rows.append({"Municipality": name, "Sex": sex} | own)
        spread = {str(y): interval(x.sel(sex=sex).std("population"), 2) for y, x in years.items()}
        rows.append({"Municipality": "Standard deviation of all 99", "Sex": sex} | spread)
    fill(PAGE, "places", pd.DataFrame(rows))

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
    for name, colour in zip(
        ["Rudersdal", "Copenhagen", "Lolland"], ["C0", "C1", "C2"], strict=True
    ):
        for draws, label in ((past, name), (future, None)):
            low, middle, high = draws.sel(population=name, sex="male").quantile(
                [0.025, 0.5, 0.975], SAMPLES
            )
            left.fill_between(middle["year"], low, high, color=colour, alpha=0.2, linewidth=0)
            left.plot(middle["year"], middle, color=colour, label=label)
    left.set(xlabel="Year", ylabel="Life expectancy of men (years)", xticks=range(2010, 2031, 5))
    left.spines[["top", "right"]].set_visible(False)
    left.legend()
    fit.plot_terms("population:age", ax=right)
    save_figure(figure, PAGE)
    print(fit.diagnostics, fit.adequacy, fit.summary().filter(like="population", axis=0), sep="\n")
