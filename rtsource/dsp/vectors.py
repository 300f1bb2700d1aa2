"""Sixteen neighbouring columns as one value, which a kernel can keep in registers.

A recursive filter takes its rows one by one, so only its columns can be computed together. The
compiler does that by itself, but checks for overlapping arrays and reloads the filter's state at
every row, which takes several times as long as the arithmetic.

Each function here is a numba intrinsic (see "Extending Numba" in its manual), and exists only in
compiled code. It returns its signature, and a function ``emit`` that writes its LLVM instructions.
"""

import math
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

WIDTH = 16

Vector: TypeAlias = Any

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_FUSED = ["contract"]

# Numba supplies an intrinsic's first argument, which a type checker cannot know.
_intrinsic: Any = extending.intrinsic


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(f"Doubles{WIDTH}")


@extending.register_model(_VectorType)
class _VectorModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, _DOUBLES)


_VECTOR = _VectorType()


def padded(n_columns: int) -> int:
    """Return a number of columns, rounded up to whole vectors."""
    return math.ceil(n_columns / WIDTH) * WIDTH


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit a pointer to the vector at an index of an array, which are the first two arguments."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    index = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(cgutils.unpack_tuple(builder, arguments[1]), index_type, strict=True)
    ]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, _DOUBLES.as_pointer())


@_intrinsic
def load(typing_context: Any, array: Any, index: Any) -> Any:
    """``array[index]`` and the 15 values after it. Nothing checks that they exist."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8, typ=_DOUBLES)

    return _VECTOR(array, index), emit


@_intrinsic
def store(typing_context: Any, array: Any, index: Any, values: Vector) -> Any:
    """Undo :func:`load`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.none(array, index, _VECTOR), emit


@_intrinsic
def times(typing_context: Any, a: Vector, b: Vector) -> Any:
    """``a * b``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(*arguments)

    return _VECTOR(_VECTOR, _VECTOR), emit


@_intrinsic
def add_product(typing_context: Any, total: Vector, a: Vector, b: Vector) -> Any:
    """``total + a * b``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(arguments[1], arguments[2], flags=_FUSED)
        return builder.fadd(arguments[0], product, flags=_FUSED)

    return _VECTOR(_VECTOR, _VECTOR, _VECTOR), emit


@_intrinsic
def farther_from_zero(typing_context: Any, a: Vector, b: Vector) -> Any:
    """In each column, ``b`` if its size is larger, and else ``a``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, second = arguments
        is_larger = builder.fcmp_ordered(
            ">", builder.fmul(second, second), builder.fmul(first, first)
        )
        return builder.select(is_larger, second, first)

    return _VECTOR(_VECTOR, _VECTOR), emit
