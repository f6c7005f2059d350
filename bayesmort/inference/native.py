"""Machine code compiled by Numba, kept in memory and on disk between runs.

Numba's own cache is keyed by source file, which a function generated from a PyTensor graph does
not have, and it is of no use before that graph has been rebuilt. This one loads by name, without
importing PyTensor or PyMC. It is the only module that touches Numba's internals.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import sys
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from bayesmort.safe_output import atomic_path

# A Python function, its Numba signature, and plain data to be kept with the machine code.
type Recipe = Callable[[], tuple[Callable[..., Any], str, Any]]

_DIGEST_SIZE = hashlib.sha256().digest_size
_loaded: dict[str, "NativeFunction"] = {}
_lock = threading.RLock()


@dataclass(frozen=True)
class NativeFunction:
    """The address of a C function, with what has to stay alive for it."""

    address: int
    notes: Any
    compiled: Any


def native_function(key: str, recipe: Recipe, sources: Sequence[str] | None) -> NativeFunction:
    """The function named `key`, compiled from `recipe` unless it is in memory or on disk.

    `sources` are the package's files that the recipe depends on; a change in one compiles anew.
    With None the function stays off the disk.
    """
    with _lock:
        if key not in _loaded:
            if sources is not None and (folder := cache_folder()):
                _loaded[key] = _load_or_compile(folder / _file_name(key, sources), recipe)
            else:
                _loaded[key] = _compile(recipe)
        return _loaded[key]


def cache_folder() -> Path | None:
    """The folder of compiled models, or None if there is none that only this user can write."""
    from platformdirs import user_cache_path

    folder = Path(os.environ.get("BAYESMORT_CACHE") or user_cache_path("bayesmort")) / "compiled"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return None
    # The files are run as code, so a folder that others can write to is never read.
    if os.name == "posix" and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return None
    return folder if os.access(folder, os.W_OK) else None


def _file_name(key: str, sources: Sequence[str]) -> str:
    digest = hashlib.sha256((_environment() + key).encode())
    for source in ("inference/native.py", "inference/pointers.py", *sources):
        digest.update((Path(__file__).parents[1] / source).read_bytes())
    return f"{digest.hexdigest()[:32]}.bin"


def _load_or_compile(path: Path, recipe: Recipe) -> NativeFunction:
    from filelock import FileLock

    if function := _load(path):
        return function
    # Of two processes that race, one compiles and the other waits and loads.
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            stack.enter_context(FileLock(path.with_suffix(".lock")))
        if function := _load(path):
            return function
        function = _compile(recipe)
        with contextlib.suppress(OSError):  # A full disk costs time, not the fit.
            _store(function, path)
        return function


@functools.cache
def _environment() -> str:
    """The libraries and the processor that machine code depends on."""
    import llvmlite.binding as llvm

    libraries = [version(name) for name in ("numba", "numpy", "pymc", "pytensor", "scipy")]
    processor = [platform.machine(), llvm.get_host_cpu_features().flatten()]
    return "|".join([sys.version, *libraries, *processor])


def _compile(recipe: Recipe) -> NativeFunction:
    import numba
    from numba.core.ccallback import CFunc
    from numba.core.compiler_lock import global_compiler_lock

    function, signature, notes = recipe()
    callback = CFunc(
        function,
        numba.core.sigutils.normalize_signature(signature),
        locals={},
        options={"error_model": "numpy"},
    )
    with global_compiler_lock:
        return _linked(callback._compile_uncached(), notes)


def _linked(compiled: Any, notes: Any) -> NativeFunction:
    name = compiled.fndesc.llvm_cfunc_wrapper_name
    return NativeFunction(compiled.library.get_pointer_to_function(name), notes, compiled)


def _store(function: NativeFunction, path: Path) -> None:
    from numba.core.serialize import dumps

    if function.compiled.library.has_dynamic_globals:
        return  # It holds addresses that are valid in this process only.
    payload = dumps((function.compiled._reduce(), function.notes))
    with atomic_path(path) as temporary:
        temporary.write_bytes(hashlib.sha256(payload).digest() + payload)


def _load(path: Path) -> NativeFunction | None:
    from numba.core.compiler import CompileResult
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    try:
        content = path.read_bytes()
    except OSError:
        return None
    digest, payload = content[:_DIGEST_SIZE], content[_DIGEST_SIZE:]
    if hashlib.sha256(payload).digest() != digest:
        return None
    try:
        state, notes = pickle.loads(payload)
    except (pickle.UnpicklingError, ImportError, AttributeError):
        return None
    with global_compiler_lock:
        rtsys.initialize(cpu_target.target_context)
        return _linked(CompileResult._rebuild(cpu_target.target_context, *state), notes)
