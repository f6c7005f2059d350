"""All that Numba compiles into a function, as text that changes whenever any of it does."""

from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType

import numpy as np
from numba.core.dispatcher import Dispatcher

# The cache is keyed on the versions of these, or on their source, so their members need only names.
_KEYED = ("builtins", "ctypes", "math", "numba", "numpy", "bayesmort.compiler")
_PLAIN = (bool, int, float, str, bytes, type(None), np.dtype)


def fingerprint(value: object) -> str:
    """A function's bytecode, with the constants and the other functions that it reaches.

    File names, line numbers and comments are left out, as they do not change what it computes.
    """
    if isinstance(value, _PLAIN):
        return repr(value)
    if isinstance(value, tuple | list):
        return f"{type(value).__name__}({', '.join(map(fingerprint, value))})"
    if isinstance(value, CodeType):
        shape = (value.co_argcount, value.co_varnames, value.co_freevars, value.co_names)
        return fingerprint((*shape, value.co_code, value.co_exceptiontable, value.co_consts))
    if isinstance(value, Dispatcher):
        options = {
            n: sorted(v) if isinstance(v, set) else v for n, v in value.targetoptions.items()
        }
        return f"{options} {value.locals} {fingerprint(value.py_func)}"
    if isinstance(value, np.generic):
        return f"{value.dtype} {value.tobytes()!r}"
    home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    if hasattr(value, "__name__") and any(f"{home}.".startswith(f"{one}.") for one in _KEYED):
        return f"{home}.{value.__name__}"
    if isinstance(value, FunctionType):
        names = [name for name in _names(value.__code__) if name in value.__globals__]
        reached = [(name, value.__globals__[name]) for name in names]
        enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
        return fingerprint((value.__code__, value.__defaults__, reached, enclosed))
    raise TypeError(f"Compiled code cannot use {value!r}, as the cache would miss a change in it.")


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
