"""The inner loops: each model's log density at each sample, and the weighted sums of training.

A model unmixes a sample ``x`` into sources ``b = unmixing @ x``. Each source's density is a sum of
terms, and a term's logarithm is::

    peak - |y| ** shape,    y = sharpness * (b - location)

The model's log density is the sum, over its sources, of the logarithm of that sum of terms. So
nearly all the time goes into one logarithm and one or two exponentials for each term. These are
taken to base 2, which is quickest, and on 32 values at once (see :mod:`.lanes`).

The loops work on blocks that stay in the cache, in float32 with sums carried on in float64. As in
:mod:`.model`, there are M models (index h), n sources (i), K terms (j), T samples (t) and
N channels.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import float32
from numpy.typing import NDArray

from rtsource.core.compiled import kernel, njit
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
_FAR_BELOW_ANY_TERM = np.float32(-3e38)
_FACTORS_AT_ONCE = 32  # each is at most the number of terms, so their product stays finite


class Workspace(NamedTuple):
    """One thread's scratch arrays for a block of samples.

    Attributes
    ----------
    rows, columns
        The samples, as (block, n) and as (n, block).
    products
        (n, n): the scores times the samples.
    sources, scores
        (n, block): each source, and the weighted slope of minus its log density.
    slopes, logs, shares
        (K, block), for the terms of the source in hand: ``|y| ** shape / y``, ``log |y|``, and the
        term's weighted share of the sample.
    line
        (1, block): each sample's weight, or its density.
    """

    rows: Singles
    products: Singles
    columns: Singles
    sources: Singles
    scores: Singles
    slopes: Singles
    logs: Singles
    shares: Singles
    line: Singles


def workspace(n: int, n_terms: int) -> Workspace:
    """Return scratch space for :func:`score_columns` and :func:`sum_columns`."""
    wide = padded(n)
    return Workspace(
        rows=_aligned(_BLOCK, wide),
        products=_aligned(wide, wide),
        columns=_aligned(wide, _BLOCK),
        sources=_aligned(wide, _BLOCK),
        scores=_aligned(wide, _BLOCK),
        slopes=_aligned(n_terms, _BLOCK),
        logs=_aligned(n_terms, _BLOCK),
        shares=_aligned(n_terms, _BLOCK),
        line=_aligned(1, _BLOCK),
    )


def padded(n: int) -> int:
    """Return ``n`` rounded up to whole lanes."""
    return math.ceil(n / WIDTH) * WIDTH


def _aligned(n_rows: int, n_columns: int) -> Singles:
    """Zeros whose rows start on cache lines, with a spare line so that they share no cache set."""
    size = n_rows * (n_columns + _LINE)
    memory = np.zeros(size + _LINE, np.float32)
    to_next_line = -memory.ctypes.data // memory.itemsize % _LINE
    return memory[to_next_line : to_next_line + size].reshape(n_rows, -1)


@njit(inline="always")
def _log_term(y: Lanes, shape: Lanes, peak: Lanes) -> Lanes:
    """Return a term's logarithm at the scaled distance ``y`` from its location."""
    distance = min(max(abs(y), _LEAST_DISTANCE), _MOST_DISTANCE)
    return peak - _LOG2_E * exp2(shape * log2(distance))


@njit(inline="always")
def _add_term(top: Lanes, factor: Lanes, term: Lanes) -> tuple[Lanes, Lanes]:
    """Add ``2 ** term`` to a sum that is kept as ``factor * 2 ** top``, with one exponential."""
    rise = term - top
    ratio = exp2(max(0 - abs(rise), _LEAST_EXPONENT))
    return max(top, term), lanes.if_positive(rise, factor * ratio + 1, factor + ratio)


@njit(cache=True, nogil=True)
def _take_block(samples: Singles, picks: NDArray[np.intp], rows: Singles, columns: Singles) -> None:
    """Copy the picked samples into ``rows``, and transposed into ``columns``.

    Past the last pick, the samples of an earlier block stay in place.
    """
    for t in range(len(picks)):
        for i in range(samples.shape[1]):
            rows[t, i] = samples[picks[t], i]
    for t in range(0, _BLOCK, 8):
        for i in range(0, samples.shape[1], 8):
            lanes.transpose_tile(rows, columns, t, i)


@kernel(nogil=True)
def score_columns(
    samples: Singles, unmixing: Singles, terms: Singles, work: Workspace, densities: Singles
) -> None:
    """Write each model's log density (M, T) at ``samples`` (T, n).

    ``unmixing`` is (M, padded(n), n) and ``terms`` (M, n, K, 4).
    """
    n_models, n, _, _ = terms.shape
    for start in range(0, len(samples), _BLOCK):
        picks = np.arange(start, min(start + _BLOCK, len(samples)))
        _take_block(samples, picks, work.rows, work.columns)
        for h in range(n_models):
            lanes.multiply(unmixing[h], work.columns, work.sources, (n, n, _BLOCK))
            for t in range(0, len(picks), WIDTH):
                store(work.line, 0, t, _log_density(work.sources, t, terms, h))
            for t in range(len(picks)):
                densities[h, start + t] = work.line[0, t]


@njit(inline="always")
def _log_density(sources: Singles, t: int, terms: Singles, h: int) -> Lanes:
    """Return model ``h``'s log density at the samples from ``t`` on.

    Each source's density is ``factor * 2 ** top``. The factors of many sources are multiplied, so
    that they share one logarithm.
    """
    _, n, n_terms, _ = terms.shape
    density = load(sources, 0, t) * 0  # zero, but a NaN stays a NaN
    factors = full(1)
    for i in range(n):
        source = load(sources, i, t)
        top = full(0)
        factor = full(1)
        for j in range(n_terms):
            y = (source - terms[h, i, j, LOCATION]) * terms[h, i, j, SHARPNESS]
            term = _log_term(y, terms[h, i, j, SHAPE], terms[h, i, j, PEAK])
            if j == 0:
                top = term
            else:
                top, factor = _add_term(top, factor, term)
        density = density + top
        factors = factors * factor
        if i % _FACTORS_AT_ONCE == _FACTORS_AT_ONCE - 1 or i == n - 1:
            density = density + log2(factors)
            factors = full(1)
    return density


@kernel(nogil=True)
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
    n = len(terms)
    rows, products, columns, sources, scores, slopes, logs, shares, line = work
    for start in range(0, len(picks), _BLOCK):
        width = min(_BLOCK, len(picks) - start)
        for t in range(_BLOCK):
            line[0, t] = weights[start + t] if t < width else 0
        _take_block(samples, picks[start : start + width], rows, columns)
        lanes.multiply(unmixing, columns, sources, (n, n, _BLOCK))
        for i in range(n):
            first, second = _share_among_terms(
                i, width, terms, sources, line, slopes=slopes, logs=logs, shares=shares
            )
            source_sums[i, n] += first
            source_sums[i, n + 1] += second
            _add_term_sums(
                i, width, terms, sources, scores, term_sums, slopes=slopes, logs=logs, shares=shares
            )
        lanes.multiply(scores, rows, products, (n, width, n))
        for i in range(n):
            for k in range(n):
                source_sums[i, k] += products[i, k]


@njit(inline="always")
def _share_among_terms(
    i: int,
    width: int,
    terms: Singles,
    sources: Singles,
    weights: Singles,
    slopes: Singles,
    logs: Singles,
    shares: Singles,
) -> tuple[float, float]:
    """Fill ``slopes``, ``logs`` and ``shares`` for source ``i`` (see :class:`Workspace`).

    Return the weighted sums of the source and of its square, which come cheaply on the way.
    """
    n_terms = terms.shape[1]
    first = full(0)
    second = full(0)
    for t in range(0, width, WIDTH):
        source = load(sources, i, t)
        weight = load(weights, 0, t)
        first = first + weight * source
        second = second + weight * source * source

        top = full(_FAR_BELOW_ANY_TERM)
        for j in range(n_terms):
            y = (source - terms[i, j, LOCATION]) * terms[i, j, SHARPNESS]
            log = log2(max(abs(y), _LEAST_DISTANCE))
            slope = math.copysign(exp2(log * (terms[i, j, SHAPE] - float32(1))), y)
            term = terms[i, j, PEAK] - _LOG2_E * slope * y
            store(logs, j, t, log)
            store(slopes, j, t, slope)
            store(shares, j, t, term if n_terms > 1 else weight)
            top = max(top, term)

        # A lone term has the whole weight. Several share it by the softmax of their logarithms.
        if n_terms > 1:
            total = full(0)
            for j in range(n_terms):
                share = exp2(max(load(shares, j, t) - top, _LEAST_EXPONENT))
                store(shares, j, t, share)
                total += share
            scale = weight / total
            for j in range(n_terms):
                store(shares, j, t, load(shares, j, t) * scale)
    return lanes.total(first), lanes.total(second)


@njit(inline="always")
def _add_term_sums(
    i: int,
    width: int,
    terms: Singles,
    sources: Singles,
    scores: Singles,
    term_sums: Floats,
    slopes: Singles,
    logs: Singles,
    shares: Singles,
) -> None:
    """Add to the five sums of each term of source ``i``, and write that source's scores."""
    for t in range(0, width, WIDTH):
        store(scores, i, t, full(0))
    for j in range(terms.shape[1]):
        location = terms[i, j, LOCATION]
        sharpness = terms[i, j, SHARPNESS]
        to_score = sharpness * terms[i, j, SHAPE]
        share_sum = full(0)
        slope_sum = full(0)
        slope_squared_sum = full(0)
        power_sum = full(0)
        power_log_sum = full(0)
        for t in range(0, width, WIDTH):
            share = load(shares, j, t)
            slope = load(slopes, j, t)
            weighted_slope = share * slope
            # This lacks the factor `sharpness`, which is applied once, to the sums.
            weighted_power = weighted_slope * (load(sources, i, t) - location)
            share_sum = share_sum + share
            slope_sum = slope_sum + weighted_slope
            slope_squared_sum = slope_squared_sum + weighted_slope * slope
            power_sum = power_sum + weighted_power
            power_log_sum = power_log_sum + weighted_power * load(logs, j, t)
            store(scores, i, t, load(scores, i, t) + weighted_slope * to_score)
        term_sums[i, j, SHARE] += lanes.total(share_sum)
        term_sums[i, j, SLOPE] += lanes.total(slope_sum)
        term_sums[i, j, SLOPE_SQUARED] += lanes.total(slope_squared_sum)
        term_sums[i, j, POWER] += sharpness * lanes.total(power_sum)
        term_sums[i, j, POWER_LOG] += sharpness * lanes.total(power_log_sum)


@kernel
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
                density = _row_log_density(sources, t, table)
                out[start + t, h] = density * _LN_2 + constants[h]


@njit(inline="always")
def _row_log_density(sources: Singles, t: int, table: Singles) -> float:
    """Return one model's log density at sample ``t``. ``table`` has four rows for each term."""
    density = full(0)
    for i in range(0, sources.shape[1], WIDTH):
        source = load(sources, t, i)
        top = full(0)
        factor = full(1)
        for row in range(0, len(table), 4):
            y = (source - load(table, row + LOCATION, i)) * load(table, row + SHARPNESS, i)
            term = _log_term(y, load(table, row + SHAPE, i), load(table, row + PEAK, i))
            if row == 0:
                top = term
            else:
                top, factor = _add_term(top, factor, term)
        if len(table) > 4:
            density += top + log2(factor)
        else:
            density += top
    return lanes.total(density)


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
    table[..., SHAPE] = 2
    table[..., PEAK] = -np.log2(n_terms)
    table[:, :n] = terms
    return np.ascontiguousarray(table.reshape(n_models, -1, 4 * n_terms).mT)
