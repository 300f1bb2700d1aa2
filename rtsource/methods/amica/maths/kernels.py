"""The inner loops: each model's log density at each sample, and the weighted sums of training.

They work on blocks that stay in the cache, in float32 with sums carried on in float64.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import float32
from numpy.typing import NDArray

from rtsource.core.compiled import njit
from rtsource.core.signal import Floats, Samples, Singles
from rtsource.methods.amica.maths import lanes
from rtsource.methods.amica.maths.lanes import WIDTH, Lanes, exp2, full, load, log2, store
from rtsource.methods.amica.maths.model import MICROVOLTS, Mixture

_BLOCK = 256
_ROWS_AT_ONCE = 2 * lanes.TILE_ROWS
_LINE = 16  # floats in a cache line

# The last axis of the table of terms. PEAK is a logarithm to base 2, as all are in this module.
LOCATION, SHARPNESS, SHAPE, PEAK = range(4)

# The last axis of the sums. With y the scaled distance from a term's location, u the term's share
# of the sample, a = |y| ** shape and s = a / y, they are the sums of u, u s, u s², u a, u a log|y|.
SHARE, SLOPE, SLOPE_SQUARED, POWER, POWER_LOG = range(5)

_LN_2 = math.log(2)
_LOG2_E = np.float32(np.log2(np.e))
_LEAST_DISTANCE = np.float32(1e-6)  # keeps log |y| finite
_MOST_DISTANCE = np.float32(1e10)  # and this, its powers
_LEAST_EXPONENT = np.float32(-40)  # keeps products out of the slow subnormal range
_FACTORS_AT_ONCE = 32  # each is at most the number of terms, so their product stays finite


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
    line: Singles  # one row


def workspace(n: int, n_terms: int) -> Workspace:
    """Return scratch space for :func:`score_columns` and :func:`sum_columns`."""
    wide = padded(n)
    heights = wide, wide, wide, n_terms, n_terms, n_terms, 1
    along_block = (_aligned(height, _BLOCK) for height in heights)
    return Workspace(_aligned(_BLOCK, wide), _aligned(wide, wide), *along_block)


def padded(n: int) -> int:
    """Return ``n`` rounded up to whole lanes."""
    return -(-n // WIDTH) * WIDTH


def _aligned(n_rows: int, n_columns: int) -> Singles:
    """Zeros whose rows start on cache lines, with a spare line so that they share no cache set."""
    size = n_rows * (n_columns + _LINE)
    memory = np.zeros(size + _LINE, np.float32)
    return memory[-memory.ctypes.data // 4 % _LINE :][:size].reshape(n_rows, -1)


@njit(inline="always")
def _log_term(y: Lanes, shape: Lanes, peak: Lanes) -> Lanes:
    return peak - _LOG2_E * exp2(shape * log2(min(max(abs(y), _LEAST_DISTANCE), _MOST_DISTANCE)))


@njit(inline="always")
def _add_term(top: Lanes, factor: Lanes, term: Lanes) -> tuple[Lanes, Lanes]:
    """Add ``2 ** term`` to a sum that is kept as ``factor * 2 ** top``, with one exponential."""
    rise = term - top
    ratio = exp2(max(0 - abs(rise), _LEAST_EXPONENT))
    return max(top, term), lanes.if_positive(rise, factor * ratio + 1, factor + ratio)


@njit(cache=True, nogil=True)
def _take_block(samples: Singles, picks: NDArray[np.intp], rows: Singles, columns: Singles) -> None:
    """Past the last pick, earlier samples stay in place."""
    for t in range(len(picks)):
        for i in range(samples.shape[1]):
            rows[t, i] = samples[picks[t], i]
    for t in range(0, _BLOCK, 8):
        for i in range(0, samples.shape[1], 8):
            lanes.transpose_tile(rows, columns, t, i)


@njit(cache=True, nogil=True, error_model="numpy")
def score_columns(
    samples: Singles, unmixing: Singles, terms: Singles, work: Workspace, densities: Singles
) -> None:
    """Write each model's log density (M, T) at ``samples`` (T, n).

    ``unmixing`` is (M, padded(n), n) and ``terms`` (M, n, K, 4).
    """
    n_models, n, n_terms, _ = terms.shape
    for start in range(0, len(samples), _BLOCK):
        picks = np.arange(start, min(start + _BLOCK, len(samples)))
        _take_block(samples, picks, work.rows, work.columns)
        for h in range(n_models):
            lanes.multiply(unmixing[h], work.columns, work.sources, (n, n, _BLOCK))
            for t in range(0, len(picks), WIDTH):
                density, factors = load(work.sources, 0, t) * 0, full(1)  # keeps a NaN
                for i in range(n):
                    source = load(work.sources, i, t)
                    top = full(0)
                    factor = full(1)
                    for j in range(n_terms):
                        y = (source - terms[h, i, j, LOCATION]) * terms[h, i, j, SHARPNESS]
                        term = _log_term(y, terms[h, i, j, SHAPE], terms[h, i, j, PEAK])
                        top, factor = _add_term(top, factor, term) if j else (term, factor)
                    density = density + top
                    factors = factors * factor
                    if i % _FACTORS_AT_ONCE == _FACTORS_AT_ONCE - 1 or i == n - 1:
                        density = density + log2(factors)
                        factors = full(1)
                store(work.line, 0, t, density)
            for t in range(len(picks)):
                densities[h, start + t] = work.line[0, t]


@njit(cache=True, nogil=True, error_model="numpy")
def sum_columns(
    samples: Singles,
    picks: NDArray[np.intp],
    weights: Singles,
    unmixing: Singles,
    terms: Singles,
    work: Workspace,
    term_sums: Floats,
    source_sums: Floats,
) -> None:
    """Add one model's weighted sums over the picked samples. Its sources are ``b = unmixing @ x``.

    ``term_sums`` is (n, K, 5). Row i of ``source_sums`` (n, n + 2) is for ``g[i] * x``, ``b[i]``
    and ``b[i] ** 2``, with g the slope of minus the log density.
    """
    n, n_terms, _ = terms.shape
    rows, products, columns, sources, scores, slopes, logs, shares, line = work
    for start in range(0, len(picks), _BLOCK):
        width = min(_BLOCK, len(picks) - start)
        for t in range(_BLOCK):
            line[0, t] = weights[start + t] if t < width else 0
        _take_block(samples, picks[start : start + width], rows, columns)
        lanes.multiply(unmixing, columns, sources, (n, n, _BLOCK))
        for i in range(n):
            first = second = full(0)
            for t in range(0, width, WIDTH):
                source = load(sources, i, t)
                weight = load(line, 0, t)
                first = first + weight * source
                second = second + weight * source * source
                store(scores, i, t, full(0))
                top = full(-3e38)
                scale = full(0)
                for j in range(n_terms):
                    y = (source - terms[i, j, LOCATION]) * terms[i, j, SHARPNESS]
                    log = log2(max(abs(y), _LEAST_DISTANCE))
                    slope = math.copysign(exp2(log * (terms[i, j, SHAPE] - float32(1))), y)
                    term = terms[i, j, PEAK] - _LOG2_E * slope * y
                    store(logs, j, t, log)
                    store(slopes, j, t, slope)
                    store(shares, j, t, term if n_terms > 1 else weight)
                    top = max(top, term)
                if n_terms > 1:
                    for j in range(n_terms):
                        share = exp2(max(load(shares, j, t) - top, _LEAST_EXPONENT))
                        store(shares, j, t, share)
                        scale += share
                    scale = weight / scale
                    for j in range(n_terms):
                        store(shares, j, t, load(shares, j, t) * scale)
            source_sums[i, n] += lanes.total(first)
            source_sums[i, n + 1] += lanes.total(second)

            for j in range(n_terms):
                location = terms[i, j, LOCATION]
                sharpness = terms[i, j, SHARPNESS]
                u_sum = us_sum = uss_sum = ua_sum = ual_sum = full(0)
                for t in range(0, width, WIDTH):
                    u = load(shares, j, t)
                    slope = load(slopes, j, t)
                    us = u * slope
                    ua = us * (load(sources, i, t) - location)
                    u_sum = u_sum + u
                    us_sum = us_sum + us
                    uss_sum = uss_sum + us * slope
                    ua_sum = ua_sum + ua
                    ual_sum = ual_sum + ua * load(logs, j, t)
                    store(scores, i, t, load(scores, i, t) + us * (sharpness * terms[i, j, SHAPE]))
                term_sums[i, j, SHARE] += lanes.total(u_sum)
                term_sums[i, j, SLOPE] += lanes.total(us_sum)
                term_sums[i, j, SLOPE_SQUARED] += lanes.total(uss_sum)
                term_sums[i, j, POWER] += sharpness * lanes.total(ua_sum)
                term_sums[i, j, POWER_LOG] += sharpness * lanes.total(ual_sum)

        lanes.multiply(scores, rows, products, (n, width, n))
        for i in range(n):
            for k in range(n):
                source_sums[i, k] += products[i, k]


@njit(cache=True, error_model="numpy")
def score_rows(
    volts: Samples, mean: Floats, filters: Singles, terms: Singles, constants: Floats, out: Floats
) -> None:
    """Write each model's natural log density (T, M) at ``volts`` (T, N), plus its constant.

    This is for the few samples of a live block, so its lanes run along the sources. ``filters``
    (M, N, padded(n)) take microvolts less ``mean``, and ``terms`` is :func:`row_table`.
    """
    n_models, n_channels, wide = filters.shape
    rows = np.zeros((_ROWS_AT_ONCE, n_channels), np.float32)
    sources = np.empty((_ROWS_AT_ONCE, wide), np.float32)
    for start in range(0, len(volts), _ROWS_AT_ONCE):
        n_rows = min(_ROWS_AT_ONCE, len(volts) - start)
        for t in range(n_rows):
            for channel in range(n_channels):
                microvolts = volts[start + t, channel] * MICROVOLTS - mean[channel]
                rows[t, channel] = max(min(microvolts, _MOST_DISTANCE), -_MOST_DISTANCE)
        for h in range(n_models):
            lanes.multiply(rows, filters[h], sources, (n_rows, n_channels, wide))
            table = terms[h]
            for t in range(n_rows):
                density = full(0)
                for s in range(0, wide, WIDTH):
                    source = load(sources, t, s)
                    top = full(0)
                    factor = full(1)
                    for j in range(0, len(table), 4):
                        y = (source - load(table, j + LOCATION, s)) * load(table, j + SHARPNESS, s)
                        term = _log_term(y, load(table, j + SHAPE, s), load(table, j + PEAK, s))
                        top, factor = _add_term(top, factor, term) if j else (term, factor)
                    density += top + log2(factor) if len(table) > 4 else top
                out[start + t, h] = lanes.total(density) * _LN_2 + constants[h]


def term_table(mixture: Mixture, source_centres: Floats) -> Singles:
    """Return the terms (M, n, K, 4) for sources that still have these centres in them."""
    columns = {
        LOCATION: mixture.locations + source_centres[:, :, None],
        SHARPNESS: mixture.sharpness,
        SHAPE: mixture.shapes,
        PEAK: mixture.term_constants() * np.log2(np.e),
    }
    return np.stack([columns[index] for index in range(4)], axis=3).astype(np.float32, order="C")


def row_table(terms: Singles) -> Singles:
    """Return a term table as (M, 4 K, padded(n)). The sources that pad it have a density of 1."""
    n_models, n, n_terms, _ = terms.shape
    table = np.zeros((n_models, padded(n), n_terms, 4), np.float32)
    table[..., SHAPE], table[..., PEAK] = 2, -np.log2(n_terms)
    table[:, :n] = terms
    return np.ascontiguousarray(table.reshape(n_models, -1, 4 * n_terms).mT)
