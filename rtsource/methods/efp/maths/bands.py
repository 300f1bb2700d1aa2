"""Frequency bands that each hold an equal share of the log spectrum."""

from itertools import pairwise
from typing import TypeAlias

import numpy as np

from rtsource.core.signal import Floats, Samples

Band: TypeAlias = tuple[int, int]
"""The lowest and the highest whole frequency of a band, in hertz; both belong to it."""

N_BANDS = 10
HIGHEST_HZ = 40
RHYTHM_TOPS_HZ = (3, 7, 13)  # of delta, theta and alpha
SAMPLES_PER_CYCLE = 2.5
"""The rate must be this many times the highest frequency, which leaves its window room."""


def highest_frequency(sfreq: float) -> int:
    """Return the top of the bands for a recording of this rate."""
    return min(HIGHEST_HZ, int(sfreq / SAMPLES_PER_CYCLE))


def log_spectrum(samples: Samples, sfreq: float, highest_hz: int) -> Floats:
    """Return the log power at 1, 2, ... ``highest_hz``, averaged over seconds and channels."""
    length = round(sfreq)
    seconds = samples[: len(samples) // length * length].reshape(-1, length, samples.shape[1])
    phase = 2j * np.pi * np.outer(np.arange(1, highest_hz + 1), np.arange(length)) / sfreq
    waves = np.exp(phase) * np.hanning(length) / length
    power = (waves.real @ seconds) ** 2 + (waves.imag @ seconds) ** 2
    has_power = power > 0  # a flat channel says nothing about the spectrum's shape
    logs = np.log(power, where=has_power, out=np.zeros_like(power))
    return logs.sum(axis=(0, 2)) / np.maximum(has_power.sum(axis=(0, 2)), 1)


def equal_area_bands(spectrum: Floats, n_bands: int = N_BANDS) -> tuple[Band, ...]:
    """Cut a log spectrum, given at 1, 2, ... Hz, into bands of equal area above its minimum.

    Every band keeps at least one frequency. Subtracting the minimum removes the unit.
    """
    height = spectrum - spectrum.min()
    area = np.cumsum(height if height.any() else np.ones_like(height))
    tops = [0]
    for band in range(1, n_bands):
        nearest = 1 + int(np.abs(area - area[-1] * band / n_bands).argmin())
        lowest = tops[-1] + 1
        highest = len(spectrum) - (n_bands - band)  # leaves a frequency for each later band
        tops.append(min(max(nearest, lowest), highest))
    return _bands_between([*tops, len(spectrum)])


def aligned_with_rhythms(bands: tuple[Band, ...]) -> tuple[Band, ...]:
    """Move the nearest edges onto those of theta and alpha.

    A finger-print can then express the ratio of those two rhythms.
    """
    edges = [high for _, high in bands[:-1]]
    # Edges that are in place already go first, so that no other rhythm takes them.
    for top in sorted(RHYTHM_TOPS_HZ, key=lambda top: top not in edges):
        nearest = int(np.abs(np.subtract(edges, top)).argmin())
        del edges[nearest]
    highest_hz = bands[-1][1]
    return _bands_between([0, *sorted([*edges, *RHYTHM_TOPS_HZ]), highest_hz])


def _bands_between(tops: list[int]) -> tuple[Band, ...]:
    return tuple((below + 1, top) for below, top in pairwise(tops))
