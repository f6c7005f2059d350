"""What a user of PyMC expects: a likelihood with its usual name, and `pm.sample`'s arguments."""

from functools import partial

import pymc as pm
import pytest
from contract.kinds import KINDS
from pymc.model_graph import random_variable_symbol

import bayesmort as bm

YEAR, PERSONS = KINDS["law"].data, KINDS["binomial law"].data
YEARS = KINDS["flexible walk"].data
# All other kinds are Poisson.
PRINTED = {
    "multinomial law": "DirichletMultinomial",
    "binomial law": "Binomial",
    **dict.fromkeys(
        ["additive", "latent", "random walk", "polynomial", "linear difference"], "NegativeBinomial"
    ),
}


def assert_printed_as(built, name):
    assert f"deaths ~ {name}(" in built.str_repr()
    assert f"\\operatorname{{{name}}}" in built.str_repr(formatting="latex")
    assert random_variable_symbol(built["deaths"]) == name  # The label in `pm.model_to_graphviz`.


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_prints_its_likelihood(kind):
    assert_printed_as(KINDS[kind].model.build(KINDS[kind].data), PRINTED.get(kind, "Poisson"))


@pytest.mark.parametrize(
    ("model", "data", "name"),
    [
        (bm.Gompertz(overdispersion=True), YEAR, "NegativeBinomial"),
        (bm.Gompertz(overdispersion=True), PERSONS, "BetaBinomial"),
        (bm.Gompertz(likelihood="multinomial"), YEAR, "Multinomial"),
    ],
)
def test_the_printed_name_follows_the_settings(model, data, name):
    assert_printed_as(model.build(data), name)


def test_what_prints_as_a_poisson_has_its_density():
    rows = YEAR.to_frame()
    with pm.Model():
        deaths = bm.observe(0.05 + 0 * rows["age"].to_numpy(), YEAR)
    counts = rows["deaths"].round().to_numpy()
    theirs = pm.logp(pm.Poisson.dist(0.05 * rows["exposure"].to_numpy()), counts)
    ours = pm.logp(deaths, counts)
    assert ours.eval(mode="FAST_COMPILE") == pytest.approx(theirs.eval(mode="FAST_COMPILE"))


@pytest.fixture(params=["fit", "forecast", "backtest", "fit_batch"])
def numbers(request, tmp_path):
    """Calls one of the functions that fit, and gives some of its results."""
    trend = KINDS["random walk"].model
    batch = partial(bm.fit_batch, bm.Gompertz(), YEAR, tmp_path, overwrite=True)
    call = {
        "fit": lambda **options: bm.Gompertz().fit(YEAR, **options).summary()["mean"],
        "forecast": lambda **options: bm.forecast(YEARS, 1, **options).life_table()["mx"],
        "backtest": lambda **options: trend.backtest(YEARS, 2009, **options)["crps"],
        "fit_batch": lambda **options: batch(**options)["mean"].dropna(),
    }[request.param]
    return lambda **options: call(draws=20, cores=1, **options).to_numpy().tolist()


@pytest.mark.filterwarnings("ignore::bayesmort.ConvergenceWarning")
def test_random_seed_is_the_seed(numbers):
    assert numbers(random_seed=3) == numbers(seed=3) != numbers(random_seed=4)
    with pytest.raises(bm.DataError, match="seed= or random_seed=, and not both"):
        numbers(seed=3, random_seed=3)


def test_the_other_arguments_of_pm_sample_are_answered(numbers):
    for options, answer in [
        ({"tune": 500}, "tunes the sampler itself.*draws="),
        ({"target_accept": 0.95}, "shorter steps"),
        ({"progressbar": False}, "progress=False"),
        ({"nuts_sampler": "numpyro"}, "engine='pymc'"),
        ({"init": "adapt_diag"}, "starts the chains itself"),
        ({"return_inferencedata": True}, "fit.trace"),
    ]:
        with pytest.raises(bm.DataError, match=f"Leave out {next(iter(options))}=.*{answer}"):
            numbers(**options)
    with pytest.raises(bm.DataError, match=r"tune=, progressbar=.*shorter steps.*progress=False"):
        numbers(tune=500, progressbar=False)
    with pytest.raises(TypeError, match="unexpected keyword argument 'tuning'"):
        numbers(tuning=500)
