"""From a PyTensor graph to a Numba function, compiled in two thirds of the usual time.

PyTensor hands Numba a function of its own for every addition and product of a fused expression,
and a law's gradient has a thousand. While a kernel is lowered, those are written out as plain
arithmetic instead. The only module that touches the internals of PyTensor's Numba backend.
"""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np
from pymc.pytensorf import compile as compile_graph
from pytensor.graph.basic import Constant
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key, numba_njit
from pytensor.scalar.basic import Composite

_INFIX = {"Add": "+", "Mul": "*", "Sub": "-", "LT": "<", "GT": ">", "LE": "<=", "GE": ">="}
_INFIX |= {"EQ": "==", "NEQ": "!=", "AND": "&", "OR": "|"}
_TEMPLATES = {"Neg": "-{0}", "Sqr": "{0} * {0}"}


def lower(inputs: list[Any], outputs: list[Any]) -> Callable[..., Any]:
    """A jitted function of the inputs, which compiles when it is first called or linked."""
    usual = numba_funcify_and_cache_key.dispatch(Composite)
    shared_functions: dict[Any, tuple[Any, str | None]] = {}
    numba_funcify_and_cache_key.register(Composite)(
        lambda op, node=None, **_: _write_out(op.fgraph, shared_functions)
    )
    try:
        graph = compile_graph(inputs, outputs, mode="NUMBA", on_unused_input="ignore").maker.fgraph
        return numba_funcify_and_cache_key(graph)[0]
    finally:
        numba_funcify_and_cache_key.register(Composite)(usual)


def _write_out(graph: Any, shared_functions: dict[Any, Any]) -> tuple[Any, str | None]:
    """A fused scalar expression as one function, and its key in PyTensor's cache."""
    names = {variable: f"x{index}" for index, variable in enumerate(graph.inputs)}
    lines, scope = [f"def fused({', '.join(names.values())}):"], {"__name__": __name__}
    keys: list[str | None] = []

    def name_of(variable: Any) -> str:
        if variable not in names:
            names[variable] = f"x{len(names)}"
            if isinstance(variable, Constant):
                scope[names[variable]] = np.dtype(variable.dtype).type(variable.data)
                keys.append(repr(scope[names[variable]]))
        return names[variable]

    for node in graph.toposort():
        arguments, kind = [name_of(variable) for variable in node.inputs], type(node.op).__name__
        plain = node.outputs[0].dtype == ("bool" if kind.isupper() else "float64")
        if plain and kind in _INFIX:
            expression = f" {_INFIX[kind]} ".join(arguments)
        elif plain and kind in _TEMPLATES:
            expression = _TEMPLATES[kind].format(*arguments)
        else:
            use = (node.op, tuple(variable.dtype for variable in node.inputs))
            if use not in shared_functions:
                shared_functions[use] = numba_funcify_and_cache_key(node.op, node=node)
            scope[f"f{len(lines)}"], key = shared_functions[use]
            keys.append(key)
            expression = f"f{len(lines)}({', '.join(arguments)})"
        lines.append(f"{', '.join(map(name_of, node.outputs))} = {expression}")
    source = "\n    ".join([*lines, f"return {', '.join(map(name_of, graph.outputs))}"])
    key = (
        None
        if None in keys
        else hashlib.sha256(repr((__name__, source, keys)).encode()).hexdigest()
    )
    return numba_njit(compile_numba_function_src(source, "fused", scope)), key
