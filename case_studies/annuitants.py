"""The graduation of an insurer's annuitants, and the value of their pensions."""

import matplotlib.pyplot as plt
import pandas as pd
from common import clean_fit, data_file, fill, interval, save_figure, yes_or_no

import bayesmort as bm

PAGE = "annuitants"


def main() -> None:
    data, rows = bm.read(data_file("portfolio/canada_annuitants.csv"), last_age="closed"), []
    for sex, label in (("female", "Women"), ("male", "Men")):
        fit = clean_fit(bm.Flexible(bm.Makeham()), data.sel(sex=sex))
        rows.append(
            {
                "Sex": label,
                "Deaths": f"{fit.data.to_frame()['deaths'].sum():,.0f}",
                "e65": interval(fit.measures()["e65"]),
                "Annuity for life": interval(fit.annuity(65, 0.03), 2),
                "For at most 20 years": interval(fit.annuity(65, 0.03, term=20), 2),
                "Follows the data": yes_or_no(fit.adequacy.ok),
            }
        )
    fill(PAGE, "values", pd.DataFrame(rows))
    fit.plot()
    save_figure(plt.gcf(), PAGE)


if __name__ == "__main__":
    main()
