"""Planting a change in a finger-print's prediction."""

import numpy as np

from rtsource.core.preprocessing import Preprocessing
from rtsource.features.derivation import Derivation
from rtsource.features.planting import Planting, Rhythm, Together
from rtsource.methods.efp.maths.model import FingerPrint

_WORDS = (
    "doubles or halves the power of the band that counts most in the finger-print, and changes "
    "its other bands in proportion to their weights"
)


def efp_planting(
    model: FingerPrint, channels: tuple[str, ...], preprocessing: Preprocessing
) -> Planting | None:
    """Raise each band that raises the prediction, and lower each band that lowers it.

    ``channels`` has one for each of the print's electrodes: itself, or else its stand-in.
    """
    # A lasting change reaches every delay, so what counts is the sum of a band's weights.
    slopes = model.weights.sum(axis=2) / model.scale
    if not model.is_logarithmic:
        slopes = slopes * model.mean
    if not slopes.any():
        return None
    # Several absent electrodes may have one stand-in.
    sites = tuple(dict.fromkeys(channels))
    slopes = (np.array(sites)[:, np.newaxis] == channels) @ slopes
    exponents = slopes / np.abs(slopes).max()
    site = Derivation.of({name: {name: 1.0} for name in sites}).behind(preprocessing)
    # Neighbouring bands are 1 Hz apart, so each one's skirt fades out as the next one's fades in.
    rhythms = [
        Rhythm(site, (float(low_hz), float(high_hz)), exponents=of_band)
        for (low_hz, high_hz), of_band in zip(model.bands, exponents.T, strict=True)
    ]
    return Together(tuple((rhythm, 1.0) for rhythm in rhythms), _WORDS)
