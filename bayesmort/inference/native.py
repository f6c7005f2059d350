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
    keep_alive: Any


@dataclass(frozen=True)
class _MachineCode:
    """`tied_to` is the compilation itself if the code holds addresses of this process."""

    library: Any
    entry: str
    constants: dict[str, list[Any]]
    notes: Any
    tied_to: Any


def native_function(key: str, recipe: Recipe, sources: Sequence[str] | None) -> NativeFunction:
    """The function named `key`, compiled from `recipe` unless it is in memory or on disk.

    `sources` are the package's files that the recipe depends on; a change in one compiles anew.
    With None the function stays off the disk.
    """
    with _lock:
        if key not in _loaded:
            if sources is not None and (folder := cache_folder()):
                _loaded[key] = _link(_load_or_compile(folder / _file_name(key, sources), recipe))
            else:
                _loaded[key] = _link(_compile(recipe))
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


def _load_or_compile(path: Path, recipe: Recipe) -> _MachineCode:
    from filelock import FileLock

    if code := _load(path):
        return code
    # Of two processes that race, one compiles and the other waits and loads.
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            stack.enter_context(FileLock(path.with_suffix(".lock")))
        if code := _load(path):
            return code
        code = _compile(recipe)
        with contextlib.suppress(OSError):  # A full disk costs time, not the fit.
            _store(code, path)
        return code


@functools.cache
def _environment() -> str:
    """The libraries and the processor that machine code depends on."""
    import llvmlite.binding as llvm

    libraries = [version(name) for name in ("numba", "numpy", "pymc", "pytensor", "scipy")]
    processor = [platform.machine(), llvm.get_host_cpu_features().flatten()]
    return "|".join([sys.version, *libraries, *processor])


def _compile(recipe: Recipe) -> _MachineCode:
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
        compiled = callback._compile_uncached()
        return _MachineCode(
            compiled.library.serialize_using_object_code(),
            compiled.fndesc.llvm_cfunc_wrapper_name,
            {env.env_name: list(env.consts) for env in compiled._find_referenced_environments()},
            notes,
            compiled if compiled.library.has_dynamic_globals else None,
        )


def _link(code: _MachineCode) -> NativeFunction:
    """Links in an engine of its own, even what was compiled just now.

    Numba's shared engine would bind the inner functions to copies that it already holds. Those
    round differently, so a seed would give other draws in the run that compiled than in later ones.
    """
    from numba.core.codegen import JITCPUCodegen
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.environment import Environment
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    with global_compiler_lock:
        rtsys.initialize(cpu_target.target_context)
        engine = JITCPUCodegen("bayesmort")
        library = engine.unserialize_library(code.library)
        environments = [Environment({}) for _ in code.constants]
        for environment, (name, constants) in zip(
            environments, code.constants.items(), strict=True
        ):
            environment.consts[:] = constants
            engine.set_env(name, environment)
        address = library.get_pointer_to_function(code.entry)
    return NativeFunction(address, code.notes, (library, environments, code.tied_to))


def _store(code: _MachineCode, path: Path) -> None:
    from numba.core.serialize import dumps

    if code.tied_to is None:
        payload = dumps(code)
        with atomic_path(path) as temporary:
            temporary.write_bytes(hashlib.sha256(payload).digest() + payload)


def _load(path: Path) -> _MachineCode | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    digest, payload = content[:_DIGEST_SIZE], content[_DIGEST_SIZE:]
    return pickle.loads(payload) if hashlib.sha256(payload).digest() == digest else None
