"""Recorded formulas as machine code that works on eight numbers at once.

The C library's exp, log and erfc take one number at a time and most of a law's time, so they are
written out here as arithmetic, to about 1e-14. LLVM needs a fraction of a second for a law.
"""

import math
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from bayesmort.compiler.cache import cached, cpu_features
from bayesmort.compiler.density import CALL
from bayesmort.compiler.symbols import (
    Scalar,
    Symbol,
    apply,
    if_less,
    in_order,
    polynomial,
)
from bayesmort.errors import CompileError

LANES = 8
_VECTOR, _WORDS = f"<{LANES} x double>", f"<{LANES} x i64>"
# Below this exp gives 0, which keeps products clear of subnormal numbers and their slow arithmetic.
_LEAST_EXPONENT, _MOST_EXPONENT = -300.0, 709.0
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# Adding this to a small whole number leaves that number in the low bits.
_SHIFTER, _BIAS = 2.0**52, 1023.0
_ERFC_PIVOT = 3.75


@dataclass(frozen=True)
class VectorFunction:
    """A C function `(count, varying, shared, out, repeats)`, for `pointers.call_density`.

    `varying` and `out` have a row of `count` numbers, a multiple of LANES, for each input and
    output. `shared` has one number for each input that is the same in all columns. Each of the
    `repeats` takes the next such numbers, and writes after the last outputs.
    """

    address: int
    engine: Any

    def __call__(self, varying: np.ndarray, outputs: int) -> np.ndarray:
        """For a formula without shared inputs, on rows whose length is a multiple of LANES."""
        varying, out = np.ascontiguousarray(varying, float), np.empty((outputs, varying.shape[1]))
        CALL(self.address)(varying.shape[1], varying.ctypes.data, None, out.ctypes.data, None)
        return out

    def for_each(self, shared: np.ndarray, varying: np.ndarray, outputs: int) -> np.ndarray:
        """Over (row of `shared`, output, column)."""
        shared, varying = (np.ascontiguousarray(part, float) for part in (shared, varying))
        out = np.empty((len(shared), outputs, varying.shape[1]))
        addresses = (array.ctypes.data for array in (varying, shared, out))
        if len(shared):
            CALL(self.address)(varying.shape[1], *addresses, len(shared) - 1)
        return out


def padded(count: int) -> int:
    return LANES * max(math.ceil(count / LANES), 1)


def compile_vector(
    varying: Sequence[Symbol], shared: Sequence[Symbol], outputs: Sequence[Scalar]
) -> VectorFunction:
    """The outputs, from the inputs that vary by column and those that all columns share."""
    import llvmlite.binding as llvm
    from numba.core.compiler_lock import global_compiler_lock

    def machine() -> Any:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
            llvm.get_host_cpu_name(), cpu_features(), opt=2, jit=True
        )

    def build() -> bytes:
        source = _module(varying, shared, _expanded(outputs))
        with global_compiler_lock:
            try:
                target, module = machine(), llvm.parse_assembly(source)
            except RuntimeError as error:
                raise CompileError("this version of LLVM refuses the vector code") from error
            module.triple, module.data_layout = target.triple, str(target.target_data)
            return target.emit_object(module)

    code = cached(_listing(varying, shared, outputs), build)
    with global_compiler_lock:
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return VectorFunction(engine.get_function_address("formula"), engine)


def _listing(varying: Sequence[Symbol], shared: Sequence[Symbol], outputs: Sequence[Scalar]) -> str:
    """The record as text. It decides LLVM's text, which takes far longer to write."""
    symbols = dict.fromkeys([*varying, *shared, *in_order(outputs)])
    names: dict[Scalar, str] = {symbol: f"v{index}" for index, symbol in enumerate(symbols)}

    def named(values: Sequence[Scalar]) -> list[str | float]:
        return [names[value] if isinstance(value, Symbol) else float(value) for value in values]

    steps = [(symbol.operation, named(symbol.arguments)) for symbol in symbols]
    return repr((len(varying), len(shared), steps, named(outputs)))


def _exp_parts(x: Any) -> tuple[Any, Any]:
    """A power of two s and a small number r, with exp(x) = s (1 + r)."""
    inside = if_less(x, _LEAST_EXPONENT, 0.0, if_less(_MOST_EXPONENT, x, _MOST_EXPONENT, x))
    twos = apply("round", inside * (1 / math.log(2)))
    rest = inside + twos * -_LOG_2_HIGH + twos * -_LOG_2_LOW
    scale = if_less(x, _LEAST_EXPONENT, 0.0, apply("power_of_two", twos + (_SHIFTER + _BIAS)))
    return scale, rest * polynomial(rest, [1 / math.factorial(n) for n in range(1, 13)])


def _exp(x: Any) -> Any:
    scale, rest = _exp_parts(x)
    return scale * rest + scale


def _expm1(x: Any) -> Any:
    scale, rest = _exp_parts(x)
    return scale * rest + (scale - 1)


def _log(x: Any) -> Any:
    twos = apply("exponent", x * math.sqrt(2)) - (_SHIFTER + _BIAS)
    near_one = x * apply("power_of_two", (_SHIFTER + _BIAS) - twos)
    ratio = (near_one - 1) / (near_one + 1)
    value = ratio * polynomial(ratio * ratio, [2 / n for n in range(1, 21, 2)]) + twos * math.log(2)
    return if_less(0.0, x, value, if_less(x, 0.0, math.nan, x - math.inf))


def _log1p(x: Any) -> Any:
    return _log(x + 1) + (x - ((x + 1) - 1)) / (x + 1)


@cache
def _erfc_coefficients() -> Any:
    """(x + c) exp(x²) erfc(x) as a polynomial in (x - c) / (x + c), for x from 0."""
    from scipy.special import erfcx

    def scaled(t: Any) -> Any:
        x = _ERFC_PIVOT * (1 + t) / (1 - t)
        return (x + _ERFC_PIVOT) * erfcx(x)

    chebyshev = np.polynomial.chebyshev
    return chebyshev.cheb2poly(chebyshev.chebinterpolate(scaled, 19))


def _erfc(x: Any) -> Any:
    inverse = 1 / (abs(x) + _ERFC_PIVOT)
    tail = polynomial(inverse * (-2 * _ERFC_PIVOT) + 1, _erfc_coefficients()) * inverse
    tail = tail * _exp(-(x * x))
    return if_less(x, 0.0, 2 - tail, tail)


_EXPANSIONS: dict[str, Callable[[Any], Any]] = {
    "exp": _exp,
    "expm1": _expm1,
    "log": _log,
    "log1p": _log1p,
    "erfc": _erfc,
}


def _expanded(outputs: Sequence[Scalar]) -> list[Scalar]:
    """The same outputs from operations that the processor has."""
    new: dict[Scalar, Scalar] = {}
    for symbol in in_order(outputs):
        arguments = [new.get(argument, argument) for argument in symbol.arguments]
        if symbol.operation in _EXPANSIONS:
            new[symbol] = _EXPANSIONS[symbol.operation](*arguments)
        elif arguments:
            new[symbol] = apply(symbol.operation, *arguments)
    return [new.get(output, output) for output in outputs]


def _constant(value: float) -> str:
    return f"splat (double 0x{struct.pack('>d', value).hex()})"


_INSTRUCTIONS = {
    "add": "{y} = fadd contract {V} {0}, {1}",
    "multiply": "{y} = fmul contract {V} {0}, {1}",
    "reciprocal": "{y} = fdiv {V} splat (double 1.0), {0}",
    "sqrt": "{y} = call {V} @llvm.sqrt({V} {0})",
    "round": "{y} = call {V} @llvm.rint({V} {0})",
    "if_less": "{y}c = fcmp olt {V} {0}, {1}\n{y} = select <{n} x i1> {y}c, {V} {2}, {V} {3}",
    "power_of_two": (
        "{y}a = bitcast {V} {0} to {W}\n{y}b = shl {W} {y}a, splat (i64 52)\n"
        "{y} = bitcast {W} {y}b to {V}"
    ),
    "exponent": (
        "{y}a = bitcast {V} {0} to {W}\n{y}b = lshr {W} {y}a, splat (i64 52)\n"
        "{y}c = or {W} {y}b, splat (i64 u0x4330000000000000)\n{y} = bitcast {W} {y}c to {V}"
    ),
    "shared": (
        "{y}a = getelementptr double, ptr %shared, i64 {0}\n{y}b = load double, ptr {y}a\n"
        "{y}c = insertelement {V} poison, double {y}b, i32 0\n"
        "{y} = shufflevector {V} {y}c, {V} poison, <{n} x i32> zeroinitializer"
    ),
    "address": (
        "{y}a = mul i64 %count, {1}\n{y}b = add i64 {y}a, %column\n"
        "{y}p = getelementptr double, ptr {0}, i64 {y}b"
    ),
    "load": "{y} = load {V}, ptr {y}p, align 8",
    "store": "store {V} {0}, ptr {y}p, align 8",
}


def _instruction(operation: str, result: str, *arguments: object) -> str:
    return _INSTRUCTIONS[operation].format(*arguments, y=result, V=_VECTOR, W=_WORDS, n=LANES)


def _module(varying: Sequence[Symbol], shared: Sequence[Symbol], outputs: list[Scalar]) -> str:
    """LLVM's text for the function. What no varying input reaches comes before the loop."""
    symbols = list(dict.fromkeys([*varying, *shared, *in_order(outputs)]))
    names: dict[Scalar, str] = {symbol: f"%v{index}" for index, symbol in enumerate(symbols)}

    def name(value: Any) -> str:
        return names[value] if isinstance(value, Symbol) else _constant(value)

    before = [_instruction("shared", name(symbol), row) for row, symbol in enumerate(shared)]
    loop, moving = [], set(varying)
    for row, symbol in enumerate(varying):
        loop += [_instruction(step, name(symbol), "%varying", row) for step in ("address", "load")]
    for symbol in symbols[len(varying) + len(shared) :]:
        line = _instruction(symbol.operation, name(symbol), *map(name, symbol.arguments))
        if moving.isdisjoint(symbol.arguments):
            before.append(line)
        else:
            moving.add(symbol)
            loop.append(line)
    for row, output in enumerate(outputs):
        loop.append(_instruction("address", f"%o{row}", "%out", row))
        loop.append(_instruction("store", f"%o{row}", name(output)))
    return "\n".join(
        [
            f"declare {_VECTOR} @llvm.sqrt({_VECTOR})",
            f"declare {_VECTOR} @llvm.rint({_VECTOR})",
            "define i64 @formula(i64 %count, ptr noalias %varying, ptr noalias %all_shared,",
            "                    ptr noalias %all_out, i64 %repeats) {",
            "entry:",
            "br label %repeat",
            "repeat:",
            "%row = phi i64 [0, %entry], [%next_row, %repeated]",
            f"%shared_at = mul i64 %row, {len(shared)}",
            "%shared = getelementptr double, ptr %all_shared, i64 %shared_at",
            f"%out_row = mul i64 %row, {len(outputs)}",
            "%out_at = mul i64 %out_row, %count",
            "%out = getelementptr double, ptr %all_out, i64 %out_at",
            *before,
            "br label %loop",
            "loop:",
            "%column = phi i64 [0, %repeat], [%next, %loop]",
            *loop,
            f"%next = add i64 %column, {LANES}",
            "%more = icmp slt i64 %next, %count",
            "br i1 %more, label %loop, label %repeated",
            "repeated:",
            "%next_row = add i64 %row, 1",
            "%again = icmp slt i64 %row, %repeats",
            "br i1 %again, label %repeat, label %done",
            "done:",
            "ret i64 0",
            "}",
        ]
    )
