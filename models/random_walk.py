"""Zanotto's mixture with parameters that follow random walks, in plain PyMC.

    θ(t + 1) = θ(t) + drift + step_size ε,   ε ~ Normal(0, 1)

This has the likelihood of `bm.TimeSmoothed(bm.Mixture())`.
Run it as `python models/random_walk.py`.

It differs from the package in its data, which must be consecutive years with single ages from 0 and
one open class. It has normal priors on the first year, and no bounds. In this centred form the step
sizes mix slowly, and the chains may stay in different modes. The package searches for modes first,
and samples in better coordinates.
"""

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt

import bayesmort as bm

# Each walk's first year: a component has its mean in decades, its log sd and its skewness.
FIRST = {
    "logit_eta": -4.0,
    "logit_alpha": -3.0,
    "mean_premature": 2.5,
    "log_sd_premature": 2.5,
    "skewness_premature": 0.1,
    "mean_adult": 7.3,
    "log_sd_adult": 2.5,
    "skewness_adult": -1.0,
    "log_overdispersion": 1.0,
}
AGE = np.arange(130.0)
# Three Gauss-Legendre nodes integrate over each year of age.
WITHIN, WEIGHT = 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1]), np.array([5, 8, 5]) / 18


def component(mean, log_sd, skewness):
    """A skew-normal density at the nodes of every year and age."""
    # `skewness` is about the inverse tanh of the true one. Near 0 the shape is its cube root.
    near = pt.tanh(skewness / 0.3)
    asinh_shape = skewness + near / (near**2 + 0.03**2) ** (1 / 3)
    shape = pt.sinh(asinh_shape)
    shift = np.sqrt(2 / np.pi) * pt.tanh(asinh_shape)
    scale = pt.exp(log_sd) / pt.sqrt(1 - shift**2)
    z = (AGE[:, None] + WITHIN - 10 * mean) / scale + shift
    return pt.exp(-(z**2) / 2) * pt.erfc(-shape * z / np.sqrt(2)) / (scale * np.sqrt(2 * np.pi))


def negative_binomial(deaths, mean, extra):
    """With variance (1 + extra) times the mean, and for fractional counts."""
    size = mean / extra
    ways = pt.gammaln(deaths + size) - pt.gammaln(size) - pt.gammaln(deaths + 1)
    return ways + deaths * pt.log(extra) - (deaths + size) * pt.log1p(extra)


def build(data):
    table = data.to_frame().pivot(index="year", columns="age")
    deaths, exposure = table["deaths"], table["exposure"].to_numpy()
    coords = {"year": deaths.index, "age": deaths.columns, "walk": list(FIRST)}
    with pm.Model(coords=coords) as model:
        drift = pm.Normal("drift", 0, 0.05, dims="walk")
        step_size = pm.LogNormal("step_size", -4, 1.2, dims="walk")
        first = pm.Normal.dist(list(FIRST.values()), 1)
        level = pm.GaussianRandomWalk(
            "level", drift, step_size, init_dist=first, dims=("walk", "year")
        )
        walks = [level[index, :, None, None] for index in range(len(FIRST))]

        eta, alpha = pt.sigmoid(level[0, :, None]), pt.sigmoid(walks[1])
        density = alpha * component(*walks[2:5]) + (1 - alpha) * component(*walks[5:8])
        edges = np.append(AGE, 130) / np.sqrt(2)
        infant = -pt.diff(pt.erfc(edges))
        infant_lived = -np.diff(np.sqrt(2 / np.pi) * np.exp(-(edges**2))) - AGE * infant
        dying = eta * infant + (1 - eta) * (density @ WEIGHT)
        older = pt.cumsum(dying[:, ::-1], axis=1)[:, ::-1] - dying
        lived = older + eta * infant_lived + (1 - eta) * (density @ (WEIGHT * WITHIN))

        group = np.eye(deaths.shape[1])[np.minimum(AGE, deaths.columns[-1]).astype(int)]
        mean, extra = exposure * (dying @ group) / (lived @ group), pt.exp(level[8, :, None])
        pm.CustomDist(
            "deaths", mean, extra, logp=negative_binomial, observed=deaths, dims=("year", "age")
        )
    return model


if __name__ == "__main__":
    men = bm.example("denmark").sel(sex="male", year=slice(1993, 2012))
    print(az.summary(pm.sample(model=build(men), random_seed=1), ["drift", "step_size"]))
