"""Recursive filters."""

import math
from dataclasses import replace

import numpy as np

from rtsource.core.compiled import njit
from rtsource.core.signal import Floats, Samples, Signal
from rtsource.dsp.design import response


@njit(cache=True, fastmath={"contract"})
def _filter(
    sos: Floats, state: Floats, level: Floats, level_gain: float, block: Samples, out: Samples
) -> None:
    """Write the filtered block to ``out``, by the transposed direct form II.

    The constant ``level`` is taken off first, and comes back times ``level_gain``, the filter's
    gain at 0 Hz. That equals a filter that has always had that level as its input.
    ``state`` is ``(n_sections, 2, n_channels)``, and is advanced in place.
    """
    for row in range(block.shape[0]):
        line = out[row]
        for channel in range(len(line)):
            line[channel] = block[row, channel] - level[channel]
        for section in range(sos.shape[0]):
            b0 = sos[section, 0]
            b1 = sos[section, 1]
            b2 = sos[section, 2]
            a1 = sos[section, 4]
            a2 = sos[section, 5]
            first = state[section, 0]
            second = state[section, 1]
            for channel in range(len(line)):
                x = line[channel]
                y = b0 * x + first[channel]
                line[channel] = y
                first[channel] = b1 * x - a1 * y + second[channel]
                second[channel] = b2 * x - a2 * y
        for channel in range(len(line)):
            line[channel] += level_gain * level[channel]


class SosFilter:
    """A cascade of second-order sections.

    It starts as if the first sample had always been there, so an amplifier's offset does not ring.
    ``delay_s`` is the delay that it adds to the band of interest.
    """

    batch_limit = math.inf

    def __init__(self, signal: Signal, sos: Floats, *, delay_s: float = 0.0) -> None:
        self.output = replace(signal, delay_s=signal.delay_s + delay_s)
        self._sos = np.ascontiguousarray(sos, float)
        self._offset_gain = float(response(self._sos, 0.0, signal.sfreq).real)
        self._state = np.zeros((len(sos), 2, len(signal.channels)))
        self._level: Floats | None = None

    def process(self, block: Samples) -> Samples:
        if self._level is None:
            if not len(block):
                return block
            self._level = block[0].astype(float)
        block = np.ascontiguousarray(block, float)
        filtered = np.empty(block.shape)
        _filter(self._sos, self._state, self._level, self._offset_gain, block, filtered)
        return filtered

    def reset(self) -> None:
        self._state[:] = 0
        self._level = None
