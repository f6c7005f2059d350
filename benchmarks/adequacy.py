"""How often adequacy fails a model that is true, on simulated surfaces and panels.

    python benchmarks/adequacy.py [--count 24] [--cases NAME ...]

Each model is first fitted to a template. Every data set then has the deaths that one draw of that
fit predicts, and is fitted from scratch.
"""

import argparse
import warnings
from collections.abc import Iterator

import pandas as pd

import bayesmort as bm
from bayesmort.fits.fit import Fit

DANES = bm.example("denmark").sel(year=slice(2001, 2012), age=slice(60, None))
MEN = DANES.sel(sex="male")
COUNTRIES = bm.example("simulated-countries").sel(age=slice(60, 89))


def scaled(data: bm.MortalityData, share: float) -> bm.MortalityData:
    frame = data.to_frame()
    frame[["deaths", "exposure"]] *= share
    return bm.MortalityData.from_frame(frame.assign(deaths=frame["deaths"].round()))


def in_five_year_groups(data: bm.MortalityData) -> bm.MortalityData:
    frame = data.sel(age=slice(60, 94)).to_frame()
    keys = ["population", "sex", "year", frame["age"] // 5 * 5]
    sums = frame.groupby(keys)[["width", "deaths", "exposure"]].sum()
    return bm.MortalityData.from_frame(sums.reset_index())


def cases() -> dict[str, tuple[bm.Model, bm.MortalityData, str]]:
    """Each case's model, template and method."""
    flexible = bm.TimeSmoothed(bm.Flexible(bm.Gompertz()))
    line = bm.TimeSmoothed(bm.Gompertz(), "polynomial", overdispersion=False)
    one_year = COUNTRIES.sel(year=COUNTRIES.years[-1])
    return {
        "flexible trend": (flexible, MEN, "laplace"),
        "flexible trend, two sexes in age groups": (
            flexible,
            in_five_year_groups(DANES),
            "laplace",
        ),
        "random walk": (bm.TimeSmoothed(bm.Gompertz()), MEN, "laplace"),
        "polynomial, few deaths": (line, scaled(MEN, 0.002), "laplace"),
        "Lee-Carter": (bm.LeeCarter(), MEN.sel(age=slice(80, None)), "laplace"),
        "Linear Difference": (bm.LinearDifference(), MEN, "laplace"),
        "latent panel": (bm.Latent(), COUNTRIES.sel(year=list(COUNTRIES.years[-5:])), "laplace"),
        "latent, few deaths": (bm.Latent(), scaled(one_year, 0.01), "laplace"),
        "pooled": (bm.Pooled(bm.Gompertz()), scaled(one_year, 0.1), "laplace"),
        "a law in each year": (bm.Gompertz(), MEN.sel(year=slice(2008, 2012)), "nuts"),
    }


def simulated(fit: Fit, count: int) -> Iterator[bm.MortalityData]:
    frame = fit.data.to_frame()
    deaths = fit.posterior_predictive(seed=1)["deaths"].values.reshape(-1, len(frame))
    for counts in deaths[:: len(deaths) // count][:count]:
        yield bm.MortalityData.from_frame(frame.assign(deaths=counts))


def verdicts(
    name: str, model: bm.Model, template: bm.MortalityData, method: str, count: int
) -> pd.DataFrame:
    settings = {"cores": 1, "progress": False}
    truth, rows = model.fit(template, method, seed=0, **settings), []
    for seed, data in enumerate(simulated(truth, count), start=1):
        fit = model.fit(data, method, seed=seed, **settings)
        if not fit.diagnostics.ok and method == "laplace":
            fit = model.fit(data, "nuts", seed=seed, **settings)
        rows.append((not fit.adequacy.ok, fit.method == "nuts", fit.diagnostics.ok))
        print(name, seed, fit.method, *fit.adequacy.problems, flush=True)
    return pd.DataFrame(rows, columns=["fail", "by NUTS", "clean"]).assign(fits=1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=24, help="data sets for each case")
    parser.add_argument("--cases", nargs="+", help="by default all")
    options = parser.parse_args()
    warnings.simplefilter("ignore", bm.ConvergenceWarning)
    found = {
        name: verdicts(name, *case, options.count).sum()
        for name, case in cases().items()
        if name in (options.cases or [name])
    }
    table = pd.DataFrame(found).T
    table.loc["all"] = table.sum()
    print(table.to_string())
    print(f"Adequacy fails {table.loc['all', 'fail'] / table.loc['all', 'fits']:.1%} of them.")
