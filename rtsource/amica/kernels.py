"""The inner loop of training: one model's log density at each sample, and its weighted sums.

It works on blocks that stay in the cache, in float32 with sums carried on in float64. The
logarithm and the exponential are polynomials written in line, which lets the compiler vectorise
the loops around them; calls to the C library would not.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import float32, njit
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import NDArray

from rtsource.core.signal import Floats

_BLOCK = 256

# The last axis of the table of terms. PEAK is a logarithm to base 2, as all are in this module.
LOCATION, SHARPNESS, SHAPE, PEAK = range(4)

# The last axis of the sums. With y the scaled distance from a term's location, u the term's share
# of the sample, a = |y| ** shape and s = a / y, they are the sums of u, u s, u s², u a, u a log|y|.
SHARE, SLOPE, SLOPE_SQUARED, POWER, POWER_LOG = range(5)

_LOG2_E = np.float32(np.log2(np.e))
_LEAST_DISTANCE = np.float32(1e-6)  # keeps log |y| finite
_LEAST_EXPONENT = np.float32(-40)  # keeps products out of the slow subnormal range
_MANTISSA_BITS = 23
_ROOT_HALF = np.float32(np.sqrt(0.5))
_FLOAT, _INT = ir.FloatType(), ir.IntType(32)

Singles: TypeAlias = NDArray[np.float32]


def _polynomial(builder: Any, x: Any, like: Callable, degree: int, domain: list[float]) -> Any:
    """Emit the polynomial in ``x`` that interpolates a function at the Chebyshev points."""
    highest, *others = (
        Chebyshev.interpolate(like, degree, domain).convert(kind=Polynomial).coef[::-1]
    )
    value = _FLOAT(float(highest))
    for coefficient in others:
        product = builder.fmul(value, x, flags=["contract"])
        value = builder.fadd(product, _FLOAT(float(coefficient)), flags=["contract"])
    return value


@intrinsic
def _log2(typing_context: Any, x: Any) -> Any:
    """log2 of a positive float32: its exponent, plus a polynomial in a mantissa around 1."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits, shift = builder.bitcast(arguments[0], _INT), _INT(_MANTISSA_BITS)
        exponent = builder.ashr(builder.sub(bits, _INT(int(_ROOT_HALF.view(np.int32)))), shift)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), _FLOAT)
        excess = builder.fsub(mantissa, _FLOAT(1.0))
        ratio = _polynomial(builder, excess, lambda t: np.log2(1 + t) / t, 6, [-0.293, 0.415])
        fraction = builder.fmul(ratio, excess, flags=["contract"])
        return builder.fadd(fraction, builder.sitofp(exponent, _FLOAT), flags=["contract"])

    return float32(float32), emit


@intrinsic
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


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def sweep(  # noqa: C901 (split into calls, it would take twice as long to compile)
    samples: Singles,
    unmixing: Singles,
    terms: Singles,
    weights: Singles,
    work: Singles,
    densities: Singles,
    term_sums: Floats,
    source_sums: Floats,
) -> None:
    """Pass one model over samples (T, n), whose sources are ``b = unmixing @ x``.

    Adds each sample's log density to ``densities`` (T,). Unless ``weights`` (T,) is empty, adds
    weighted sums to ``term_sums`` (n, K, 5) and to ``source_sums`` (n, n + 2), whose row i is for
    ``g[i] * b``, ``b[i]`` and ``b[i] ** 2``, with g the slope of minus the log density.
    ``terms`` is (n, K, 4), and ``work`` comes from :func:`workspace`.
    """
    n, n_terms = terms.shape[:2]
    slopes, logs, shares, top, total = work[0], work[1], work[2], work[3, 0], work[4, 0]
    for start in range(0, len(samples), _BLOCK):
        sources = np.dot(unmixing, samples[start : start + _BLOCK].T)
        scores = np.empty_like(sources)
        width = sources.shape[1]
        density, weight = densities[start:], weights[start:]
        for i in range(n):
            for j in range(n_terms):
                location, sharpness = terms[i, j, LOCATION], terms[i, j, SHARPNESS]
                bend, peak = terms[i, j, SHAPE] - float32(1), terms[i, j, PEAK]
                for t in range(width):
                    y = sharpness * (sources[i, t] - location)
                    logs[j, t] = log = _log2(max(abs(y), _LEAST_DISTANCE))
                    slopes[j, t] = slope = math.copysign(_exp2(bend * log), y)
                    shares[j, t] = peak - _LOG2_E * slope * y

            if n_terms == 1:
                for t in range(width):
                    density[t] += shares[0, t]
                    shares[0, t] = total[t] = 1
            else:
                for t in range(width):
                    top[t], total[t] = shares[0, t], 0
                for j in range(1, n_terms):
                    for t in range(width):
                        top[t] = max(top[t], shares[j, t])
                for j in range(n_terms):
                    for t in range(width):
                        shares[j, t] = share = _exp2(max(shares[j, t] - top[t], _LEAST_EXPONENT))
                        total[t] += share
                for t in range(width):
                    density[t] += top[t] + _log2(total[t])
            if len(weight) == 0:
                continue

            first = second = float32(0)
            for t in range(width):
                first += weight[t] * sources[i, t]
                second += weight[t] * sources[i, t] * sources[i, t]
                total[t], scores[i, t] = weight[t] / total[t], 0
            source_sums[i, n] += first
            source_sums[i, n + 1] += second
            for j in range(n_terms):
                location, sharpness = terms[i, j, LOCATION], terms[i, j, SHARPNESS]
                gain = sharpness * terms[i, j, SHAPE]
                u_sum = us_sum = uss_sum = ua_sum = ual_sum = float32(0)
                for t in range(width):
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

        if len(weight):
            products = np.dot(scores, sources.T)
            for i in range(n):
                for k in range(n):
                    source_sums[i, k] += products[i, k]


def workspace(n_terms: int) -> Singles:
    """Return scratch space for one thread's calls of :func:`sweep`."""
    return np.empty((5, n_terms, _BLOCK), np.float32)
