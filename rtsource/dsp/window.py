"""Means over a sliding window."""

from dataclasses import replace

import numpy as np

from rtsource.core.compiled import kernel
from rtsource.core.signal import Floats, Samples, Signal


class MovingMean:
    """The mean of the last ``window_s``; NaN until the window has filled.

    Nothing is ever subtracted from a running sum, so a huge value or a NaN leaves no trace once it
    has left the window.
    """

    def __init__(self, signal: Signal, window_s: float) -> None:
        length = signal.n_samples(window_s)
        self.output = replace(signal, delay_s=signal.delay_s + (length - 1) / 2 / signal.sfreq)
        self._slots = np.empty((length + 1, len(signal.channels)))
        self._recent = np.empty(len(signal.channels))
        self._next = 0
        self.reset()

    def process(self, block: Samples) -> Samples:
        means = np.empty(block.shape)
        self._next = _slide(
            np.ascontiguousarray(block), self._slots, self._recent, self._next, means
        )
        return means

    def reset(self) -> None:
        self._slots[:-1] = np.nan
        self._slots[-1] = 0.0
        self._recent[:] = 0.0
        self._next = 0


@kernel
def _slide(block: Samples, slots: Samples, recent: Floats, slot: int, means: Samples) -> int:
    """Write the window's mean at each row, and return the slot for the next sample.

    Time is cut into laps of one window's length, so a window is the start of this lap plus the end
    of the last one. ``recent`` is the sum of this lap so far, whose samples are in the slots before
    ``slot``. Each later slot holds the last lap's sum from there to its end. When a lap is over,
    its samples are turned into such sums.
    """
    length = slots.shape[0] - 1
    for row in range(block.shape[0]):
        for channel in range(block.shape[1]):
            slots[slot, channel] = block[row, channel]
            recent[channel] += block[row, channel]
            means[row, channel] = (recent[channel] + slots[slot + 1, channel]) / length
        slot += 1
        if slot == length:
            slot = 0
            for channel in range(block.shape[1]):
                recent[channel] = 0.0
            for earlier in range(length - 2, -1, -1):
                for channel in range(block.shape[1]):
                    slots[earlier, channel] += slots[earlier + 1, channel]
    return slot


def mean_square(samples: Samples) -> Floats:
    """Return each column's mean square, in one pass."""
    total: Floats = np.einsum("i...,i...->...", samples, samples)
    return total / len(samples)
