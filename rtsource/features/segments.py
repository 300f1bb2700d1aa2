"""The spectra of short stretches that no artifact has touched, as Welch's method takes them."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats, Samples, Signal
from rtsource.core.stage import GATE_LAG_S

Spectra: TypeAlias = NDArray[np.complex128]
"""Fourier coefficients, ``(..., n_frequencies, n_channels)``. Their squares are in V²/Hz."""


class CleanSegments:
    """Cuts a Hann-tapered segment every ``hop_s``.

    Each ends :data:`GATE_LAG_S` ago, since until then the gate may yet close on it.

    Attributes
    ----------
    clean
        Set this to whether the samples that follow are.
    now
        The number of samples taken.
    """

    def __init__(self, signal: Signal, hz: Floats, length_s: float, hop_s: float) -> None:
        self.length, self.lag, self._hop = map(signal.n_samples, (length_s, GATE_LAG_S, hop_s))
        times_s = np.arange(self.length) / signal.sfreq
        taper = np.hanning(self.length + 1)[:-1]
        basis = taper * np.exp(-2j * np.pi * np.outer(hz, times_s))
        basis -= basis.mean(axis=1, keepdims=True)  # which takes each segment's mean out
        basis *= np.sqrt(2 / (signal.sfreq * taper @ taper))
        self._basis = np.vstack([basis.real, basis.imag])
        self._empty = np.empty((0, len(signal.channels)))
        self.clean = True
        self.now = 0
        self._past: list[Samples] = []

    def take(self, block: Samples) -> Iterator[tuple[int, Spectra | None]]:
        """Yield the row of each hop, and the spectra then; None if the segment is not clean."""
        n_needed = self.length + self.lag
        before = self.now
        self._past = [*self._past, block.copy()] if self.clean else []
        self.now += len(block)
        for row in range(-(before + 1) % self._hop, len(block), self._hop):
            past = np.concatenate([self._empty, *self._past])
            n_later = len(block) - row - 1
            self._past = [past[-n_needed - n_later :]]
            if len(past) - n_later < n_needed:
                yield row, None
                continue
            real, imaginary = np.split(self._basis @ self._past[0][: self.length], 2)
            yield row, real + 1j * imaginary

    def reset(self) -> None:
        """Forget past samples."""
        self._past = []
        self.now = 0
