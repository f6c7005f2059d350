import numpy as np
import pandas as pd
import pytest
from scipy import stats
from uncompiled import UNCOMPILED

import bayesmort as bm
from bayesmort.models.law.coordinates import Coordinates
from bayesmort.models.law.target import Target
from bayesmort.models.pooled.members import PureLaws
from bayesmort.models.pooled.model import observe_groups
from bayesmort.models.pooled.order import Relations
from bayesmort.models.pooled.variables import Scales
from bayesmort.models.pooled.whitening import Hierarchy, Point
from bayesmort.util.progress import silent

LEVELS = {"large": 0.06, "$middle$": 0.08, "other": 0.05, "tiny": 0.07}
DRAWS = ("chain", "draw")
pytestmark = pytest.mark.xdist_group("pooled")


@pytest.fixture(scope="module")
def data(simulate_groups):
    return simulate_groups(LEVELS, [20_000, 2_000, 500, 1])


@pytest.fixture(scope="module")
def fit(data):
    return bm.Pooled(bm.Gompertz()).fit(data, seed=1)


def test_groups_of_any_size_recover_their_hazards(fit):
    assert fit.diagnostics.ok
    hazard = fit._posterior["a"] * np.exp(80 * fit._posterior["b"])
    for name, level in LEVELS.items():
        low, high = hazard.sel(group=name).quantile([0.005, 0.995])
        assert low < level < high
    assert fit.life_table()["ex"].dims == (*DRAWS, "group", "age")


def test_a_tiny_group_borrows_and_a_large_one_does_not(fit, data):
    tiny, large = (
        bm.Gompertz().fit(data.sel(population=name), seed=1).measures()["e50"]
        for name in ("tiny", "large")
    )
    pooled = fit.measures()["e50"]
    assert pooled.sel(group="tiny").std() < 0.7 * tiny.std()
    assert abs(pooled.sel(group="large").mean() - large.mean()) < large.std() / 4


@pytest.mark.parametrize("order", [None, list(LEVELS)])
def test_the_sampled_density_is_the_hierarchy_with_its_jacobian(data, order):
    law = bm.Gompertz(likelihood="poisson")
    parts = [Target.likelihood(law, one).density for one in observe_groups(law, data).values()]
    relations = Relations.exchangeable(4)
    correlation = np.eye(4)
    if order:
        relations = Relations.ordered([data.sel(population=p).schedules()[0] for p in order], order)
        correlation = np.exp(-np.abs(np.arange(4)[:, None] - np.arange(4)))
    middle = np.array([-2.7, -2.3])
    hierarchy = Hierarchy(Coordinates.of(law), PureLaws(parts[-1], parts), relations, Scales(0.2))
    target = hierarchy.around(np.tile(middle, (4, 1)))
    gradient = np.zeros((relations.design.shape[1], 2))
    start = target.pack(Point(middle, np.full(2, 0.2), gradient, np.tile(middle, (4, 1))))
    steps, gaps = 1e-5 * np.eye(len(start)), []

    def slopes(function, at):
        return np.array([function(at + h) - function(at - h) for h in steps]) / 2e-5

    for position in start + 0.3 * np.random.default_rng(1).normal(size=(3, len(start))):
        p = target.unpack(position)
        np.testing.assert_allclose(target.pack(p), position)
        jacobian = slopes(lambda x: target.unpack(x).groups.ravel(), position)[-8:]
        mean = p.centre + np.outer(np.linspace(-0.5, 0.5, 4), p.gradient.sum(0))
        expected = (
            parts[-1](p.centre)[0]
            + sum(part(point)[0] for part, point in zip(parts, p.groups, strict=True))
            + stats.matrix_normal.logpdf(p.groups, mean, correlation, np.diag(p.spread**2))
            + stats.norm.logpdf(np.log(p.spread), np.log(0.2), 0.8).sum()
            + stats.norm.logpdf(p.gradient).sum()
            + np.linalg.slogdet(jacobian)[1]
        )
        log_density, gradient = target.density(position)
        gaps.append(log_density - expected)
        numeric = slopes(lambda x: target.density(x)[0], position)
        np.testing.assert_allclose(gradient, numeric, rtol=1e-4, atol=1e-3)
    assert np.ptp(gaps) < 1e-5


def test_the_gallery_and_the_built_model_agree_with_the_trace(fit, data, gallery):
    draw = {name: value.values[0, 0] for name, value in fit._posterior.items()}
    level, slope = np.log(draw["a"]) + 80 * draw["b"], np.log(draw["b"])
    centre = [np.log(draw["centre_a"]) + 80 * draw["centre_b"], np.log(draw["centre_b"])]
    logs = {f"{name}_log__": np.log(value) for name, value in draw.items() if np.all(value > 0)}
    point = logs | {
        "level": level,
        "centre": np.array(centre),
        "position": np.column_stack([level, slope]),
        "spread_log__": np.log([draw["spread_a"], draw["spread_b"]]),
    }
    log_densities = []
    for model in (fit.model.build(data), gallery("pooled").build(data)):
        values = {variable: point[variable.name] for variable in model.value_vars}
        options = {"mode": UNCOMPILED, "on_unused_input": "ignore"}
        terms = model.logp(model["deaths"], sum=False)[0].eval(values, **options)
        expected = fit.trace["log_likelihood"]["deaths"][0, 0]
        np.testing.assert_allclose(terms.ravel(), expected.values.ravel(), atol=1e-4)
        log_densities.append(model.logp().eval(values, **options))
    assert log_densities[0] == pytest.approx(log_densities[1], abs=1e-5)


def test_a_pooled_fit_is_saved_compared_completed_and_drawn(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model and str(loaded) == str(fit)
    assert loaded.differences("large")["e50"].sel(group="$middle$").quantile(0.99) < -1
    assert bm.complete(loaded)["ex"].dims == (*DRAWS, "group", "age")
    assert len(loaded.plot()[0].lines) == 4 and loaded.plot(group="tiny")[0].lines
    assert set(loaded._presentation().files()["life_table.csv"]["group"]) == set(LEVELS)
    assert len(loaded._scoring().by_cell(silent)) == 4 * 45


def test_the_sexes_are_groups_and_a_group_may_have_no_deaths(simulate_groups):
    cells = simulate_groups({"female": 0.05, "male": 1e-9}, [1_000, 0.2]).to_frame()
    cells = cells.drop(columns="sex").rename(columns={"population": "sex"})
    fit = bm.Pooled(bm.Gompertz()).fit(bm.MortalityData.from_frame(cells), seed=1)
    spread = fit.measures()["e50"].std(DRAWS).to_series()
    assert spread["male"] > 5 * spread["female"]


def test_data_without_comparable_groups_are_refused(danish_men):
    model, denmark = bm.Pooled(bm.Gompertz()), bm.example("denmark")
    cells = danish_men.to_frame()
    doubled = bm.MortalityData.from_frame(pd.concat([cells, cells.assign(sex="total")]))
    for data, message in ((danish_men, "two groups"), (denmark, "one year"), (doubled, "twice")):
        with pytest.raises(bm.DataError, match=message):
            model.fit(data)
    with pytest.raises(bm.DataError, match="takes a law"):
        bm.Pooled(bm.Mixture)
    with pytest.raises(bm.DataError, match="nuts"):
        model.fit(danish_men, "mle")
