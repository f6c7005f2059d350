"""The latent distribution of true death rates across populations, in plain PyMC.

    log surface = centre + the population's deviation, both splines through a grid of knots
    deaths ~ Poisson(exposure × surface × a gamma factor of mean one) = negative binomial

This is `bm.Latent()`. Run it as `python models/latent.py`.

It differs from the package in its data, which must be single ages and years without missing rows.
Its spread changes along straight lines in age and year, and the two small scales are constant. It
leaves out covariates, and the centre's terms for single ages and years.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.interpolate import CubicSpline

import bayesmort as bm


def spline(points: np.ndarray, knots: Any) -> np.ndarray:
    return CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(points)


def stretched(age: np.ndarray) -> np.ndarray:
    """The middle of each year of age, with childhood drawn out."""
    return age + 0.5 + 10 * np.log((age + 0.5) / (age + 10.5))


def matern(points: np.ndarray, length: Any, smoothness: Any = 1) -> Any:
    distance = np.sqrt(3) * np.abs(points[:, None] - points) / length
    return (1 + smoothness * distance) * pt.exp(-distance)


def negative_binomial(deaths: Any, mean: Any, shape: Any) -> Any:
    """Written out, because PyMC's would round fractional counts."""
    ways = pt.gammaln(deaths + shape) - pt.gammaln(shape) - pt.gammaln(deaths + 1)
    return ways + deaths * pt.log(mean / shape) - (deaths + shape) * pt.log1p(mean / shape)


def build(data: bm.MortalityData, year_knots: list[int], age_knots: list[int]) -> pm.Model:
    cells, populations = data.to_frame(), list(data.populations)
    years, ages = np.array(data.years), np.unique(cells["age"])
    age_knots = stretched(np.array(age_knots))
    basis = np.kron(spline(years, year_knots), spline(stretched(ages), age_knots))
    year, age = (x.ravel() for x in np.meshgrid(year_knots, age_knots, indexing="ij"))
    identity, seen = np.eye(len(age)), (cells["exposure"] > 0).to_numpy()

    with pm.Model(coords={"population": populations, "knot": range(len(age))}) as model:
        vague = 9 + 9 * matern(age, 60) + 0.25 * matern(age, 30) * matern(year, 30)
        centre = pm.MvNormal("centre_surface", -4, vague + 0.05**2 * identity, dims="knot")

        tilt = pm.Normal("tilt", 0, 0.015, shape=2) @ [age - age.mean(), year - year.mean()]
        spread = pm.LogNormal("spread", -1.9, 1) * pt.exp(tilt)
        share, smoothness = pm.Beta("level_share", 0.5, 0.5), pm.Beta("smoothness", 1, 1)
        fading = matern(age, pm.LogNormal("age_range", 3.4, 0.75), smoothness)
        fading *= matern(year, pm.LogNormal("year_range", 3.4, 0.75), smoothness)
        covariance = pt.outer(spread, spread) * (share + (1 - share) * fading)
        covariance += (pm.LogNormal("local", -3.9, 1) ** 2 + 1e-6) * identity
        deviation = pm.MvNormal("deviation", 0, covariance, dims=("population", "knot"))

        rate = pt.exp((centre + deviation) @ basis.T).ravel()[seen]
        pm.CustomDist(
            "deaths",
            cells["exposure"].to_numpy()[seen] * rate,
            1 / (pm.LogNormal("noise", -3.9, 1) ** 2 + 1e-6),
            logp=negative_binomial,
            observed=cells["deaths"].to_numpy()[seen],
        )
    return model


if __name__ == "__main__":
    import arviz as az

    panel = bm.example("simulated-countries").sel(age=slice(70, 90), year=slice(2006, 2010))
    with build(panel, year_knots=[2006, 2010], age_knots=[70, 80, 90]):
        trace = pm.sample(nuts_sampler="nutpie", random_seed=1)
    print(az.summary(trace, var_names=["spread", "level_share", "noise"]))
