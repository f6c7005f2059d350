"""Premature mortality by education, after section 3.5 and Appendix B of Zanotto (2016)."""

import pandas as pd
from common import clean_fit, data_file, fill, interval, save_figure, yes_or_no

import bayesmort as bm

PAGE = "education"
LAW = bm.Mixture(infant=False)
LEVELS = ["Primary or none", "Middle school", "High school", "Degree"]
BEST, BANDS = LEVELS[-1], [25, 40, 65]
# Zanotto takes this off e0 for the deaths before age 25.
LOST_IN_YOUTH = 0.11847
PARAMETERS = {
    "men": {
        "alpha": [0.09, 0.06, 0.05, 0.06],
        "xi_premature": [43.93, 47.73, 54.39, 59.14],
        "omega_premature": [13.07, 13.09, 13.57, 14.18],
        "lambda_premature": [0.66, 0.36, 0.03, 0.02],
        "xi_adult": [93.13, 93.74, 94.27, 94.75],
        "omega_adult": [16.53, 15.55, 14.84, 13.59],
        "lambda_adult": [-4.8, -6.3, -6.8, -9.1],
    },
    "women": {
        "alpha": [0.12, 0.11, 0.11, 0.10],
        "xi_premature": [59.36, 59.77, 66.89, 66.87],
        "omega_premature": [14.73, 15.06, 14.34, 13.92],
        "lambda_premature": [0.05, 0.46, 0.01, 0.06],
        "xi_adult": [96.01, 96.75, 96.98, 97.29],
        "omega_adult": [12.14, 12.09, 11.68, 11.50],
        "lambda_adult": [-10.08] * 4,
    },
}
PUBLISHED = {
    "men": {
        "25-40": [0.02, 0.01, 0.01, 0.00],
        "40-65": [0.14, 0.10, 0.08, 0.06],
        "65+": [0.83, 0.88, 0.91, 0.94],
        "e0": [77.2, 79.4, 80.9, 82.5],
        "e0*": [79.0, 80.2, 81.2, 82.5],
    },
    "women": {
        "25-40": [0.01, 0.00, 0.00, 0.00],
        "40-65": [0.08, 0.06, 0.05, 0.05],
        "65+": [0.91, 0.94, 0.95, 0.95],
        "e0": [83.1, 84.6, 85.3, 86.0],
        "e0*": [84.5, 85.2, 85.7, 86.0],
    },
}
SEXES = {"male": "Men", "female": "Women"}
DECILES = [str(decile) for decile in range(1, 11)]
US_LEVELS = ["No high school", "High school", "Some college", "Degree"]


def published_tables(sex: str) -> pd.DataFrame:
    groups = bm.evaluate(LAW, pd.DataFrame(PARAMETERS[sex], LEVELS))
    years = groups.years_lost(BEST).squeeze() - LOST_IN_YOUTH
    shares = groups.death_shares(BANDS).squeeze().values.T
    ours = [*shares, years["life_expectancy"].values, years["with_reference"].values]
    table = {"Education": LEVELS}
    for (name, theirs), values in zip(PUBLISHED[sex].items(), ours, strict=True):
        digits = 1 if name.startswith("e0") else 2
        pairs = zip(values, theirs, strict=True)
        table[name] = [f"{new:.{digits + 1}f} ({old:.{digits}f})" for new, old in pairs]
    return pd.DataFrame(table)


def scotland() -> None:
    file = data_file("groups/scotland_deprivation_deciles.csv")
    deciles, rows, slopes = bm.read(file, columns={"population": "decile"}), [], []
    for sex, label in SEXES.items():
        adults = deciles.sel(sex=sex, year=2011, age=slice(25, None))
        fit = clean_fit(bm.Pooled(LAW, order=DECILES), adults)
        found = fit.measures().merge(fit.years_lost("1"))
        found["before_65"] = fit.death_shares([25, 65]).sel(age=25, drop=True)
        gap = found.sel(group="10") - found.sel(group="1")
        for name, one in {
            "1": found.sel(group="1"),
            "10": found.sel(group="10"),
            "Gap": gap,
        }.items():
            rows.append(
                {
                    "Sex": label,
                    "Decile": name,
                    "e25": interval(one["e25"]),
                    "Dying before 65, %": interval(100 * one["before_65"]),
                    "Premature share, %": interval(100 * one["share_premature"]),
                    "Premature mode": interval(one["mode_premature"], 0),
                    "Years lost": interval(one["years_lost"]),
                    "Follows the data": yes_or_no(fit.adequacy.ok),
                }
            )
        if sex == "male":
            save_figure(fit.plot()[0].figure, f"{PAGE}-groups")
    fill(PAGE, "scotland", pd.DataFrame(rows))
    for year in (1981, 2011):
        model = bm.Pooled(bm.Flexible(bm.Siler()), order=DECILES)
        fits = {
            label: clean_fit(model, deciles.sel(sex=s, year=year)) for s, label in SEXES.items()
        }
        slopes.append(
            {"Year": year} | {k: interval(f.slope_index()["e0"]) for k, f in fits.items()}
        )
    fill(PAGE, "slopes", pd.DataFrame(slopes))


def united_states() -> None:
    """The data end at 74, so every measure here ends by then."""
    file = data_file("groups/usa_education.csv")
    levels, rows = bm.read(file, columns={"population": "education", "deaths": "deaths"}), []
    for sex, label in SEXES.items():
        model = bm.Pooled(bm.Flexible(bm.Makeham()), order=US_LEVELS)
        table = clean_fit(model, levels.sel(sex=sex, year=2015)).life_table()
        deaths, years = table["dx"].sel(age=slice(25, 64)), table["Lx"].sel(age=slice(25, 74))
        age, lived = (deaths * (deaths["age"] + 0.5)).sum("age"), years.sum("age") / 1e5
        found = {
            "Dying before 65, %": deaths.sum("age") / 1e3,
            "Their mean age": age / deaths.sum("age"),
            "Years lost before 75": lived.sel(group="Degree") - lived,
        }
        rows += [
            {"Sex": label, "Education": level}
            | {name: interval(draws.sel(group=level)) for name, draws in found.items()}
            for level in US_LEVELS
        ]
    fill(PAGE, "usa", pd.DataFrame(rows))


if __name__ == "__main__":
    for name in PARAMETERS:
        fill(PAGE, name, published_tables(name))
    united_states()
    scotland()
