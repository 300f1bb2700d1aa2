"""Causal resampling between any two rates."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from rtsource.core.compiled import kernel
from rtsource.core.signal import Floats, Samples, Signal

_HALF_WIDTH = 10  # in periods of the lower rate
_KAISER_BETA = 6.0
_PHASES = 1024  # rates in no simple ratio round each output's time to this fraction of a sample


class Resampler:
    """Changes the sampling rate with a polyphase filter.

    An output sample falls between two input samples. Its value is the recent input weighted by a
    Kaiser-windowed sinc that is centred on that moment. The weights depend only on the fraction of
    a sample (the phase), so they are tabulated once.

    The filter is flat to 0.4 of the lower rate, aliases into that range by under -60 dB, and delays
    by ten periods of the lower rate. It starts as if the first sample had always been there.
    """

    batch_limit = math.inf

    def __init__(self, signal: Signal, sfreq: float) -> None:
        step = Fraction(signal.sfreq / sfreq).limit_denominator(1_000_000)
        self._up = step.denominator
        self._down = step.numerator
        stretch = max(1.0, signal.sfreq / sfreq)
        half = math.ceil(_HALF_WIDTH * stretch)
        self.output = replace(signal, sfreq=sfreq, delay_s=signal.delay_s + half / signal.sfreq)

        self._taps = _sinc_taps(min(self._up, _PHASES), half, stretch)
        self._history = np.zeros((2 * half + 1, len(signal.channels)))
        self._n_in = 0

    def process(self, block: Samples) -> Samples:
        if self._n_in == 0 and len(block):
            self._history[:] = block[0]
        first = self._n_outputs(self._n_in)
        stop = self._n_outputs(self._n_in + len(block))
        resampled = np.zeros((stop - first, block.shape[1]))
        _resample(
            np.ascontiguousarray(block),
            taps=self._taps,
            history=self._history,
            n_in=self._n_in,
            position=first * self._down - self._n_in * self._up,
            up=self._up,
            down=self._down,
            out=resampled,
        )
        self._n_in += len(block)
        return resampled

    def count_rows(self, n_inputs: int) -> int:
        return self._n_outputs(self._n_in + n_inputs) - self._n_outputs(self._n_in)

    def reset(self) -> None:
        self._n_in = 0

    def _n_outputs(self, n_inputs: int) -> int:
        """Return how many outputs are due after so many inputs: ``ceil(n_inputs * up / down)``."""
        return (n_inputs * self._up + self._down - 1) // self._down


def _sinc_taps(n_phases: int, half: int, stretch: float) -> Floats:
    """Return the weights of each phase, ``(n_phases, 2 * half + 1)``. Each row sums to 1.

    ``stretch`` widens the sinc, which lowers its cutoff to half of the output's rate.
    """
    lag = np.arange(2 * half + 1) - half + np.arange(n_phases)[:, None] / n_phases
    window = np.i0(_KAISER_BETA * np.sqrt(np.clip(1 - (lag / half) ** 2, 0, None)))
    taps = np.sinc(lag / stretch) * window * (np.abs(lag) <= half)
    return taps / taps.sum(axis=1, keepdims=True)


@kernel(fastmath={"contract"})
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
    """Put each input row in the ring ``history``, and write the outputs that it completes.

    ``position`` is the next output's time after the block's start, in ``1 / up`` input samples.
    Outputs are ``down`` such units apart.
    """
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
