"""A vector of single-precision values for numba kernels, with arithmetic, log2 and exp2.

The compiler vectorises a loop one register wide, and then waits on each step of a polynomial. A
:class:`Lanes` spans several registers, whose steps overlap. These functions exist only in compiled
code. The operators, ``abs``, ``min``, ``max`` and ``math.copysign`` work on lanes, and spread a
plain number over them.

Each function here is a numba intrinsic (see "Extending Numba" in its manual). It runs while a
kernel is compiled, and returns two things: its signature, and a function ``emit`` that writes the
LLVM instructions through llvmlite's ``builder``. So ``builder.fadd(a, b)`` adds nothing now. It
puts an addition into the kernel.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numpy.polynomial import Chebyshev, Polynomial

WIDTH = 32
TILE_ROWS = 8

Lanes: TypeAlias = Any

_MANTISSA_BITS = 23
_ROOT_HALF_BITS = int(np.float32(np.sqrt(0.5)).view(np.int32))
_FLOAT = ir.FloatType()
_INT = ir.IntType(32)
_FLOATS = ir.VectorType(_FLOAT, WIDTH)
_INTS = ir.VectorType(_INT, WIDTH)
_FUSED = ["contract"]

# Numba supplies an intrinsic's first argument, which a type checker cannot know.
_intrinsic: Any = extending.intrinsic


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(f"Lanes{WIDTH}")


@extending.register_model(_LanesType)
class _LanesModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _FLOATS)


_LANES = _LanesType()


def _spread(builder: Any, value: Any, vector: Any = _FLOATS) -> Any:
    """Emit a vector with one value in every lane."""
    first = builder.insert_element(vector(None), value, _INT(0))
    all_from_lane_zero = ir.VectorType(_INT, vector.count)(None)
    return builder.shuffle_vector(first, first, all_from_lane_zero)


def _constant(value: float) -> Any:
    if isinstance(value, int):
        return _INTS([value] * WIDTH)
    return _FLOATS([value] * WIDTH)


def _lane_numbers(numbers: Sequence[int]) -> Any:
    """Return the vector that tells a shuffle which lanes to take from its two operands."""
    return ir.VectorType(_INT, len(numbers))(list(numbers))


def _type_of_unary(a: Any) -> Any:
    return _LANES if a == _LANES else None


def _type_of_binary(a: Any, b: Any) -> Any:
    return _LANES if _LANES in (a, b) else None


def _emits(*functions: Callable) -> Callable[[Callable], Callable]:
    """Make a function of a builder and vectors the compiled form of these Python functions."""

    def register(emit: Callable) -> Callable:
        n_operands = emit.__code__.co_argcount - 1
        type_of_result = _type_of_unary if n_operands == 1 else _type_of_binary

        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = []
            for kind, value in zip(signature.args, arguments, strict=True):
                if kind != _LANES:
                    value = _spread(builder, context.cast(builder, value, kind, types.float32))
                operands.append(value)
            return emit(builder, *operands)

        for function in functions:
            extending.type_callable(function)(lambda context: type_of_result)
            if n_operands == 1:
                extending.lower_builtin(function, _LanesType)(lower)
            else:
                extending.lower_builtin(function, _LanesType, types.Any)(lower)
                extending.lower_builtin(function, types.Number, _LanesType)(lower)
        return emit

    return register


@_emits(operator.add, operator.iadd)
def _add(builder: Any, a: Any, b: Any) -> Any:
    return builder.fadd(a, b, flags=_FUSED)


@_emits(operator.sub)
def _subtract(builder: Any, a: Any, b: Any) -> Any:
    return builder.fsub(a, b, flags=_FUSED)


@_emits(operator.mul, operator.imul)
def _times(builder: Any, a: Any, b: Any) -> Any:
    return builder.fmul(a, b, flags=_FUSED)


@_emits(operator.truediv)
def _divide(builder: Any, a: Any, b: Any) -> Any:
    return builder.fdiv(a, b)


@_emits(max)
def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", b, a), b, a)


@_emits(min)
def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", b, a), b, a)


@_emits(abs)
def _magnitude(builder: Any, a: Any) -> Any:
    without_sign_bit = builder.and_(builder.bitcast(a, _INTS), _constant(2**31 - 1))
    return builder.bitcast(without_sign_bit, _FLOATS)


@_emits(math.copysign)
def _with_sign(builder: Any, magnitude: Any, sign: Any) -> Any:
    """Only for a magnitude that is positive."""
    bit = builder.and_(builder.bitcast(sign, _INTS), _constant(-(2**31)))
    return builder.bitcast(builder.or_(builder.bitcast(magnitude, _INTS), bit), _FLOATS)


def _polynomial(builder: Any, x: Any, like: Callable, degree: int, domain: list[float]) -> Any:
    """Emit the polynomial in ``x`` that interpolates a function at the Chebyshev points."""
    coefficients = Chebyshev.interpolate(like, degree, domain).convert(kind=Polynomial).coef
    highest_first = [_constant(float(np.float32(each))) for each in coefficients[::-1]]
    value = highest_first[0]
    for coefficient in highest_first[1:]:
        value = _add(builder, _times(builder, value, x), coefficient)
    return value


@_intrinsic
def log2(typing_context: Any, x: Lanes) -> Any:
    """Of positive values: the exponent, plus a polynomial in a mantissa around 1."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], _INTS)
        shift = _constant(_MANTISSA_BITS)
        exponent = builder.ashr(builder.sub(bits, _constant(_ROOT_HALF_BITS)), shift)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), _FLOATS)
        excess = builder.fsub(mantissa, _constant(1.0))
        ratio = _polynomial(
            builder, excess, like=lambda t: np.log2(1 + t) / t, degree=6, domain=[-0.293, 0.415]
        )
        return _add(builder, _times(builder, ratio, excess), builder.sitofp(exponent, _FLOATS))

    return _LANES(_LANES), emit


@_intrinsic
def exp2(typing_context: Any, x: Lanes) -> Any:
    """For ``|x| < 126``: a polynomial in the fraction, with the whole part as its exponent."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # Adding this rounds to a whole number, and leaves that in the lowest bits.
        rounder = _constant(1.5 * 2**_MANTISSA_BITS)
        rounded = builder.fadd(arguments[0], rounder)
        fraction = builder.fsub(arguments[0], builder.fsub(rounded, rounder))
        power = _polynomial(builder, fraction, like=np.exp2, degree=5, domain=[-0.5, 0.5])
        power_bits = builder.bitcast(power, _INTS)
        whole = builder.shl(builder.bitcast(rounded, _INTS), _constant(_MANTISSA_BITS))
        return builder.bitcast(builder.add(power_bits, whole), _FLOATS)

    return _LANES(_LANES), emit


@_intrinsic
def full(typing_context: Any, value: Any) -> Any:
    """One number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _spread(builder, arguments[0])

    return _LANES(types.float32), emit


@_intrinsic
def if_positive(typing_context: Any, test: Lanes, then: Lanes, otherwise: Lanes) -> Any:
    """Choose lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        is_positive = builder.fcmp_ordered(">", arguments[0], _FLOATS(None))
        return builder.select(is_positive, arguments[1], arguments[2])

    return _LANES(_LANES, _LANES, _LANES), emit


@_intrinsic
def total(typing_context: Any, x: Lanes) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = arguments[0]
        while value.type.count > 1:
            half = value.type.count // 2
            lower = builder.shuffle_vector(value, value, _lane_numbers(range(half)))
            upper = builder.shuffle_vector(value, value, _lane_numbers(range(half, 2 * half)))
            value = builder.fadd(lower, upper)
        return builder.extract_element(value, _INT(0))

    return types.float32(_LANES), emit


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, of: Any) -> Any:
    """Emit a pointer to a vector, or to one value, within an array."""
    array = context.make_array(kind)(context, builder, array)
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(pointer, of.as_pointer())


@_intrinsic
def load(typing_context: Any, matrix: Any, row: Any, column: Any) -> Any:
    """``matrix[row, column : column + WIDTH]``, with no check of its bounds."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        at = _address(context, builder, matrix, arguments[0], arguments[1:], _FLOATS)
        return builder.load(at, align=4)

    return _LANES(matrix, types.intp, types.intp), emit


@_intrinsic
def store(typing_context: Any, matrix: Any, row: Any, column: Any, value: Lanes) -> Any:
    """Write lanes to ``matrix[row, column : column + WIDTH]``, with no check of its bounds."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        at = _address(context, builder, matrix, arguments[0], arguments[1:3], _FLOATS)
        builder.store(arguments[3], at, align=4)

    return types.void(matrix, types.intp, types.intp, _LANES), emit


@_intrinsic
def transpose_tile(typing_context: Any, rows: Any, columns: Any, top: Any, left: Any) -> Any:
    """Transpose 8 x 8 values in registers, by three perfect shuffles."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def line(which: int, row: Any, step: int, column: Any) -> Any:
            index = [builder.add(row, row.type(step)), column]
            kind = signature.args[which]
            return _address(context, builder, kind, arguments[which], index, of=eight_floats)

        eight_floats = ir.VectorType(_FLOAT, 8)
        row, column = arguments[2:]
        tile = [builder.load(line(0, row, step, column), align=4) for step in range(8)]
        first_halves = _lane_numbers([0, 8, 1, 9, 2, 10, 3, 11])
        second_halves = _lane_numbers([4, 12, 5, 13, 6, 14, 7, 15])
        for _ in range(3):
            shuffled = []
            for upper, lower in zip(tile[:4], tile[4:], strict=True):
                shuffled.append(builder.shuffle_vector(upper, lower, first_halves))
                shuffled.append(builder.shuffle_vector(upper, lower, second_halves))
            tile = shuffled
        for step, values in enumerate(tile):
            builder.store(values, line(1, column, step, row), align=4)

    return types.void(rows, columns, types.intp, types.intp), emit


@_intrinsic
def multiply(typing_context: Any, left: Any, right: Any, out: Any, sizes: Any) -> Any:
    """``out[:r, :c] = left[:r, :k] @ right[:k, :c]`` for ``sizes = r, k, c``, a tile at a time.

    The matrices must be padded to whole tiles, of ``TILE_ROWS`` by ``WIDTH``. BLAS would repack
    both for every block, and takes twice as long.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # A tile's sums must stay in registers, which with AVX-512 hold four times as much.
        _, _, processor_features = context.codegen().magic_tuple()
        shrink = 1 if "+avx512f" in processor_features else 2
        height = TILE_ROWS // shrink
        vector = ir.VectorType(_FLOAT, WIDTH // shrink)
        n_rows, depth, n_columns = cgutils.unpack_tuple(builder, arguments[3])
        index = n_rows.type

        def at(which: int, row: Any, column: Any, of: Any = vector) -> Any:
            kind = signature.args[which]
            return _address(context, builder, kind, arguments[which], [row, column], of)

        sums = [cgutils.alloca_once(builder, vector) for _ in range(height)]
        strips = cgutils.for_range_slice(builder, index(0), n_columns, index(vector.count))
        bands = cgutils.for_range_slice(builder, index(0), n_rows, index(height))
        with strips as (column, _), bands as (top, _):
            rows = [builder.add(top, index(offset)) for offset in range(height)]
            for sum_ in sums:
                builder.store(vector(None), sum_)
            with cgutils.for_range(builder, depth) as k:
                strip = builder.load(at(1, k.index, column), align=4)
                for row, sum_ in zip(rows, sums, strict=True):
                    factor = _spread(builder, builder.load(at(0, row, k.index, _FLOAT)), vector)
                    product = _times(builder, factor, strip)
                    builder.store(_add(builder, product, builder.load(sum_)), sum_)
            for row, sum_ in zip(rows, sums, strict=True):
                builder.store(builder.load(sum_), at(2, row, column), align=4)

    return types.void(left, right, out, sizes), emit
