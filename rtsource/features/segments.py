"""The spectra of short stretches that no artifact has touched, as Welch's method takes them."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats, Samples, Signal
from rtsource.core.stage import GATE_LAG_S

Spectra: TypeAlias = NDArray[np.complex128]
"""Fourier coefficients, ``(..., n_frequencies, n_channels)``. Their squares are in V²/Hz."""


def power_of(spectra: Spectra) -> Floats:
    """Return the power of each coefficient."""
    return spectra.real**2 + spectra.imag**2


def summits(spectrum: Floats) -> NDArray[np.bool_]:
    """Return where a spectrum has a local maximum. A slope that rises to its edge has none."""
    inner = spectrum[1:-1]
    is_summit = np.zeros(len(spectrum), bool)
    is_summit[1:-1] = (inner > spectrum[:-2]) & (inner >= spectrum[2:])
    return is_summit


def band_weights(hz: Floats, band_hz: tuple[float, float]) -> Floats:
    """Return the weights that turn a density at ``hz`` into the power within a band.

    They give the area under straight lines from each frequency to the next, so the band's edges
    may lie between two of them.
    """
    low_hz, high_hz = band_hz
    inner_hz = hz[(hz > low_hz) & (hz < high_hz)]
    corners_hz = np.concatenate([[low_hz], inner_hz, [high_hz]])
    at_corners = np.array([np.interp(corners_hz, hz, one_hot) for one_hot in np.eye(len(hz))])
    heights = (at_corners[:, :-1] + at_corners[:, 1:]) / 2
    return np.asarray(heights @ np.diff(corners_hz))


def fourier_basis(sfreq: float, hz: Floats, length: int) -> Floats:
    """Return the rows that take a Hann-tapered segment's coefficients: real parts, then imaginary.

    Only a few frequencies are wanted, at any spacing, so a product with their sinusoids replaces
    the FFT.
    """
    times_s = np.arange(length) / sfreq
    taper = np.hanning(length + 1)[:-1]
    basis = taper * np.exp(-2j * np.pi * np.outer(hz, times_s))
    basis -= basis.mean(axis=1, keepdims=True)  # which takes each segment's mean out
    basis *= np.sqrt(2 / (sfreq * taper @ taper))
    return np.vstack([basis.real, basis.imag])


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

    def __init__(self, signal: Signal, hz: Floats, *, length_s: float, hop_s: float) -> None:
        self.length = signal.n_samples(length_s)
        self.lag = signal.n_samples(GATE_LAG_S)
        self._hop = signal.n_samples(hop_s)
        self._basis = fourier_basis(signal.sfreq, hz, self.length)
        self._empty = np.empty((0, len(signal.channels)))
        self.clean = True
        self.now = 0
        self._past: list[Samples] = []

    def take(self, block: Samples) -> Iterator[tuple[int, Spectra | None]]:
        """Yield the row of each hop, and the spectra then; None if the segment is not clean."""
        n_needed = self.length + self.lag
        first_hop = -(self.now + 1) % self._hop
        self.now += len(block)
        if self.clean:
            self._past.append(block.copy())
        else:
            self._past = []
        for row in range(first_hop, len(block), self._hop):
            past = np.concatenate([self._empty, *self._past])
            n_later = len(block) - row - 1
            self._past = [past[-n_needed - n_later :]]
            if len(past) - n_later < n_needed:
                yield row, None
                continue
            segment = self._past[0][: self.length]
            real, imaginary = np.split(self._basis @ segment, 2)
            yield row, real + 1j * imaginary

    def reset(self) -> None:
        """Forget past samples."""
        self._past = []
        self.now = 0
