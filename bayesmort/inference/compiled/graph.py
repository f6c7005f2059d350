"""A PyTensor log density and its gradient as one C function whose data can be swapped."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmort.inference.compiled.density import SIGNATURE, Density
from bayesmort.inference.compiled.native import NativeFunction, native_function

# A position vector and the log density of it. Every other input is a named shared variable.
type Graph = Callable[[], tuple[Any, Any]]


@dataclass(frozen=True)
class Kernel:
    """A compiled log density that waits for its data."""

    function: NativeFunction

    def bind(self, data: Mapping[str, Any], size: int) -> Density:
        """The density for these data, named as the graph's shared variables; any shapes."""
        arrays, table = [], [0]
        for name, dtype, rank in self.function.notes:
            array = np.array(data[name], dtype=dtype, order="C")
            if array.ndim != rank:
                raise ValueError(f"{name!r} must have {rank} axes, not {array.ndim}.")
            arrays.append(array)
            table += [array.ctypes.data, *array.shape]
        return Density(self.function.address, np.array(table, np.int64), size, (self, arrays))


def compile_kernel(key: str, graph: Graph, sources: Sequence[str]) -> Kernel:
    """The kernel named `key`, as in `native_function`. `graph` is called only to compile it."""
    sources = ("inference/compiled/lowering.py", *sources)
    return Kernel(native_function(key, lambda: _recipe(graph), sources))


def _recipe(graph: Graph) -> tuple[Callable[..., int], str, list[tuple[str, str, int]]]:
    import numba
    import pytensor
    from pymc.pytensorf import rewrite_pregrad
    from pytensor.compile import SharedVariable
    from pytensor.graph.replace import graph_replace
    from pytensor.graph.traversal import graph_inputs

    from bayesmort.inference.compiled.lowering import lower
    from bayesmort.inference.compiled.pointers import as_pointer

    position, log_density = graph()
    shared = [node for node in graph_inputs([log_density]) if isinstance(node, SharedVariable)]
    shared.sort(key=lambda node: node.name)
    inputs = [node.type(name=node.name) for node in shared]
    log_density = graph_replace(log_density, dict(zip(shared, inputs, strict=True)))
    log_density = rewrite_pregrad(log_density)
    outputs = [log_density, pytensor.grad(log_density, position)]
    function = lower([position, *inputs], outputs)

    layout = [(node.name, node.dtype, node.ndim) for node in inputs]
    scope = {"np": np, "carray": numba.carray, "as_pointer": as_pointer, "f": function}
    scope["__name__"] = __name__  # Numba imports a function's module when it loads it.
    exec(_wrapper_source(layout), scope)
    return scope["log_density"], SIGNATURE, layout  # type: ignore[return-value]


def _wrapper_source(layout: list[tuple[str, str, int]]) -> str:
    """Numba needs the call spelled out, with one argument for each array in the table."""
    arguments, slot = [], 1
    for _, dtype, rank in layout:
        shape = "".join(f"table[{slot + 1 + axis}], " for axis in range(rank))
        arguments.append(f"carray(as_pointer(table[{slot}]), ({shape}), np.{np.dtype(dtype).name})")
        slot += 1 + rank
    return f"""
def log_density(size, position, gradient_out, value_out, data):
    table = carray(data, ({slot},), np.int64)
    try:
        value, gradient = f(carray(position, (np.int64(size),)), {", ".join(arguments)})
    except Exception:
        return 1
    value_out[0] = value.item()
    finite = np.isfinite(value_out[0])
    for i in range(gradient.size):
        gradient_out[i] = gradient[i]
        finite &= np.isfinite(gradient[i])
    return 0 if finite else 3
"""
