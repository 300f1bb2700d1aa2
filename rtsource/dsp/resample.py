"""Causal resampling between any two rates."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from rtsource.core.compiled import njit
from rtsource.core.signal import Floats, Samples, Signal

_HALF_WIDTH = 10  # in periods of the lower rate
_KAISER_BETA = 6.0
_PHASES = 1024  # rates in no simple ratio round each output's time to this fraction of a sample


class Resampler:
    """A polyphase Kaiser-windowed sinc.

    It is flat to 0.4 of the lower rate, aliases into that range by under -60 dB, and delays by ten
    periods of the lower rate. Like a filter, it starts from the first sample's level.
    """

    def __init__(self, signal: Signal, sfreq: float) -> None:
        step = Fraction(signal.sfreq / sfreq).limit_denominator(1_000_000)
        self._up = step.denominator
        self._down = step.numerator
        stretch = max(1.0, signal.sfreq / sfreq)
        half = math.ceil(_HALF_WIDTH * stretch)
        self.output = replace(signal, sfreq=sfreq, delay_s=signal.delay_s + half / signal.sfreq)

        n_phases = min(self._up, _PHASES)
        lag = np.arange(2 * half + 1) - half + np.arange(n_phases)[:, None] / n_phases
        window = np.i0(_KAISER_BETA * np.sqrt(np.clip(1 - (lag / half) ** 2, 0, None)))
        taps = np.sinc(lag / stretch) * window * (np.abs(lag) <= half)
        self._taps = taps / taps.sum(axis=1, keepdims=True)
        self._history = np.zeros((2 * half + 1, len(signal.channels)))
        self._n_in = 0

    def process(self, block: Samples) -> Samples:
        if self._n_in == 0 and len(block):
            self._history[:] = block[0]
        # Output k falls at input k * down / up, and is due once the sample before that is here.
        first = -(-self._n_in * self._up // self._down)
        stop = -(-(self._n_in + len(block)) * self._up // self._down)
        resampled = np.zeros((stop - first, block.shape[1]))
        _resample(
            np.ascontiguousarray(block),
            self._taps,
            self._history,
            self._n_in,
            first * self._down - self._n_in * self._up,
            self._up,
            self._down,
            resampled,
        )
        self._n_in += len(block)
        return resampled

    def reset(self) -> None:
        self._n_in = 0


@njit(cache=True, fastmath={"contract"})
def _resample(
    block: Samples,
    taps: Floats,
    history: Samples,
    n_in: int,
    position: int,
    up: int,
    down: int,
    out: Samples,
) -> None:
    """``position`` is the next output's time after the block's start, in ``1 / up`` samples."""
    n_taps = history.shape[0]
    n_out = 0
    for row in range(block.shape[0]):
        newest = (n_in + row) % n_taps
        for channel in range(block.shape[1]):
            history[newest, channel] = block[row, channel]
        while position < up:
            phase = position * taps.shape[0] // up
            target = out[n_out]
            for tap in range(n_taps):
                weight = taps[phase, tap]
                past = history[newest - tap]
                for channel in range(block.shape[1]):
                    target[channel] += weight * past[channel]
            n_out += 1
            position += down
        position -= up
