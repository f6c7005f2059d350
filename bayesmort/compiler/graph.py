"""A PyTensor log density and its gradient as one C function whose data can be swapped."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesmort.compiler.cache import source_digest
from bayesmort.compiler.density import SIGNATURE, LogDensity
from bayesmort.compiler.native import (
    MachineCode,
    NativeFunction,
    Source,
    linked,
    machine_code,
    stored,
)
from bayesmort.util.arrays import Array

# A position vector and the log density of it. Every other input is a shared variable.
type Graph = Callable[[], tuple[Array, Array]]
# The name, type and number of axes of each shared variable.
type _Inputs = list[tuple[str, str, int]]


@dataclass(frozen=True)
class Kernel:
    """A compiled log density that waits for its data."""

    function: NativeFunction

    def bind(self, data: Mapping[str, ArrayLike], size: int) -> LogDensity:
        """The density for these data, named as the graph's shared variables; any shapes."""
        return self._bound([data[name] for name, _, _ in self.function.notes], size)

    def _bound(self, values: Sequence[ArrayLike], size: int) -> LogDensity:
        arrays, table = [], [0]
        for value, (name, dtype, rank) in zip(values, self.function.notes, strict=True):
            array = np.array(value, dtype=dtype, order="C")
            if array.ndim != rank:
                raise ValueError(f"{name!r} must have {rank} axes, not {array.ndim}.")
            arrays.append(array)
            table += [array.ctypes.data, *array.shape]
        return LogDensity(self.function.address, np.array(table, np.int64), size, (self, arrays))


def compile_kernel(name: str | None, graph: Graph) -> Kernel:
    """The kernel of `graph`. A name has to tell it from all others that this package can build.

    It takes seconds to build a graph and find its key. So the name leads to the machine code too,
    for as long as no source file changes.
    """
    shortcut = name and f"{name} {source_digest()}"
    return Kernel(linked(name, lambda: stored(shortcut, lambda: _Lowered.of(*graph()).compiled())))


def compile_graph(position: Array, log_density: Array, size: int) -> LogDensity:
    """The density at the shared variables' present values. An equal graph is compiled once."""
    lowered = _Lowered.of(position, log_density)
    kernel = Kernel(linked(lowered.key, lowered.compiled))
    return kernel._bound([node.get_value(borrow=True) for node in lowered.shared], size)


@dataclass(frozen=True)
class _Lowered:
    """A graph as a Numba function that is not compiled yet, and PyTensor's key for it, if any."""

    function: Any
    graph_key: str | None
    shared: list[Array]

    @classmethod
    def of(cls, position: Array, log_density: Array) -> "_Lowered":
        import pytensor
        from pymc.pytensorf import compile as compile_function
        from pymc.pytensorf import rewrite_pregrad
        from pytensor.compile import SharedVariable
        from pytensor.graph.replace import graph_replace
        from pytensor.graph.traversal import graph_inputs
        from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key

        shared = [node for node in graph_inputs([log_density]) if isinstance(node, SharedVariable)]
        inputs = [node.type(name=node.name) for node in shared]
        log_density = graph_replace(log_density, dict(zip(shared, inputs, strict=True)))
        log_density = rewrite_pregrad(log_density)
        outputs = [log_density, pytensor.grad(log_density, position)]
        options = {"mode": "NUMBA", "on_unused_input": "ignore"}
        graph = compile_function([position, *inputs], outputs, **options).maker.fgraph
        function, key = numba_funcify_and_cache_key(graph)
        return cls(function, key, shared)

    @property
    def inputs(self) -> _Inputs:
        return [(node.name, node.dtype, node.ndim) for node in self.shared]

    @property
    def key(self) -> str | None:
        return self.graph_key and f"graph {self.graph_key} {self.inputs}"

    def compiled(self) -> MachineCode:
        return stored(self.key, lambda: machine_code(self._source()))

    def _source(self) -> Source:
        import numba

        from bayesmort.compiler.pointers import as_pointer

        # Numba imports a function's module when it loads it, so the scope needs a name.
        scope: dict[str, Any] = {"np": np, "carray": numba.carray, "__name__": __name__}
        # Compiled apart, the whole graph would be optimised and translated twice.
        inlined = numba.njit(self.function.py_func, inline="always")
        scope |= {"as_pointer": as_pointer, "f": inlined}
        exec(_wrapper_source(self.inputs), scope)
        return scope["log_density"], SIGNATURE, self.inputs


def _wrapper_source(layout: _Inputs) -> str:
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
