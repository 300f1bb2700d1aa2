"""The Stockwell transform's energy in bands, computed causally four times a second."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from rtsource.core.signal import Floats, Samples, Signal
from rtsource.methods.efp.maths.bands import Band

FRAME_HZ = 4.0

_REACH = 3.0  # standard deviations of the Gaussian window that are kept on each side
_LEAST_DELAY_FRAMES = 3  # room for the ringing of the ceiling
_CEILING = 1.125  # times the highest frequency: 45 Hz for bands that end at 40 Hz
_CEILING_SOFTNESS_HZ = 1.2
_NEGLIGIBLE_ENERGY = 1e-5


def delay_frames(band: Band) -> int:
    """Return how many frames late a band's energy is: half the length of its widest window."""
    return max(_LEAST_DELAY_FRAMES, math.ceil(_REACH / band[0] * FRAME_HZ + 0.5))


class _Bank(NamedTuple):
    """The filters of the bands that share a length, as one matrix."""

    bands: np.ndarray
    filters: Floats
    first_rows: np.ndarray

    @classmethod
    def of(cls, filters: Sequence[Floats], chosen: np.ndarray) -> "_Bank":
        own = list(compress(filters, chosen))
        return cls(
            bands=np.flatnonzero(chosen),
            filters=np.vstack(own),
            first_rows=np.cumsum([0, *map(len, own[:-1])]),
        )


class BandEnergy:
    """Stockwell energy, averaged over each band's whole frequencies and over a quarter second.

    The transform (Stockwell, Mansinha and Lowe, 1996) weighs the signal around each instant with
    a Gaussian whose standard deviation is one period. That looks ahead, so row ``k`` (from 1)
    holds each band's energy around ``k - delay_frames(band)`` quarter seconds, and NaN until that
    is past the start. Nothing depends on the input's rate.

    We depart from the exact transform in one way. Its window at 40 Hz would let in 50 Hz mains at
    three tenths of its amplitude, so everything over 1.125 times the highest frequency is shut out.

    The output has a column for each band of the first channel, then of the second, and so on.
    """

    def __init__(self, signal: Signal, bands: Sequence[Band]) -> None:
        ceiling_hz = _CEILING * max(high for _, high in bands)
        filters = [_band_filters(band, signal.sfreq, ceiling_hz) for band in bands]
        self._delays = np.array([delay_frames(band) for band in bands])
        self._banks = [_Bank.of(filters, self._delays == delay) for delay in set(self._delays)]
        self._sfreq = signal.sfreq
        self._memory = max(bank.filters.shape[1] for bank in self._banks)
        self._buffer = np.zeros((2 * self._memory, len(signal.channels)))
        names = [f"{name} {low}-{high} Hz" for name in signal.channels for low, high in bands]
        self.output = Signal(
            sfreq=FRAME_HZ,
            channels=tuple(names),
            unit="V²",
            reference=signal.reference,
            delay_s=signal.delay_s + self._delays.max() / FRAME_HZ,
        )
        self.reset()

    def reset(self) -> None:
        self._buffer[:] = 0.0
        self._end = self._memory
        self._n_samples = 0
        self._n_frames = 0

    @property
    def samples_due(self) -> int:
        """How many more samples complete the next frame."""
        return self._end_of_frame(self._n_frames + 1) - self._n_samples

    def count_rows(self, n_inputs: int) -> int:
        """Return how many frames so many more samples would complete."""
        n_rows = 0
        while self._end_of_frame(self._n_frames + n_rows + 1) <= self._n_samples + n_inputs:
            n_rows += 1
        return n_rows

    def process(self, block: Samples) -> Samples:
        frames = []
        while len(block) >= self.samples_due:
            due = self.samples_due
            self._append(block[:due])
            frames.append(self._frame())
            block = block[due:]
        self._append(block)
        return np.array(frames).reshape(-1, len(self.output.channels))

    def _end_of_frame(self, number: int) -> int:
        return math.ceil(number * self._sfreq / FRAME_HZ)

    def _append(self, rows: Samples) -> None:
        if self._end + len(rows) > len(self._buffer):
            self._buffer[: self._memory] = self._buffer[self._end - self._memory : self._end]
            self._end = self._memory
        self._buffer[self._end : self._end + len(rows)] = rows
        self._end += len(rows)
        self._n_samples += len(rows)

    def _frame(self) -> Floats:
        self._n_frames += 1
        energy = np.empty((self._buffer.shape[1], len(self._delays)))
        for bands, filters, first_rows in self._banks:
            passed = filters @ self._buffer[self._end - filters.shape[1] : self._end]
            energy[:, bands] = np.add.reduceat(np.square(passed, out=passed), first_rows).T
        energy[:, self._delays > self._n_frames] = np.nan
        return energy


@lru_cache(maxsize=64)
def _band_filters(band: Band, sfreq: float, ceiling_hz: float) -> Floats:
    """Return filters, one a row, whose squared outputs sum to the band's mean energy.

    There is a complex wavelet for each frequency and for several instants of the frame. They
    overlap so much that a few principal components carry all their energy.
    """
    length = round(2 * delay_frames(band) / FRAME_HZ * sfreq)
    hz = np.fft.fftfreq(2 * length, 1 / sfreq)
    ceiling = [math.erfc((abs(f) - ceiling_hz) / (_CEILING_SOFTNESS_HZ * 2**0.5)) / 2 for f in hz]
    wavelets = []
    for frequency in range(band[0], band[1] + 1):
        n_instants = 1 + math.ceil(frequency / FRAME_HZ)
        within_frame = (np.arange(n_instants) + 0.5) / n_instants - 0.5
        centres_s = length / 2 / sfreq + within_frame / FRAME_HZ
        gain = np.exp(-2 * np.pi**2 * (hz / frequency - 1) ** 2) * ceiling
        shifted = gain * np.exp(-2j * np.pi * np.outer(centres_s, hz))
        wavelet = np.fft.ifft(shifted)[:, :length] / np.sqrt(n_instants * (band[1] - band[0] + 1))
        wavelets += [wavelet.real, wavelet.imag]
    stacked = np.concatenate(wavelets)
    energies, mixtures = np.linalg.eigh(stacked @ stacked.T)
    return mixtures[:, energies > _NEGLIGIBLE_ENERGY * energies[-1]].T @ stacked
