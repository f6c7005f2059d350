"""The additive family on real data, and its speed in units of `import pymc, nutpie`.

python benchmarks/additive.py denmark [--tuning]   forecasts of the municipalities' deaths
python benchmarks/additive.py regions              England and Wales's regions from their districts
python benchmarks/additive.py countries            the defaults on every country
python benchmarks/additive.py classical            beside the figures of R's StMoMo
python benchmarks/additive.py laplace              Laplace's approximation beside NUTS
python benchmarks/additive.py areas --count 3000   the time and memory for simulated areas
"""

import argparse
import resource
import subprocess
import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from forecasts import SAMPLES, SEXES, along_cohorts, in_parallel
from schedules import country, hmd_folder
from scipy.special import xlogy

import bayesmort as bm

ABRIDGED = [0, 1, *range(5, 95, 5)]
# Eurostat's standard population of 2013, in those groups.
ESP = [1, 4, 5.5, 5.5, 5.5, 6, 6, 6.5, 7, 7, 7, 7, 6.5, 6, 5.5, 5, 4, 2.5, 1.5, 1]
# The deviances of StMoMo's maximum likelihood, and its errors of the forecast log rates.
STMOMO = {
    "LeeCarter": (7727.8, 0.098),
    "APC": (4939.1, 0.052),
    "M7": (2176.1, 0.064),
    "Plat": (2302.8, 0.101),
    "Renshaw-Haberman": (2494.2, 0.050),
}


def unit() -> float:
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", "import pymc, nutpie"], check=True)
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds))


def timed(
    model: bm.Model, data: bm.MortalityData, method: str, **options: Any
) -> tuple[Any, float]:
    warnings.simplefilter("ignore", bm.ConvergenceWarning)
    start = time.perf_counter()
    fit = model.fit(data, method, **{"seed": 1, "progress": False} | options)
    return fit, time.perf_counter() - start


def data_file(name: str) -> Any:
    return hmd_folder().parent / name


def municipalities() -> bm.MortalityData:
    rows = pd.read_csv(data_file("areas/denmark_municipalities.csv.gz"), dtype={"age": str})
    ages = pd.cut(
        rows["age"].str.rstrip("+").astype(int), [*ABRIDGED, 200], right=False, labels=ABRIDGED
    )
    groups = rows.groupby(["municipality", "sex", "year", ages.astype(int)])
    table = groups[["deaths", "exposure"]].sum().reset_index()
    table["age"] = table["age"].astype(str).replace("90", "90+")
    return bm.read(table, columns={"population": "municipality"})


def districts() -> bm.MortalityData:
    rows = pd.read_csv(data_file("areas/england_wales_districts_2014.csv"))
    return bm.read(rows.drop(columns="region"), columns={"population": "district"})


def deciles() -> bm.MortalityData:
    path = data_file("groups/scotland_deprivation_deciles.csv")
    return bm.read(path, columns={"population": "decile"})


def on_grid(data: bm.MortalityData, column: str) -> Any:
    keys = ["population", "sex", "year", "age"]
    return data.to_frame().set_index(keys)[column].to_xarray().squeeze(drop=True)


def deviances(deaths: Any, expected: Any) -> Any:
    return 2 * (xlogy(deaths, deaths / expected) - deaths + expected)


def denmark(options: argparse.Namespace) -> None:
    data = municipalities()
    last, count = (2014, 2) if options.tuning else (2016, 3)
    later = data.sel(year=slice(last + 1, last + count))
    deaths, exposure = (on_grid(later, column) for column in ("deaths", "exposure"))
    pairs = data_file("neighbours/denmark_municipalities.csv")
    one = unit()
    for neighbours, method in ((pairs, "laplace"), (pairs, "nuts"), (None, "laplace")):
        model = bm.Additive(neighbours=neighbours)
        fit, seconds = timed(model, data.sel(year=slice(None, last)), method)
        expected = fit.forecast(count).rates() * exposure
        score = deviances(deaths, expected.mean(SAMPLES)).where(exposure > 0)
        print(
            f"{model!r} by {method}: {seconds:.1f} s, {seconds / one:.1f} units. {fit.diagnostics}"
        )
        print(
            f"  Deviance {score.mean():.4f} in {score.count():,} cells. Adequate: {fit.adequacy.ok}"
        )
        for over in (["sex", "age"], ["sex", "age", "year"]):
            means = expected.sum(over)
            drawn = means.copy(data=np.random.default_rng(1).poisson(means))
            low, high = drawn.quantile([0.025, 0.975], SAMPLES)
            held = (low <= deaths.sum(over)) & (deaths.sum(over) <= high)
            print(f"  Intervals hold {held.mean():.1%} of {held.size} sums over {over}")


def regions(_: argparse.Namespace) -> None:
    data = districts()
    rows = pd.read_csv(data_file("areas/england_wales_districts_2014.csv"))
    deaths, exposure = (on_grid(data, column) for column in ("deaths", "exposure"))
    region = rows.groupby("district")["region"].first().rename_axis("population").to_xarray()
    weights = pd.Series(ESP, pd.Index(ABRIDGED, name="age")).to_xarray() / sum(ESP) * 1e5

    def standardised(counts: Any) -> Any:
        sums, lived = (x.groupby(region).sum() for x in (counts, exposure))
        return (sums / lived * weights).sum("age")

    for neighbours in (data_file("neighbours/england_wales_districts.csv"), None):
        fit, seconds = timed(bm.Additive(neighbours=neighbours), data, "nuts")
        low, high = standardised(fit.rates() * exposure).quantile([0.025, 0.975], SAMPLES)
        columns = {"observed": standardised(deaths), "low": low, "high": high}
        table = pd.DataFrame({name: x.to_series() for name, x in columns.items()})
        held = table["observed"].between(table["low"], table["high"]).groupby("sex").sum()
        print(f"{fit.model!r}: {seconds:.0f} s. {fit.diagnostics}", fit.adequacy, sep="\n")
        print(table.unstack().round(), f"Held, of 10: {held.to_dict()}", sep="\n")


def last_years(code: str, count: int = 30) -> bm.MortalityData:
    data = country(code).sel(sex=SEXES)
    return data.sel(year=list(data.years[-count:])).close_at(100)


def one_country(code: str) -> dict[str, Any]:
    fit, seconds = timed(bm.Additive(), last_years(code), "laplace", cores=1, draws=200)
    expectancy = fit.adequacy.life_expectancy
    gains = fit.forecast(30).measures("e0")["e0"].mean(SAMPLES).isel(year=[0, -1]).diff("year")
    return {
        "code": code,
        "seconds": seconds,
        "passes": fit.diagnostics.ok,
        "adequate": fit.adequacy.ok,
        "along cohorts": along_cohorts(fit),
        "e0 apart": (expectancy["e0_fitted"] - expectancy["e0_observed"]).abs().mean(),
        "gain in 29 years": float(gains.mean()),
    }


def countries(_: argparse.Namespace) -> None:
    codes = sorted(path.name for path in hmd_folder().iterdir())
    for row in in_parallel(one_country, [(code,) for code in codes]):
        print(pd.DataFrame([row]).round(3).to_string(header=row["code"] == codes[0]), flush=True)


def english_men() -> tuple[bm.MortalityData, bm.MortalityData, Any]:
    """The years that are fitted; the same without six corner cohorts; and the later log rates."""
    men = country("GBRTENW").sel(sex="male", age=slice(55, 89))
    rows = men.sel(year=slice(1961, 2004)).to_frame()
    born = rows["year"] - rows["age"]
    kept = rows.assign(deaths=rows["deaths"].where(born.between(born.min() + 3, born.max() - 3)))
    later = men.sel(year=slice(2005, 2016))
    observed = np.log(on_grid(later, "deaths") / on_grid(later, "exposure"))
    return bm.read(rows), bm.read(kept), observed


def classical(_: argparse.Namespace) -> None:
    whole, kept, observed = english_men()
    models = {type(m).__name__: m for m in (bm.LeeCarter(), bm.APC(), bm.CBD(), bm.M7(), bm.Plat())}
    models["Renshaw-Haberman"] = bm.LeeCarter(cohorts=True)
    models["Additive"] = bm.Additive()
    models["flexible"] = bm.TimeSmoothed(bm.Flexible(), shocks=True)
    models["flexible, cohorts"] = bm.TimeSmoothed(bm.Flexible(), shocks=True, cohorts=True)
    rows, fits = {}, {}
    for name, model in models.items():
        fits[name], seconds = timed(model, kept, "nuts")
        error = abs(np.log(fits[name].forecast(12).rates()).mean(SAMPLES) - observed).mean()
        rows[name] = {"seconds": seconds, "clean": fits[name].diagnostics.ok, "error": float(error)}
        if name in STMOMO:
            vague = fits[name]
            if not isinstance(model, bm.LeeCarter):
                vague = timed(
                    type(model)(priors=dict.fromkeys(model.priors, 1.0)), kept, "laplace"
                )[0]
            expected = np.exp(np.log(vague.rates()).mean(SAMPLES)) * on_grid(whole, "exposure")
            rows[name]["deviance"] = float(deviances(on_grid(kept, "deaths"), expected).sum())
            rows[name] |= dict(
                zip(("StMoMo's deviance", "StMoMo's error"), STMOMO[name], strict=True)
            )
        print(name, rows[name], flush=True)
    recommended = bm.forecast(kept, 12, seed=1, progress=False)
    error = abs(np.log(recommended.rates()).mean(SAMPLES) - observed).mean()
    rows["bm.forecast"] = {"clean": recommended.diagnostics.ok, "error": float(error)}
    print(pd.DataFrame(rows).T.to_string())


def laplace(_: argparse.Namespace) -> None:
    men = english_men()[0]
    danish = bm.Additive(neighbours=data_file("neighbours/denmark_municipalities.csv"))
    islanders = last_years("ISL", 15).sel(sex="male")
    cases = {
        "Danish municipalities": (danish, municipalities().sel(year=slice(2010, 2016))),
        "English districts": (bm.Additive(), districts()),
        "Scottish deciles": (
            bm.Additive(order=range(1, 11)),
            deciles().sel(year=slice(2008, None), sex="male"),
        ),
        "Icelandic men": (bm.Additive(), islanders),
        "Icelandic men, one year": (bm.Additive(), islanders.sel(year=islanders.years[-1])),
        "Icelandic men, Lee-Carter": (bm.LeeCarter(), islanders),
        "English men, M7": (bm.M7(), men),
        "English men, APC": (bm.APC(), men),
        "English men, Lee-Carter": (bm.LeeCarter(), men),
    }
    for name, (model, data) in cases.items():
        quick, exact = (timed(model, data, method)[0] for method in ("laplace", "nuts"))
        first = f"e{data.schedules()[0].age[0]}"
        found, wanted = (fit.measures(first)[first] for fit in (quick, exact))
        shift = abs(found.mean(SAMPLES) - wanted.mean(SAMPLES)) / wanted.std(SAMPLES)
        widths = [x.quantile([0.025, 0.975], SAMPLES).diff("quantile") for x in (found, wanted)]
        ratio = abs(widths[0] / widths[1] - 1)
        print(
            f"{name}: passes {quick.diagnostics.ok}, NUTS clean {exact.diagnostics.ok}; "
            f"{shift.size} values; shift {shift.mean():.2f} (largest {shift.max():.2f}) sd; "
            f"widths {ratio.mean():.0%} (largest {ratio.max():.0%}) apart",
            flush=True,
        )


def simulated_map(count: int) -> tuple[bm.MortalityData, pd.DataFrame]:
    """Areas on a square lattice, with smooth and independent differences from Denmark's rates."""
    rng = np.random.default_rng(1)
    whole = (
        municipalities().to_frame().groupby(["sex", "year", "age"])[["deaths", "exposure"]].sum()
    )
    side = int(np.ceil(np.sqrt(count)))
    row, column = np.divmod(np.arange(count), side)
    pairs = [(at, at + 1) for at in range(count - 1) if column[at] < side - 1]
    pairs += [(at, at + side) for at in range(count - side)]
    level = 0.1 * np.sin(row / 3) * np.cos(column / 4) + rng.normal(0, 0.04, count)
    table = pd.DataFrame({"population": range(count), "level": level}).merge(
        whole.reset_index(), "cross"
    )
    share = rng.lognormal(np.log(0.005), 0.7, count)[table["population"]]
    ratio = np.exp(table.pop("level") * np.interp(table["age"], [50, 95], [2, 0.3]))
    table["deaths"] = rng.poisson(table["deaths"] * share * ratio)
    table["exposure"] *= share
    return bm.read(table), pd.DataFrame(pairs)


def areas(options: argparse.Namespace) -> None:
    data, pairs = simulated_map(options.count)
    fit, seconds = timed(bm.Additive(neighbours=pairs), data, "laplace")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024**2
    print(f"{fit.model!r}: {seconds:.0f} s, {peak:.2f} GB. {fit.diagnostics}")


def main() -> None:
    functions = (denmark, regions, countries, classical, laplace, areas)
    parts = {part.__name__: part for part in functions}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--count", type=int, default=300)
    options = parser.parse_args()
    pd.set_option("display.width", 200, "display.max_columns", 20)
    parts[options.part](options)


if __name__ == "__main__":
    main()
