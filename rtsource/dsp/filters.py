"""Recursive filters."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtsource.core.compiled import kernel, subroutine
from rtsource.core.signal import Floats, Samples, Signal
from rtsource.dsp.design import response
from rtsource.dsp.vectors import WIDTH, add_product, load, padded, store, times

_ROWS_AT_ONCE = 32  # so few that the processor works on several sections at a time


def section_table(sos_by_column: Sequence[Floats]) -> Floats:
    """Return each column's sections as :func:`run_sections` takes them.

    That is ``(n_sections, 5, n_columns)``, in whole vectors, with ``b0, b1, b2, -a1, -a2``. If one
    filter is given, it serves every column.
    """
    table = np.stack(sos_by_column, axis=2)[:, [0, 1, 2, 4, 5]]
    table[:, 3:] *= -1
    if len(sos_by_column) == 1:
        return np.ascontiguousarray(np.repeat(table, WIDTH, axis=2))
    n_spare = padded(len(sos_by_column)) - len(sos_by_column)
    return np.ascontiguousarray(np.pad(table, ((0, 0), (0, 0), (0, n_spare))))


@subroutine
def run_sections(table: Floats, state: Floats, source: Samples, target: Samples) -> None:
    """Filter each column of ``source`` into ``target``, by the transposed direct form II.

    The two may be one array, and their columns fill whole vectors. ``state`` is
    ``(n_sections, 2, n_columns)``, and is advanced in place.
    """
    for column in range(0, source.shape[1], WIDTH):
        own = column % table.shape[2]
        for section in range(len(table)):
            b0 = load(table, (section, 0, own))
            b1 = load(table, (section, 1, own))
            b2 = load(table, (section, 2, own))
            minus_a1 = load(table, (section, 3, own))
            minus_a2 = load(table, (section, 4, own))
            first = load(state, (section, 0, column))
            second = load(state, (section, 1, column))
            for row in range(len(source)):
                x = load(target, (row, column)) if section else load(source, (row, column))
                y = add_product(first, b0, x)
                first = add_product(add_product(second, b1, x), minus_a1, y)
                second = add_product(times(b2, x), minus_a2, y)
                store(target, (row, column), y)
            store(state, (section, 0, column), first)
            store(state, (section, 1, column), second)


@kernel
def _filter(
    table: Floats, state: Floats, level: Floats, level_gain: float, block: Samples, out: Samples
) -> None:
    """Write the filtered block to ``out``.

    The constant ``level`` is taken off first, and comes back times ``level_gain``, the filter's
    gain at 0 Hz. That equals a filter that has always had that level as its input.
    """
    work = np.zeros((min(len(block), _ROWS_AT_ONCE), state.shape[2]))
    for start in range(0, len(block), _ROWS_AT_ONCE):
        rows = work[: len(block) - start]
        for row in range(len(rows)):
            for channel in range(len(level)):
                rows[row, channel] = block[start + row, channel] - level[channel]
        run_sections(table, state, rows, rows)
        for row in range(len(rows)):
            for channel in range(len(level)):
                out[start + row, channel] = rows[row, channel] + level_gain * level[channel]


class SosFilter:
    """A cascade of second-order sections.

    It starts as if the first sample had always been there, so an amplifier's offset does not ring.
    ``delay_s`` is the delay that it adds to the band of interest.
    """

    batch_limit = math.inf

    def __init__(self, signal: Signal, sos: Floats, *, delay_s: float = 0.0) -> None:
        self.output = replace(signal, delay_s=signal.delay_s + delay_s)
        sos = np.asarray(sos, float)
        self._table = section_table([sos])
        self._offset_gain = float(response(sos, 0.0, signal.sfreq).real)
        self._state = np.zeros((len(sos), 2, padded(len(signal.channels))))
        self._level: Floats | None = None

    def process(self, block: Samples) -> Samples:
        if self._level is None:
            if not len(block):
                return block
            self._level = block[0].astype(float)
        block = np.ascontiguousarray(block, float)
        filtered = np.empty(block.shape)
        _filter(self._table, self._state, self._level, self._offset_gain, block, filtered)
        return filtered

    def reset(self) -> None:
        self._state[:] = 0
        self._level = None
