"""A numba type that holds one number for each of `LANES` states, and has the usual arithmetic.

LLVM lowers it to the processor's vector instructions, whatever their width. Loops over lanes would
say the same, but check for overlapping arrays each time and keep nothing in registers.
"""

import functools
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, extending, types

from relsim_framework import Floats

LANES = 32

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_intrinsic: Any = extending.intrinsic


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float64x{LANES}")


_TYPE: Any = _Vector()
_numba: Any = extending
_numba.register_model(_Vector)(
    lambda manager, kind: _numba.models.PrimitiveModel(manager, kind, _VECTOR)
)


def rows(count: int) -> Floats:
    """Return zeros, (count, LANES), with each row at the start of a cache line."""
    memory = np.zeros(count * LANES + 8)
    first = -memory.ctypes.data % 64 // 8
    return memory[first : first + count * LANES].reshape(count, LANES)


def _address(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, given[0])
    row = context.cast(builder, given[1], signature.args[1], types.intp)
    first = builder.gep(array.data, [builder.mul(row, row.type(LANES))], inbounds=True)
    return builder.bitcast(first, _VECTOR.as_pointer())


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Return a vector as it is, or a number in every lane."""
    if kind == _TYPE:
        return value
    number, index = context.cast(builder, value, kind, types.float64), ir.IntType(32)
    one = builder.insert_element(_VECTOR(ir.Undefined), number, index(0))
    return builder.shuffle_vector(one, one, ir.VectorType(index, LANES)([0] * LANES))


def _get(_: Any, array: Any, row: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(_address(context, builder, signature, given), align=8)

    return _TYPE(array, row), code


def _put(_: Any, array: Any, row: Any, value: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, given: Any) -> None:
        vector = _spread(context, builder, given[2], signature.args[2])
        builder.store(vector, _address(context, builder, signature, given), align=8)

    return types.none(array, row, value), code


def _elementwise(instruction: str) -> Any:
    """Return the operation on two vectors or numbers: an LLVM instruction, or a comparison."""

    def typed(_: Any, one: Any, other: Any) -> Any:
        def code(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            left = _spread(context, builder, given[0], signature.args[0])
            right = _spread(context, builder, given[1], signature.args[1])
            if instruction in "<>":
                return builder.select(builder.fcmp_ordered(instruction, left, right), left, right)
            return getattr(builder, instruction)(left, right, flags=["contract"])

        return _TYPE(one, other), code

    return _intrinsic(typed)


get = _intrinsic(_get)
"""`get(array, row)` is that row of an array that `rows` made."""
put = _intrinsic(_put)
"""`put(array, row, value)` sets that row, to a vector or to one number."""
larger, smaller = _elementwise(">"), _elementwise("<")
"""Of two vectors or numbers, lane by lane, as a vector."""


def _overload(symbol: Any, instruction: str) -> None:
    operation = _elementwise(instruction)

    def typed(one: Any, other: Any) -> Any:
        def compiled(one: Any, other: Any) -> Any:
            return operation(one, other)

        return compiled if _TYPE in (one, other) else None

    _numba.overload(symbol, jit_options={"forceinline": True, "no_cfunc_wrapper": True})(typed)


_overload(operator.add, "fadd")
_overload(operator.sub, "fsub")
_overload(operator.mul, "fmul")
_overload(operator.truediv, "fdiv")

if getattr(config, "DISABLE_JIT", False):  # for debugging: numpy's rows then serve as vectors
    get, put = functools.partial(np.take, axis=0), operator.setitem
    larger, smaller = np.maximum, np.minimum
