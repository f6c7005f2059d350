"""Machine code compiled by Numba, kept in memory and on disk between runs.

Numba's own cache needs the Python function first, and one that is generated from a PyTensor graph
has no source file. This one loads by a key. It is the only module that touches Numba's internals.
"""

import pickle
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bayesmort.compiler.cache import cached
from bayesmort.compiler.density import LogDensity, table_of
from bayesmort.util import clock

# A Python function, its Numba signature, and plain data to be kept with the machine code.
type Source = tuple[Callable[..., object], str, Any]
type Recipe = Callable[[], Source]

_loaded: dict[str, "NativeFunction"] = {}
_lock = threading.RLock()


@dataclass(frozen=True)
class NativeFunction:
    """The address of a C function, with what has to stay alive for it."""

    address: int
    notes: Any
    keep_alive: Any


@dataclass(frozen=True)
class MachineCode:
    """`tied_to` is the compilation itself if the code holds addresses of this process."""

    library: Any
    entry: str
    constants: dict[str, list[Any]]
    notes: Any
    tied_to: Any


def native_function(name: str, recipe: Recipe) -> NativeFunction:
    """The function that `recipe` gives. It is kept in memory by name, and on disk by its code."""

    def make() -> MachineCode:
        from bayesmort.compiler.fingerprint import fingerprint

        source = recipe()
        return stored(fingerprint(source), lambda: machine_code(source))

    return linked(name, make)


def native_density(
    name: str, recipe: Recipe, size: int, *items: Any, keep: object = None
) -> LogDensity:
    """A `native_function` bound to the `table_of` the items, which stay alive with `keep`.

    It shares its errors with the first density among them.
    """
    errors = next((item.errors for item in items if isinstance(item, LogDensity)), [])
    address = native_function(name, recipe).address
    return LogDensity(address, table_of(*items), size, (items, keep), errors)


def linked(name: str | None, make: Callable[[], MachineCode]) -> NativeFunction:
    """What `make` gives, ready to be called. With a name it is made once in a process."""
    with _lock, clock.stopped():
        if name is None:
            return _link(make())
        if name not in _loaded:
            _loaded[name] = _link(make())
        return _loaded[name]


def stored(key: str | None, make: Callable[[], MachineCode]) -> MachineCode:
    """What `make` gives. With a key it is kept on disk, as in `cached`."""
    from numba.core.serialize import dumps

    fresh: list[MachineCode] = []

    def build() -> bytes | None:
        fresh.append(make())
        return dumps(fresh[0]) if fresh[0].tied_to is None else None

    if key is None:
        return make()
    content = cached(key, build)
    return fresh[0] if fresh or content is None else pickle.loads(content)


def machine_code(source: Source) -> MachineCode:
    import numba
    from numba.core.ccallback import CFunc
    from numba.core.compiler_lock import global_compiler_lock

    function, signature, notes = source
    callback = CFunc(
        function,
        numba.core.sigutils.normalize_signature(signature),
        locals={},
        options={"error_model": "numpy"},
    )
    with global_compiler_lock:
        compiled = callback._compile_uncached()
        return MachineCode(
            compiled.library.serialize_using_object_code(),
            compiled.fndesc.llvm_cfunc_wrapper_name,
            {env.env_name: list(env.consts) for env in compiled._find_referenced_environments()},
            notes,
            compiled if compiled.library.has_dynamic_globals else None,
        )


def _link(code: MachineCode) -> NativeFunction:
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
