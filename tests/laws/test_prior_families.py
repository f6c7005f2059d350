import numpy as np
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.core.families import FAMILIES
from bayesmort.core.priors import log_density

A, B, C = 0.6, 1.7, 2.2
SCIPY = {
    "Normal": stats.norm(A, B),
    "TruncatedNormal": stats.norm(A, B),
    "StudentT": stats.t(A, B, C),
    "Cauchy": stats.cauchy(A, B),
    "Laplace": stats.laplace(A, B),
    "Uniform": stats.uniform(A, B - A),
    "HalfNormal": stats.halfnorm(scale=A),
    "HalfCauchy": stats.halfcauchy(scale=A),
    "Exponential": stats.expon(scale=1 / A),
    "Gamma": stats.gamma(A, scale=1 / B),
    "InverseGamma": stats.invgamma(A, scale=B),
    "LogNormal": stats.lognorm(B, scale=np.exp(A)),
    "Beta": stats.beta(A, B),
    "LogitNormal": stats.johnsonsb(-A / B, 1 / B),
}
LEVELS = np.array([0.001, 0.2, 0.5, 0.9, 0.999])


@pytest.mark.parametrize("family", FAMILIES)
def test_quantiles_and_densities_are_those_of_scipy(family):
    arguments, known = dict(zip(FAMILIES[family].arguments, (A, B, C), strict=False)), SCIPY[family]
    prior, x = bm.Prior(family, **arguments), known.ppf(LEVELS)
    np.testing.assert_allclose(prior.quantile(LEVELS), x, rtol=1e-8)
    np.testing.assert_allclose(log_density(prior, x), known.logpdf(x), atol=1e-8)

    cut = bm.Prior(family, **arguments | {"lower": x[1], "upper": x[3]})
    inside = known.ppf(0.2 + 0.7 * LEVELS)
    np.testing.assert_allclose(cut.quantile(LEVELS), inside, rtol=1e-8)
    np.testing.assert_allclose(log_density(cut, inside), known.logpdf(inside) - np.log(0.7), 1e-7)
