"""A fit from a later release is not damaged."""

import json
import shutil
from pathlib import Path

import h5py
import pytest

import bayesmort as bm

SAVED = Path(__file__).parents[1] / "fixtures" / "format-2"


@pytest.fixture
def opened(tmp_path):
    def with_settings(name, *inside, release=None, **settings):
        path = shutil.copy(SAVED / f"{name}.nc", tmp_path)
        with h5py.File(path, "r+") as file:
            record = json.loads(file.attrs["bayesmort_fit"])
            own = record["model"]["settings"]
            for key in inside:
                own = own[key]["settings"]
            own.update(settings)
            record["versions"]["bayesmort"] = release or bm.__version__
            file.attrs["bayesmort_fit"] = json.dumps(record)
        return bm.load(path)

    return with_settings


@pytest.mark.parametrize("place", [["law"], ["time-smoothed-flexible"], ["pooled", "law"]])
def test_an_unknown_setting_is_named(place, opened):
    with pytest.raises(bm.DataError, match=r"no setting 'seasons'.*newer bayesmort\. Upgrade"):
        opened(*place, seasons=True)


@pytest.mark.parametrize("trend", ["spline", {"knots": [1990, 2000]}])
def test_an_unknown_value_from_a_later_release_asks_for_an_upgrade(trend, opened):
    with pytest.raises(bm.DataError, match=r"saved by bayesmort 10\.1\.0.*Upgrade"):
        opened("time-smoothed", release="10.1.0", trend=trend)


def test_a_fit_that_holds_its_rates_opens_with_a_warning(opened):
    with pytest.warns(bm.DataWarning, match=r"no setting 'terms'.*Upgrade"):
        fit = opened("lee-carter", terms=2)
    assert fit.measures().equals(bm.load(SAVED / "lee-carter.nc").measures())
