"""External causes and the premature component, after section 3.5 of Zanotto (2016)."""

import pandas as pd
from common import clean_fit, data_file, fill, interval, save_figure, yes_or_no

import bayesmort as bm

PAGE = "causes"
# The causes of the detailed table that come nearest to Zanotto's narrow list.
NARROW = ["EXT_transp", "EXT_poison.alc", "EXT_poison.other", "EXT_suicide", "EXT_assault"]
MODELS = {"Pure": bm.Mixture(), "Flexible": bm.Flexible(bm.Mixture())}


def tables() -> dict[str, tuple[pd.DataFrame, str]]:
    """Each population's rows by cause, and its name for the external causes."""
    france = pd.read_csv(data_file("causes/france_2000_2015.csv")).query("cause != 'all'")
    usa = pd.read_csv(data_file("causes/usa_2000_2020.csv.gz"))
    detailed = pd.read_csv(data_file("causes/usa_men_2000_detailed.csv"))
    detailed["cause"] = detailed["cause_short"].isin(NARROW).map({True: "narrow", False: "rest"})
    detailed = detailed.groupby(["year", "sex", "age", "cause"], as_index=False, sort=False).agg(
        deaths=("deaths", "sum"), exposure=("exposure", "first")
    )
    france, external = france.drop(columns="cause_code"), "External causes (V01-Y89)"
    return {
        "France 2013, men": (france.query("year == 2013 and sex == 'male'"), "external"),
        "France 2013, women": (france.query("year == 2013 and sex == 'female'"), "external"),
        "USA 2019, men": (usa.query("year == 2019 and sex == 'male'"), external),
        "USA 2019, women": (usa.query("year == 2019 and sex == 'female'"), external),
        "USA 2000, men, narrow list": (detailed, "narrow"),
    }


def all_causes(table: pd.DataFrame) -> bm.MortalityData:
    groups = table.groupby(["year", "sex", "age"], as_index=False, sort=False)
    return bm.read(groups.agg(deaths=("deaths", "sum"), exposure=("exposure", "first")))


if __name__ == "__main__":
    rows, gains = [], []
    for population, (table, external) in tables().items():
        for name, model in MODELS.items():
            fit = clean_fit(model, all_causes(table))
            causes = bm.causes_of_death(fit, table, seed=1)
            found = causes.measures()
            own = 100 * found.sel(cause=external)
            rows.append(
                {
                    "Population": population,
                    "Mixture": name,
                    "Follows the data": yes_or_no(fit.adequacy.ok),
                    "Premature, % of deaths": interval(100 * fit.measures()["share_premature"]),
                    "External, % of premature": interval(own["share_of_premature"], 0),
                    "At most, %": interval(own["premature_covered"], 0),
                }
            )
        if "narrow" not in population:
            years = found["years_gained"]
            leading = years.mean(("chain", "draw")).to_series().nlargest(3).index
            cells = [
                f"{c.split(' (')[0].capitalize()}, {interval(years.sel(cause=c), 2)}"
                for c in leading
            ]
            gains.append([population, *cells])
        if population.endswith(", men"):
            save_figure(causes.plot()[0].figure, f"{PAGE}-{population.split()[0].lower()}")
    fill(PAGE, "premature", pd.DataFrame(rows))
    fill(PAGE, "gains", pd.DataFrame(gains, columns=["Population", "First", "Second", "Third"]))
