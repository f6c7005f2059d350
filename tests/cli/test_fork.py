"""Work in a copy of the process gives what the process itself would give."""

import subprocess
import sys

import pytest

from bayesmort.util.checks import available_cores

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or available_cores() < 2, reason="no copy is made here"
)
# In a new process, because pytest's own threads would forbid the copy.
PROGRAM = """
import os, signal, warnings
from bayesmort.errors import DataError, DataWarning
from bayesmort.util.fork import meanwhile

parent = os.getpid()

def warns():
    warnings.warn("odd rates", DataWarning)
    return os.getpid() != parent

def dies():
    return os.getpid() == parent or os.kill(os.getpid(), signal.SIGKILL)

def refuses():
    raise DataError("no such file")

for work in (warns, dies, refuses):
    with meanwhile(work) as result, warnings.catch_warnings(record=True) as caught:
        try:
            print(result(), *(f"{one.category.__name__}: {one.message}" for one in caught))
        except DataError as error:
            print(error)
"""


def test_results_warnings_and_errors_reach_the_caller_once():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert done.stdout.splitlines() == ["True DataWarning: odd rates", "True", "no such file"]
    assert not done.stderr
