"""The inner loops: each model's log density at each sample, and the weighted sums of training.

They work on blocks that stay in the cache, in float32 with sums carried on in float64. The
logarithm and the exponential are polynomials written in line, which lets the compiler vectorise
the loops around them; calls to the C library would not. The matrix products are written here too:
BLAS would repack both matrices for every block, and takes twice as long.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, float32, njit, void
from numba.core import cgutils
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import NDArray

from rtsource.amica.model import Mixture
from rtsource.core.signal import Floats

_BLOCK = 256
_TILE_ROWS, _TILE_COLUMNS = 8, 32  # every product's shape is padded to these
_LINE = 16  # floats in a cache line

# The last axis of the table of terms. PEAK is a logarithm to base 2, as all are in this module.
LOCATION, SHARPNESS, SHAPE, PEAK = range(4)

# The last axis of the sums. With y the scaled distance from a term's location, u the term's share
# of the sample, a = |y| ** shape and s = a / y, they are the sums of u, u s, u s², u a, u a log|y|.
SHARE, SLOPE, SLOPE_SQUARED, POWER, POWER_LOG = range(5)

_LOG2_E = np.float32(np.log2(np.e))
_LEAST_DISTANCE = np.float32(1e-6)  # keeps log |y| finite
_MOST_DISTANCE = np.float32(1e10)  # and this, its powers
_LEAST_EXPONENT = np.float32(-40)  # keeps products out of the slow subnormal range
_MANTISSA_BITS = 23
_ROOT_HALF = np.float32(np.sqrt(0.5))
_FLOAT, _INT = ir.FloatType(), ir.IntType(32)

# Numba supplies an intrinsic's first argument, which a type checker cannot know.
_intrinsic: Any = extending.intrinsic

Singles: TypeAlias = NDArray[np.float32]


def _fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """Emit ``a * b + c``."""
    return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])


def _polynomial(builder: Any, x: Any, like: Callable, degree: int, domain: list[float]) -> Any:
    """Emit the polynomial in ``x`` that interpolates a function at the Chebyshev points."""
    highest, *others = (
        Chebyshev.interpolate(like, degree, domain).convert(kind=Polynomial).coef[::-1]
    )
    value = _FLOAT(float(highest))
    for coefficient in others:
        value = _fused(builder, value, x, _FLOAT(float(coefficient)))
    return value


@_intrinsic
def _log2(typing_context: Any, x: Any) -> Any:
    """log2 of a positive float32: its exponent, plus a polynomial in a mantissa around 1."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits, shift = builder.bitcast(arguments[0], _INT), _INT(_MANTISSA_BITS)
        exponent = builder.ashr(builder.sub(bits, _INT(int(_ROOT_HALF.view(np.int32)))), shift)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), _FLOAT)
        excess = builder.fsub(mantissa, _FLOAT(1.0))
        ratio = _polynomial(builder, excess, lambda t: np.log2(1 + t) / t, 6, [-0.293, 0.415])
        return _fused(builder, ratio, excess, builder.sitofp(exponent, _FLOAT))

    return float32(float32), emit


@_intrinsic
def _exp2(typing_context: Any, x: Any) -> Any:
    """2 ** x for |x| < 126: a polynomial in the fraction, with the whole part as its exponent."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # Adding this rounds to a whole number, and leaves that in the lowest bits.
        rounder = _FLOAT(1.5 * 2**_MANTISSA_BITS)
        rounded = builder.fadd(arguments[0], rounder)
        whole = builder.sub(builder.bitcast(rounded, _INT), builder.bitcast(rounder, _INT))
        fraction = builder.fsub(arguments[0], builder.sitofp(whole, _FLOAT))
        power = builder.bitcast(_polynomial(builder, fraction, np.exp2, 5, [-0.5, 0.5]), _INT)
        return builder.bitcast(builder.add(power, builder.shl(whole, _INT(_MANTISSA_BITS))), _FLOAT)

    return float32(float32), emit


def _addressing(context: Any, builder: Any, signature: Any, arguments: Any, vector: Any) -> Any:
    """Return what emits a pointer to a vector, or to one value, within a matrix argument."""

    def address(which: int, row: Any, column: Any, of: Any = vector) -> Any:
        kind = signature.args[which]
        array = context.make_array(kind)(context, builder, arguments[which])
        pointer = cgutils.get_item_pointer(context, builder, kind, array, [row, column])
        return builder.bitcast(pointer, of.as_pointer())

    return address


@_intrinsic
def _transpose_tile(typing_context: Any, rows: Any, columns: Any, top: Any, left: Any) -> Any:
    """Transpose 8 x 8 values in registers, by three perfect shuffles."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _addressing(context, builder, signature, arguments, ir.VectorType(_FLOAT, 8))
        row, column = arguments[2:]
        steps = [row.type(step) for step in range(8)]
        tile = [builder.load(address(0, builder.add(row, step), column), align=4) for step in steps]
        halves = [
            ir.VectorType(_INT, 8)([at + i // 2 + i % 2 * 8 for i in range(8)]) for at in (0, 4)
        ]
        for _ in range(3):
            tile = [
                builder.shuffle_vector(tile[i], tile[i + 4], h) for i in range(4) for h in halves
            ]
        for step, line in zip(steps, tile, strict=True):
            builder.store(line, address(1, builder.add(column, step), row), align=4)

    return void(rows, columns, top, left), emit


@_intrinsic
def _multiply(typing_context: Any, left: Any, right: Any, out: Any, sizes: Any) -> Any:
    """``out[:r, :c] = left[:r, :k] @ right[:k, :c]`` for ``sizes = r, k, c``, a tile at a time."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # A tile's sums must stay in registers, which with AVX-512 hold four times as much.
        shrink = 1 if "+avx512f" in context.codegen().magic_tuple()[2] else 2
        height, vector = _TILE_ROWS // shrink, ir.VectorType(_FLOAT, _TILE_COLUMNS // shrink)
        n_rows, depth, n_columns = cgutils.unpack_tuple(builder, arguments[3])
        index = n_rows.type

        address = _addressing(context, builder, signature, arguments, vector)
        sums = [cgutils.alloca_once(builder, vector) for _ in range(height)]
        everywhere = ir.VectorType(_INT, vector.count)(None)
        with (
            cgutils.for_range_slice(builder, index(0), n_columns, index(vector.count)) as (
                column,
                _,
            ),
            cgutils.for_range_slice(builder, index(0), n_rows, index(height)) as (top, _),
        ):
            rows = [builder.add(top, index(offset)) for offset in range(height)]
            for total in sums:
                builder.store(vector(None), total)
            with cgutils.for_range(builder, depth) as k:
                strip = builder.load(address(1, k.index, column), align=4)
                for row, total in zip(rows, sums, strict=True):
                    factor = builder.load(address(0, row, k.index, _FLOAT))
                    factor = builder.insert_element(vector(None), factor, _INT(0))
                    factor = builder.shuffle_vector(factor, factor, everywhere)
                    builder.store(_fused(builder, factor, strip, builder.load(total)), total)
            for row, total in zip(rows, sums, strict=True):
                builder.store(builder.load(total), address(2, row, column), align=4)

    return void(left, right, out, sizes), emit


class Workspace(NamedTuple):
    """One thread's scratch arrays for a block."""

    rows: Singles  # the samples, (block, n)
    products: Singles  # (n, n)
    columns: Singles  # the samples again; this and the rest have a column for each
    sources: Singles
    scores: Singles
    slopes: Singles  # this and the next two have a row for each term
    logs: Singles
    shares: Singles
    vectors: Singles  # four with one value for each sample


def workspace(n: int, n_terms: int) -> Workspace:
    """Return scratch space for :func:`sweep`."""
    wide = padded(n)
    heights = wide, wide, wide, n_terms, n_terms, n_terms, 4
    along_block = (_aligned(height, _BLOCK) for height in heights)
    return Workspace(_aligned(_BLOCK, wide), _aligned(wide, wide), *along_block)


def padded(n: int) -> int:
    """Return ``n`` rounded up to whole tiles."""
    return -(-n // _TILE_COLUMNS) * _TILE_COLUMNS


def _aligned(n_rows: int, n_columns: int) -> Singles:
    """Zeros whose rows start on cache lines, with a spare line so that they share no cache set."""
    size = n_rows * (n_columns + _LINE)
    memory = np.zeros(size + _LINE, np.float32)
    return memory[-memory.ctypes.data // 4 % _LINE :][:size].reshape(n_rows, -1)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def sweep(  # noqa: C901 (split into calls, it would take twice as long to compile)
    samples: Singles,
    picks: NDArray[np.intp],
    weights: Singles,
    unmixing: Singles,
    terms: Singles,
    work: Workspace,
    densities: Singles,
    term_sums: Floats,
    source_sums: Floats,
) -> None:
    """Pass models over the picked rows of ``samples`` (T, n). The sources are ``b = unmixing @ x``.

    ``unmixing`` is (M, padded(n), n) and ``terms`` (M, n, K, 4). If ``weights`` is empty, each
    model's log density at each pick goes to ``densities``. Otherwise M is 1, and weighted sums are
    added to ``term_sums`` (n, K, 5) and to ``source_sums`` (n, n + 2), whose row i is for
    ``g[i] * x``, ``b[i]`` and ``b[i] ** 2``, with g the slope of minus the log density.
    """
    n_models, n, n_terms, _ = terms.shape
    rows, products, columns, sources, scores, slopes, logs, shares, vectors = work
    density, weight, top, total = vectors[0], vectors[1], vectors[2], vectors[3]
    summing = len(weights) > 0
    for start in range(0, len(picks), _BLOCK):
        width = min(_BLOCK, len(picks) - start)
        for t in range(_BLOCK):  # past the end, earlier samples stay in place with no weight
            weight[t] = weights[start + t] if summing and t < width else 0
        for t in range(width):
            pick = picks[start + t]
            for i in range(n):
                rows[t, i] = samples[pick, i]
        for t in range(0, _BLOCK, 8):
            for i in range(0, n, 8):
                _transpose_tile(rows, columns, t, i)

        for h in range(n_models):
            _multiply(unmixing[h], columns, sources, (n, n, _BLOCK))
            for t in range(_BLOCK):
                density[t] = 0
            for i in range(n):
                for j in range(n_terms):
                    location, sharpness = terms[h, i, j, LOCATION], terms[h, i, j, SHARPNESS]
                    bend, peak = terms[h, i, j, SHAPE] - float32(1), terms[h, i, j, PEAK]
                    for t in range(_BLOCK):
                        y = sharpness * (sources[i, t] - location)
                        logs[j, t] = _log2(max(abs(y), _LEAST_DISTANCE))
                    for t in range(_BLOCK):  # two short loops overlap better than one long one
                        y = sharpness * (sources[i, t] - location)
                        slopes[j, t] = slope = math.copysign(_exp2(bend * logs[j, t]), y)
                        shares[j, t] = peak - _LOG2_E * slope * y

                if n_terms == 1:
                    for t in range(_BLOCK):
                        density[t] += shares[0, t]
                        shares[0, t] = total[t] = 1
                else:
                    for t in range(_BLOCK):
                        top[t], total[t] = shares[0, t], 0
                    for j in range(1, n_terms):
                        for t in range(_BLOCK):
                            top[t] = max(top[t], shares[j, t])
                    for j in range(n_terms):
                        for t in range(_BLOCK):
                            share = _exp2(max(shares[j, t] - top[t], _LEAST_EXPONENT))
                            shares[j, t] = share
                            total[t] += share
                    for t in range(_BLOCK):
                        density[t] += top[t] + _log2(total[t])
                if not summing:
                    continue

                first = second = float32(0)
                for t in range(_BLOCK):
                    first += weight[t] * sources[i, t]
                    second += weight[t] * sources[i, t] * sources[i, t]
                    total[t], scores[i, t] = weight[t] / total[t], 0
                source_sums[i, n] += first
                source_sums[i, n + 1] += second
                for j in range(n_terms):
                    location, sharpness = terms[h, i, j, LOCATION], terms[h, i, j, SHARPNESS]
                    gain = sharpness * terms[h, i, j, SHAPE]
                    u_sum = us_sum = uss_sum = ua_sum = ual_sum = float32(0)
                    for t in range(_BLOCK):
                        u = shares[j, t] * total[t]
                        us = u * slopes[j, t]
                        ua = us * sharpness * (sources[i, t] - location)
                        u_sum += u
                        us_sum += us
                        uss_sum += us * slopes[j, t]
                        ua_sum += ua
                        ual_sum += ua * logs[j, t]
                        scores[i, t] += gain * us
                    term_sums[i, j, SHARE] += u_sum
                    term_sums[i, j, SLOPE] += us_sum
                    term_sums[i, j, SLOPE_SQUARED] += uss_sum
                    term_sums[i, j, POWER] += ua_sum
                    term_sums[i, j, POWER_LOG] += ual_sum

            if summing:
                _multiply(scores, rows, products, (n, width, n))
                for i in range(n):
                    for k in range(n):
                        source_sums[i, k] += products[i, k]
            else:
                for t in range(width):
                    densities[h, start + t] = density[t]


@njit(cache=True, fastmath=True, error_model="numpy")
def score_rows(sources: Singles, terms: Singles, shares: Singles, densities: Floats) -> None:
    """Write each model's log density (T, M), given all models' sources side by side (T, M * n).

    This is for the few samples of a live block, so its vectors run along the sources. ``terms``
    is (4, K, M * n), and ``shares`` is scratch space of (K + 2, M * n).
    """
    _, n_terms, width = terms.shape
    n_samples, n_models = densities.shape
    top, total, n = shares[n_terms], shares[n_terms + 1], width // n_models
    for t in range(n_samples):
        for s in range(width):
            top[s], total[s] = -3e38, 0
        for j in range(n_terms):
            for s in range(width):
                y = terms[SHARPNESS, j, s] * (sources[t, s] - terms[LOCATION, j, s])
                shares[j, s] = _log2(min(max(abs(y), _LEAST_DISTANCE), _MOST_DISTANCE))
            for s in range(width):
                power = _exp2(terms[SHAPE, j, s] * shares[j, s])
                shares[j, s] = terms[PEAK, j, s] - _LOG2_E * power
                top[s] = max(top[s], shares[j, s])
        if n_terms > 1:
            for j in range(n_terms):
                for s in range(width):
                    total[s] += _exp2(max(shares[j, s] - top[s], _LEAST_EXPONENT))
            for s in range(width):
                top[s] += _log2(total[s])
        for h in range(n_models):
            own, density = top[h * n :], 0.0
            for i in range(n):
                density += own[i]
            densities[t, h] = density


def term_table(mixture: Mixture, source_centres: Floats) -> Singles:
    """Return the terms (M, n, K, 4) for sources that still have these centres in them."""
    columns = {
        LOCATION: mixture.locations + source_centres[:, :, None],
        SHARPNESS: mixture.sharpness,
        SHAPE: mixture.shapes,
        PEAK: mixture.term_constants() * np.log2(np.e),
    }
    return np.stack([columns[index] for index in range(4)], axis=3).astype(np.float32, order="C")
