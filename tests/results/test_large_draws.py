"""Draws that are too large to be held twice."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from bayesmort.util.summaries import taken_by_chain

GROWTH = """
import numpy as np, xarray as xr
from bayesmort.util.summaries import taken_by_chain

def peak():
    return 1024 * int(dict(line.split(":") for line in open("/proc/self/status"))["VmHWM"][:-3])

draws = xr.Dataset({"x": (("chain", "draw"), np.ones((4, 5_000_000)))})
size, before = draws["x"].nbytes, peak()
taken_by_chain(draws, "x")
print((peak() - before) / size)
"""


def numbered():
    return xr.Dataset({"x": (("chain", "draw"), np.arange(80.0).reshape(4, 20).copy())})


@pytest.mark.skipif(sys.platform != "linux", reason="It reads the peak memory from /proc.")
def test_a_variable_is_freed_while_it_is_taken_apart():
    assert float(subprocess.check_output([sys.executable, "-c", GROWTH])) < 0.5


def test_its_chains_come_in_order():
    draws = numbered()
    np.testing.assert_array_equal(taken_by_chain(draws, "x"), numbered()["x"])
    assert "x" not in draws


def test_whoever_else_holds_the_variable_keeps_it_whole():
    draws = numbered()
    other = draws.isel(draw=slice(10))
    np.testing.assert_array_equal(taken_by_chain(draws, "x"), numbered()["x"])
    xr.testing.assert_equal(other, numbered().isel(draw=slice(10)))
