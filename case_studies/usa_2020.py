"""The fall in the life expectancy of US men from 2019 to 2020, by age and cause."""

import matplotlib.pyplot as plt
import pandas as pd
from common import data_file, fill, interval, save_figure

import bayesmort as bm

PAGE = "usa-2020"
AGES = {"All ages": slice(None), "At 15-44": slice(15, 44), "At 65 or more": slice(65, None)}


def main() -> None:
    men = bm.read(data_file("hmd_recent/USA")).sel(sex="male")
    parts = bm.decompose(men, year=(2019, 2020), causes=data_file("causes/usa_2000_2020.csv.gz"))
    largest = parts.sum("age").mean(["chain", "draw"]).to_series().nsmallest(3).index
    causes = {"All causes": parts.sum("cause")} | {name: parts.sel(cause=name) for name in largest}
    rows = [
        {"Cause": name}
        | {label: interval(one.sel(age=x).sum("age"), 2) for label, x in AGES.items()}
        for name, one in causes.items()
    ]
    fill(PAGE, "causes", pd.DataFrame(rows))
    bm.plot_decomposition(parts)
    save_figure(plt.gcf(), PAGE)


if __name__ == "__main__":
    main()
