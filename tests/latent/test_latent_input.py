"""Aligning populations, and refusing what cannot be fitted."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort import Latent
from bayesmort.models.latent.panel import align


def populations(*layouts):
    """One population for each list of age labels, with 1 death in 100 person-years a group."""
    return bm.concat(
        bm.MortalityData.from_frame(
            pd.DataFrame({"population": f"P{index}", "year": 2000, "age": ages}).assign(
                sex="male", deaths=1.0, exposure=100.0
            )
        )
        for index, ages in enumerate(layouts)
    )


def test_nested_age_groups_are_merged():
    single = [*map(str, range(60, 72)), "72+"]
    panel = align(populations(single, ["60-64", "65-69", "70+"], ["60-64", "65-66"]))
    assert panel.age.tolist() == [60, 65, 70]
    assert panel.width.tolist() == [5, 5, np.inf]
    assert panel.deaths[:, 0].tolist() == [[5, 5, 3], [1, 1, 1], [1, 0, 0]]
    assert (panel.exposure == 100 * panel.deaths).all()
    assert "merged" in panel.notes[0] and "1 cells cover only part" in panel.notes[1]


def test_staggered_age_groups_are_refused():
    data = populations(["60-64", "65-69"], ["60-64", "65-69"], ["62-66", "67-71"])
    with pytest.raises(bm.DataError, match=r"cannot be aligned: ages 60-64 .* ages 62-66 of P2"):
        Latent().fit(data)


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda frame: frame[frame["population"] < "P02"], "at least three populations"),
        (lambda frame: pd.concat([frame, frame.assign(sex="male")]), "more than one sex"),
        (lambda frame: frame.drop(columns="exposure"), "needs deaths and exposures"),
        (lambda frame: frame.assign(deaths=0), "no deaths"),
        (lambda frame: frame.assign(year=[2000, 2001, 2002]), "observed in three"),
        (lambda frame: frame.assign(deaths=[0, 1, 1], exposure=[0, 9, 9]), "exposure for 'P00'"),
    ],
)
def test_unusable_data_are_refused(make, change, message):
    frame = change(make.frame([5, 6, 7], [50, 50, 50]).assign(width=1))
    data = bm.MortalityData.from_frame(frame)
    with pytest.raises(bm.DataError, match=message):
        Latent().fit(data)


@pytest.mark.parametrize(
    "settings, method, message",
    [
        ({"shape": "cauchy"}, "nuts", "Choose from: normal, student-t, skew-normal"),
        ({"smoothing": -1}, "em", "smoothing must be"),
        ({"smoothing": 10}, "nuts", "a setting of method='em'"),
        ({"shape": "student-t"}, "em", "a setting of method='nuts'"),
        ({"age_knots": 1}, "nuts", "at least 2"),
        ({"priors": {"nu": bm.Prior("HalfNormal", sigma=1)}}, "nuts", "Unknown prior 'nu'"),
        ({}, "advi", "Choose from: nuts, laplace, em, mle"),
    ],
)
def test_bad_settings_are_refused(make, settings, method, message):
    with pytest.raises(bm.DataError, match=message):
        Latent(**settings).fit(make.data([5, 6, 7], [50, 50, 50]), method)


def test_the_example_is_what_its_script_simulates():
    script = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "latent_example.py"))
    example = bm.example("simulated-countries")
    assert example == bm.MortalityData.from_frame(script["simulate"]())
    assert "Simulated" in example.notes[0]
