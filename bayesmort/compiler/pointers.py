"""The two things that compiled code needs and Numba lacks: casting and calling an address."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def as_pointer(_: Any, address: Any) -> Any:
    """An address, or a pointer to any type, as a pointer that `carray` takes with a new type."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cast = builder.bitcast if isinstance(address, types.CPointer) else builder.inttoptr
        return cast(arguments[0], cgutils.voidptr_t)

    return types.voidptr(address), generate


@intrinsic
def call_density(
    _: Any, address: Any, size: Any, position: Any, gradient: Any, value: Any, table: Any
) -> Any:
    """Calls the density at `address`; the arrays are given by their addresses too."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        kind = ir.FunctionType(word, [word, *[cgutils.voidptr_t] * 4])
        pointers = [builder.inttoptr(argument, cgutils.voidptr_t) for argument in arguments[2:]]
        function = builder.inttoptr(arguments[0], kind.as_pointer())
        return builder.call(function, [arguments[1], *pointers])

    return types.int64(*[types.int64] * 6), generate
