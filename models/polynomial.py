"""Zanotto and Azzalini's smoothing in plain PyMC: the mixture, with 23 polynomial coefficients.

    logit η, logit α, ξ, log ω and λ  =  c0 + c1 t + c2 t² + ...,   t in decades from the middle

This has the likelihood of `bm.TimeSmoothed(bm.Mixture(likelihood="multinomial"), "polynomial",
overdispersion=False)`. Run it as `python models/polynomial.py`.

It differs from the package in its data, which must be single ages from 0 with one open class. Its
priors are plain normals, and it does not search for modes.
"""

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import erfc, gammaln

import bayesmort as bm

# Each polynomial's degree, and the mean and sd of the prior on its constant.
POLYNOMIALS = {
    "eta": (2, -4.0, 1.5),
    "alpha": (1, -3.0, 1.0),
    "xi_premature": (2, 25.0, 15.0),
    "omega_premature": (2, 2.8, 0.5),
    "lambda_premature": (2, 1.0, 5.0),
    "xi_adult": (1, 88.0, 8.0),
    "omega_adult": (2, 3.0, 0.35),
    "lambda_adult": (3, -4.0, 2.0),
}
# Three Gauss-Legendre nodes in each year of age up to 130.
NODES = np.arange(130.0)[:, None] + 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1])


def skew_normal_mass(location, log_scale, shape):
    z = (NODES - location[:, None, None]) / pt.exp(log_scale)[:, None, None]
    density = pt.exp(-(z**2) / 2) * pt.erfc(-shape[:, None, None] * z / np.sqrt(2))
    return (density @ np.array([5, 8, 5])) / (18 * np.sqrt(2 * np.pi) * pt.exp(log_scale)[:, None])


def build(data):
    # The life table's deaths at the real total: raw period deaths have the population's shape.
    counts = np.array([schedule.table_deaths()[0] for schedule in data.schedules()])
    years = np.array(data.years)
    decades = (years - (years[0] + years[-1]) / 2) / 10
    with pm.Model(coords={"year": years}) as model:
        paths = []
        for name, (degree, mean, sd) in POLYNOMIALS.items():
            powers = np.arange(degree + 1)
            coefficients = pm.Normal(name, mean * (powers == 0), sd / 3.0**powers)
            paths.append(pt.dot(decades[:, None] ** powers, coefficients))

        eta, alpha = pt.sigmoid(paths[0])[:, None], pt.sigmoid(paths[1])[:, None]
        rest = alpha * skew_normal_mass(*paths[2:5]) + (1 - alpha) * skew_normal_mass(*paths[5:])
        mass = eta * -np.diff(erfc(np.arange(131) / np.sqrt(2))) + (1 - eta) * rest
        last = counts.shape[1] - 1
        cells = pt.concatenate([mass[:, :last], mass[:, last:].sum(axis=1, keepdims=True)], axis=1)
        shares = cells / cells.sum(axis=1, keepdims=True)

        # The multinomial is written out, because PyMC's would round fractional counts down.
        ways = gammaln(counts.sum(axis=1) + 1) - gammaln(counts + 1).sum(axis=1)
        pm.Potential("deaths", ways + (counts * pt.log(shares)).sum(axis=1))
    return model


if __name__ == "__main__":
    men = bm.example("denmark").sel(sex="male")
    print(az.summary(pm.sample(model=build(men), random_seed=1)))
