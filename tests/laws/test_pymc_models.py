"""The built pm.Model, the gallery's script, the compiled kernel and the trace are one model."""

import numpy as np
import pymc as pm
import pytest
from reference_laws import TRUTH
from uncompiled import UNCOMPILED

import bayesmort as bm
from bayesmort.core.priors import log_density
from bayesmort.models.law.formula import observe_schedule
from bayesmort.models.law.target import Target


def evaluate(model, values, graph):
    """A graph of the model's value variables at these parameters, without compiling it."""
    point = {}
    for variable in model.free_RVs:
        transform, value = model.rvs_to_transforms[variable], np.float64(values[variable.name])
        if transform is not None:
            value = transform.forward(value, *variable.owner.inputs).eval(mode=UNCOMPILED)
        point[model.rvs_to_values[variable]] = value
    return graph.eval(point, mode=UNCOMPILED, on_unused_input="ignore")


@pytest.mark.parametrize("name", TRUTH)
def test_the_gallery_and_the_built_model_agree_with_the_trace(
    name, danish_fit, danish_men, gallery
):
    fit = danish_fit(name)
    draw = {key: float(value[0, 0]) for key, value in fit.trace["posterior"].items()}
    pointwise = fit.trace["log_likelihood"]["deaths"][0, 0]
    log_prior = sum(float(value[0, 0]) for value in fit.trace["log_prior"].values())
    script = gallery(name.replace("-", "_"))
    for model, tolerance in ((fit.model.build(danish_men), 1e-6), (script.build(danish_men), 0.02)):
        terms = evaluate(model, draw, model.logp(model["deaths"], sum=False)[0])
        np.testing.assert_allclose(terms, pointwise, atol=tolerance)
        assert evaluate(model, draw, model.varlogp_nojac) == pytest.approx(log_prior, abs=1e-5)


def test_the_compiled_density_is_the_models_and_has_its_gradient(danish_men):
    law = bm.Mixture(likelihood="multinomial")
    target, model = (
        Target.posterior(law, observe_schedule(law, danish_men.schedules()[0])),
        law.build(danish_men),
    )
    gaps = []
    for position in target.starts(3, np.random.default_rng(1)):
        values, log_jacobian, _ = target.coordinates.constrain(position)
        compiled, gradient = target.density(position)
        prior = sum(log_density(law.priors[name], value) for name, value in values.items())
        gaps.append(compiled - log_jacobian - prior - evaluate(model, values, model.observedlogp))
        steps = 1e-6 * np.eye(len(position))
        numeric = [
            (target.density(position + h)[0] - target.density(position - h)[0]) / 2e-6
            for h in steps
        ]
        np.testing.assert_allclose(gradient, numeric, rtol=1e-4, atol=1e-2)
    assert np.ptp(gaps) < 1e-6


@pytest.mark.filterwarnings("ignore:The effect of Potentials")
@pytest.mark.parametrize("likelihood", ["poisson", "multinomial"])
def test_a_built_model_is_an_ordinary_one(likelihood, danish_men):
    model = bm.Mixture(likelihood=likelihood, overdispersion=True).build(danish_men)
    assert type(model) is pm.Model and model.coords["age"][:2] == (0, 1)
    options = {"compile_kwargs": {"mode": "FAST_COMPILE"}, "random_seed": 1}
    drawn = pm.sample_prior_predictive(draws=3, model=model, **options)["prior_predictive"][
        "deaths"
    ]
    assert drawn.dims == ("chain", "draw", "age") and (drawn.sum("age") > 1000).all()
