"""Recursive filters."""

from dataclasses import replace

import numpy as np
from numba import njit

from rtsource.core.signal import Floats, Samples, Signal
from rtsource.dsp.design import response


@njit(cache=True)
def run_sos(sos: Floats, state: Floats, block: Samples) -> None:
    """Filter ``block`` in place. ``state`` has shape ``(n_sections, 2, n_channels)``."""
    for row in range(block.shape[0]):
        for section in range(sos.shape[0]):
            b0, b1, b2 = sos[section, 0], sos[section, 1], sos[section, 2]
            a1, a2 = sos[section, 4], sos[section, 5]
            for channel in range(block.shape[1]):
                x = block[row, channel]
                y = b0 * x + state[section, 0, channel]
                state[section, 0, channel] = b1 * x - a1 * y + state[section, 1, channel]
                state[section, 1, channel] = b2 * x - a2 * y
                block[row, channel] = y


class SosFilter:
    """A cascade of second-order sections.

    It starts as if the first sample had always been there, so an amplifier's offset does not ring.
    ``delay_s`` is the delay that it adds to the band of interest.
    """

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
            self._level = block[0].copy()
        filtered = np.subtract(block, self._level, order="C")
        run_sos(self._sos, self._state, filtered)
        if self._offset_gain:
            filtered += self._offset_gain * self._level
        return filtered

    def reset(self) -> None:
        self._state[:] = 0
        self._level = None
