"""The four laws for all ages in SciPy, independent of the package, with realistic parameters."""

import numpy as np
import pandas as pd
from scipy import integrate, stats

import bayesmort as bm

TRUTH = {
    "mixture": {
        "eta": 0.03,
        "alpha": 0.1,
        "xi_premature": 19.0,
        "omega_premature": 22.0,
        "lambda_premature": 5.0,
        "xi_adult": 89.0,
        "omega_adult": 19.0,
        "lambda_adult": -3.5,
    },
    "sbn-hn": {"m": 0.05, "sigma": 0.8, "xi": 86.0, "omega": 19.0, "alpha": 0.5, "lambda": -3.5},
    "siler": {"a1": 0.12, "b1": 1.5, "a2": 0.002, "a3": 5e-5, "b3": 0.095},
    "heligman-pollard": {
        "A": 0.004,
        "B": 0.05,
        "C": 0.15,
        "D": 0.002,
        "E": 9.0,
        "F": 22.0,
        "G": 6e-5,
        "H": 1.1,
    },
}


def _mixture(x, p):
    premature, adult = (
        stats.skewnorm.pdf(x, p[f"lambda_{part}"], p[f"xi_{part}"], p[f"omega_{part}"])
        for part in ("premature", "adult")
    )
    rest = p["alpha"] * premature + (1 - p["alpha"]) * adult
    return p["eta"] * stats.halfnorm.pdf(x) + (1 - p["eta"]) * rest


def _sbn_hn(x, p):
    bimodal = (1 + p["alpha"] * ((x - p["xi"]) / p["omega"]) ** 2) / (1 + p["alpha"])
    adult = bimodal * stats.skewnorm.pdf(x, p["lambda"], p["xi"], p["omega"])
    return p["m"] * stats.halfnorm.pdf(x, scale=p["sigma"]) + (1 - p["m"]) * adult


def _siler(x, p):
    hazard = p["a1"] * np.exp(-p["b1"] * x) + p["a2"] + p["a3"] * np.exp(p["b3"] * x)
    return hazard * np.exp(-integrate.cumulative_simpson(hazard, x=x, initial=0))


DENSITIES = {"mixture": _mixture, "sbn-hn": _sbn_hn, "siler": _siler}
_PER_YEAR, _YEARS = 200, 140


def yearly(name, p):
    """The deaths and person-years in each year of age up to 140, for one birth."""
    if name == "heligman-pollard":
        x = np.arange(float(_YEARS))
        hump = np.append(0, p["D"] * np.exp(-p["E"] * np.log(x[1:] / p["F"]) ** 2))
        odds = p["A"] ** ((x + p["B"]) ** p["C"]) + hump + p["G"] * p["H"] ** x
        alive = np.append(1, np.cumprod(1 / (1 + odds)))
        deaths = -np.diff(alive)
        return deaths, alive[1:] + np.where(x == 0, 0.16, 0.5) * deaths
    x = np.linspace(0, _YEARS, _YEARS * _PER_YEAR + 1)
    density = DENSITIES[name](x, p)
    alive = integrate.cumulative_simpson(density[::-1], dx=1 / _PER_YEAR, initial=0)[::-1]
    to_live = integrate.cumulative_simpson(alive[::-1], dx=1 / _PER_YEAR, initial=0)[::-1]
    return -np.diff(alive[::_PER_YEAR]) / alive[0], -np.diff(to_live[::_PER_YEAR]) / alive[0]


def grouped(name, p, ages):
    return tuple(np.add.reduceat(column, ages) for column in yearly(name, p))


def simulate(name, births, seed, ages=range(101)):
    """Simulated Poisson deaths in a stationary population with so many births a year."""
    ages = np.array(ages)
    deaths, lived = grouped(name, TRUTH[name], ages)
    counts = np.random.default_rng(seed).poisson(births * deaths)
    return data_from(ages, counts, births * lived)


def data_from(ages, deaths, exposure=None):
    frame = pd.DataFrame({"age": [*map(str, ages[:-1]), f"{ages[-1]}+"], "deaths": deaths})
    return bm.MortalityData.from_frame(
        frame if exposure is None else frame.assign(exposure=exposure)
    )
