import gc
import importlib.util
import os
from functools import cache
from pathlib import Path

import pytest

import bayesmort as bm

os.environ.setdefault("MPLBACKEND", "Agg")
# PyTensor would record where each of its variables was made.
os.environ["PYTENSOR_FLAGS"] = f"traceback__limit=0,{os.environ.get('PYTENSOR_FLAGS', '')}"
# PyTensor, Numba and pandas make so many small objects that collecting every 700 is slow.
gc.set_threshold(100_000)


@pytest.fixture(scope="module", autouse=True)
def spare_the_collector():
    """Libraries and compiled code stay to the end, so they need not be walked again and again."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("BAYESMORT_DATA")
    if not folder:
        pytest.skip("needs real data: set BAYESMORT_DATA to a folder that holds hmd/<CODE>/")
    return Path(folder)


@pytest.fixture(scope="session")
def danish_men():
    return bm.example("denmark").sel(sex="male", year=2010)


@pytest.fixture(scope="session")
def danish_fit(danish_men):
    """The default fit of a law, made once for all tests."""
    return cache(lambda name: bm.MODELS[name]().fit(danish_men, seed=1))


@pytest.fixture(scope="session")
def gallery():
    """Imports a script of models/ by name."""

    def load(name):
        path = Path(__file__).parents[1] / "models" / f"{name}.py"
        spec = importlib.util.spec_from_file_location(f"gallery_{name}", path)
        script = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(script)
        return script

    return load


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import sys

    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
