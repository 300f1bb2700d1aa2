"""The power in the assessed bands."""

import numpy as np

from rtsource.core.signal import Floats
from rtsource.features.kinds.z_score import ASSESSED_BANDS_HZ, NORMS_HZ
from rtsource.features.segments import band_weights

STEP_HZ = 0.5
HZ = np.arange(NORMS_HZ[0], NORMS_HZ[1] + STEP_HZ, STEP_HZ)
"""The frequencies of every spectrum here."""

BANDS = tuple(ASSESSED_BANDS_HZ)
TOTAL_HZ = (2.0, 30.0)
"""Relative power is a share of the power in this range."""

_BAND_WEIGHTS = np.array([band_weights(HZ, band_hz) for band_hz in ASSESSED_BANDS_HZ.values()])
_TOTAL_WEIGHTS = band_weights(HZ, TOTAL_HZ)[np.newaxis]


def absolute_power(density: Floats) -> Floats:
    """Return ``(..., n_bands, n_channels)`` µV², from ``(..., n_hz, n_channels)`` µV²/Hz."""
    return np.asarray(_BAND_WEIGHTS @ density)


def relative_power(density: Floats) -> Floats:
    """Return each band's share of its channel's power, shaped as :func:`absolute_power` is."""
    return np.asarray(absolute_power(density) / (_TOTAL_WEIGHTS @ density))


def decibels(ratio: Floats) -> Floats:
    """Return a ratio of powers in decibels."""
    return np.asarray(10 * np.log10(ratio))


def absolute_db(density: Floats) -> Floats:
    """Return the absolute power on the scale on which people are about normally distributed."""
    return decibels(absolute_power(density))


def relative_db(density: Floats) -> Floats:
    """Return the relative power on such a scale: each band over the geometric mean of all four.

    This is the centred log-ratio, the usual scale for parts of a whole. A plain share would
    mostly follow alpha, which is the largest band and differs most between people.
    """
    powers_db = absolute_db(density)
    return np.asarray(powers_db - powers_db.mean(axis=-2, keepdims=True))


def overall_db(density: Floats) -> Floats:
    """Return each band's power at the median channel, ``(..., n_bands)``."""
    return np.asarray(np.nanmedian(absolute_db(density), axis=-1))
