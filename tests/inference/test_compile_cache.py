import ctypes
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from bayesmort.compiler import cache, graph, native
from bayesmort.compiler.symbols import apply, inputs
from bayesmort.compiler.vector import LANES, compile_vector

SCRIPT = """
import ctypes
from bayesmort.compiler import native

machine_code = native.machine_code
native.machine_code = lambda source: print("compiled") or machine_code(source)
source = (lambda x: 2 * x), "float64(float64)", None
address = native.native_function("double", lambda: source).address
print(ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(address)(21))
"""


def start(folder):
    environment = os.environ | {"BAYESMORT_CACHE": str(folder)}
    script = folder / "double.py"
    if not script.exists():
        script.write_text(SCRIPT)
    return subprocess.Popen(
        [sys.executable, script], env=environment, stdout=subprocess.PIPE, text=True
    )


def test_racing_processes_compile_once_and_a_damaged_file_is_rebuilt(tmp_path):
    racers = [start(tmp_path), start(tmp_path)]
    assert sorted(racer.communicate()[0] for racer in racers) == ["42.0\n", "compiled\n42.0\n"]
    (stored,) = (tmp_path / "compiled").glob("*.bin")
    damaged = stored.read_bytes()[:-100] + bytes(100)
    stored.write_bytes(damaged)
    assert start(tmp_path).communicate()[0] == "compiled\n42.0\n"
    assert stored.read_bytes() != damaged


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_the_cache_is_private_or_unused(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESMORT_CACHE", str(tmp_path))
    folder = cache.cache_folder()
    assert folder.stat().st_mode & 0o077 == 0
    folder.chmod(0o777)
    assert cache.cache_folder() is None


def test_files_that_go_unused_are_cleared_away(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESMORT_CACHE", str(tmp_path))
    for key in ("used", "unused"):
        cache.cached(key, lambda: b"old")
    for path in (tmp_path / "compiled").glob("*.bin"):
        os.utime(path, (0, 0))
    for key in ("used", "other"):
        cache.cached(key, lambda: b"new")
    assert [cache.cached(key, lambda: b"new") for key in ("used", "unused")] == [b"old", b"new"]


def test_the_key_holds_the_compiler_the_libraries_and_the_processor(monkeypatch, tmp_path):
    import llvmlite.binding as llvm

    monkeypatch.setattr(cache, "_environment", cache._environment.__wrapped__)
    monkeypatch.setattr(cache, "source_digest", cache.source_digest.__wrapped__)
    names = [cache._file_name("law"), cache._file_name("other law")]
    copy = shutil.copytree(cache._PACKAGE, tmp_path / "copy")
    monkeypatch.setattr(cache, "_PACKAGE", copy)
    for source in ("util/arrays.py", "core/observations.py", "laws/siler.py"):
        before = cache.source_digest()
        (copy / source).write_text((copy / source).read_text() + "\n")
        assert cache.source_digest() != before
    assert cache._file_name("law") == names[0]
    for source in ("compiler/vector.py", "compiler/pointers.py", "compiler/native.py"):
        (copy / source).write_text((copy / source).read_text() + "\n")
        names.append(cache._file_name("law"))
    monkeypatch.setattr(cache, "version", lambda name: "0.0")
    names.append(cache._file_name("law"))

    def unknown():
        raise RuntimeError("failed to get host cpu features")

    monkeypatch.setattr(llvm, "get_host_cpu_features", unknown)
    for processor in ("neoverse-n1", "neoverse-v2"):
        monkeypatch.setattr(llvm, "get_host_cpu_name", lambda processor=processor: processor)
        names.append(cache._file_name("law"))
    assert len(set(names)) == len(names)


@pytest.fixture
def entries(tmp_path, monkeypatch):
    """Counts the files in a cache that starts empty."""
    monkeypatch.setenv("BAYESMORT_CACHE", str(tmp_path))
    return lambda: len(list((tmp_path / "compiled").glob("*.bin")))


def test_a_recorded_formula_is_compiled_again_only_if_it_changes(entries):
    def at_two_and_three(formula, shared=False):
        x, y = inputs(2)
        varying = np.repeat([[2.0], [3.0]], LANES, axis=1)
        function = compile_vector(*(([x], [y]) if shared else ([x, y], [])), [formula(x, y)])
        return function.for_each(np.array([[5.0]]), varying, 1)[0, 0, 0], entries()

    assert at_two_and_three(lambda x, y: x - 2 * y) == (-4, 1)
    assert at_two_and_three(lambda a, b: a - b * 2.0) == (-4, 1)
    assert at_two_and_three(lambda x, y: x - 3 * y) == (-7, 2)
    assert at_two_and_three(lambda x, y: y - 2 * x) == (-1, 3)
    assert at_two_and_three(lambda x, y: x - 2 * y, shared=True) == (-8, 4)
    assert at_two_and_three(lambda x, y: apply("exp", x)) == (pytest.approx(np.exp(2)), 5)
    assert at_two_and_three(lambda x, y: apply("log", x)) == (pytest.approx(np.log(2)), 6)


KERNEL = """
import numpy as np
from numba import njit

FACTOR, UNUSED = 2.0, 1.0

@njit
def scaled(x):
    return FACTOR * np.sqrt(x)

def recipe():
    shift = np.float64(1)

    @njit(fastmath={"contract", "reassoc"})
    def inner(x):
        return scaled(x) + shift

    return (lambda x: inner(x) * 10), "float64(float64)", None
"""


@pytest.mark.parametrize(
    ("old", "new", "value", "files"),
    [
        ("import numpy", "# A comment moves all lines.\nimport numpy", 90, 1),
        ("2.0, 1.0", "2.0, 7.0", 90, 1),
        ("2.0, 1.0", "3.0, 1.0", 130, 2),
        ("np.sqrt", "np.abs", 330, 2),
        ("float64(1)", "float64(2)", 100, 2),
        ("+ shift", "- shift", 70, 2),
        ("* 10", "* 20", 180, 2),
        (', "reassoc"', "", 90, 2),
    ],
)
def test_a_kernel_is_compiled_again_only_if_what_it_reaches_changes(
    entries, monkeypatch, old, new, value, files
):
    def at_sixteen(source):
        monkeypatch.setattr(native, "_loaded", {})
        scope = {"__name__": __name__}
        exec(source, scope)
        function = native.native_function("kernel", scope["recipe"])
        return ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(function.address)(16)

    assert old in KERNEL
    assert at_sixteen(KERNEL) == 90
    assert (at_sixteen(KERNEL.replace(old, new)), entries()) == (value, files)


def test_a_kernel_may_not_reach_what_the_cache_cannot_watch():
    with pytest.raises(TypeError, match="the cache would miss a change"):
        native.native_function("unwatched", lambda: (lambda: os.SEEK_END, "int64()", None))


def test_a_graph_is_built_again_after_any_edit_and_compiled_again_if_it_changed(
    entries, monkeypatch
):
    import pytensor.tensor as pt

    def at_three(package_source, factor):
        done = []

        def build():
            done.append("built")
            position = pt.vector("position")
            return position, factor * (position**2).sum()

        monkeypatch.setattr(native, "_loaded", {})
        monkeypatch.setattr(graph, "source_digest", lambda: package_source)
        monkeypatch.setattr(
            graph, "machine_code", lambda code: done.append("compiled") or native.machine_code(code)
        )
        return graph.compile_kernel("square", build).bind({}, 1)(np.array([3.0]))[0], done

    assert at_three("first", 2.0) == (18, ["built", "compiled"])
    assert at_three("first", 2.0) == (18, [])
    assert at_three("edited elsewhere", 2.0) == (18, ["built"])
    assert at_three("edited here", 3.0) == (27, ["built", "compiled"])


def test_a_compiled_law_is_fitted_without_importing_pymc(danish_fit):
    expected = danish_fit("siler").summary()["mean"].sum()
    code = (
        "import sys, bayesmort as bm\n"
        "assert not {'numpy', 'pymc'} & set(sys.modules)\n"
        "fit = bm.Siler().fit(bm.example('denmark').sel(sex='male', year=2010), seed=1)\n"
        "print(fit.summary()['mean'].sum(), 'pymc' in sys.modules)"
    )
    total, imported = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert (float(total), imported) == (pytest.approx(expected), "False")
