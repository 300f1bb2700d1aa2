"""How much of each kind of artifact falls into a band."""

import numpy as np

from rtsource.core.signal import Floats

_MUSCLE_WIDTH_HZ = 35.0  # of the band that measures it, less the notches


def blink_energy_s(band_hz: tuple[float, float]) -> float:
    """Return a blink's energy in the band, over the square of its slow wave's height.

    The spectrum is fitted to the mean blinks of four people. Looks and sways have much the same.
    """
    hz = _within(band_hz)
    return _integral(2 * (0.17 * np.exp(-hz / 3.2) / (1 + (hz / 10) ** 4)) ** 2, band_hz)


def step_energy_s(band_hz: tuple[float, float]) -> float:
    """Return a step's energy in the band, over the square of its height."""
    return _integral(2 / (2 * np.pi * _within(band_hz)) ** 2, band_hz)


def muscle_gain(band_hz: tuple[float, float]) -> float:
    """Return muscle's power in the band, over that in the band that measures it.

    Its spectrum is taken as flat, and as falling under about 8 Hz, which bounds the real one.
    """
    return _integral(1 / (1 + (8 / _within(band_hz)) ** 2), band_hz) / _MUSCLE_WIDTH_HZ


def _within(band_hz: tuple[float, float]) -> Floats:
    edges = np.linspace(*band_hz, 101)
    return (edges[1:] + edges[:-1]) / 2


def _integral(density: Floats, band_hz: tuple[float, float]) -> float:
    return float(density.mean() * (band_hz[1] - band_hz[0]))
