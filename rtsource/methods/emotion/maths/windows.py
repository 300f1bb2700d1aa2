"""Keeping artifacts out of a window, in the same way in training and live."""

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Samples
from rtsource.core.stage import GATE_LAG_S
from rtsource.core.support import Support
from rtsource.dsp.runs import true_runs
from rtsource.methods.emotion.maths.features import SFREQ, Bands
from rtsource.methods.emotion.maths.tangent import middle_band

LEAST_CLEAN = 0.4

_N_BEFORE = round(GATE_LAG_S * SFREQ)
_N_AFTER = round(0.1 * SFREQ)  # the gate sees the raw EEG, and filters delay this signal
_N_FADING = 8


def band_supports(channels: tuple[str, ...], bands_hz: Bands) -> tuple[Support, ...]:
    """Return the covariances' band, and then those that the paper's features add.

    These are the lowest, which the eyes reach first, and the highest, which muscle does.
    """
    bands = middle_band(bands_hz), *sorted({min(bands_hz), max(bands_hz)})
    return tuple(Support(channels, band_hz) for band_hz in bands)


def mend(window: Samples, clean: NDArray[np.bool_]) -> Samples | None:
    """Return a window of the same length made of its clean stretches; None if too little is clean.

    The stretches are cross-faded, since a step would show as gamma, and mirrored to fill the
    window, since a maximum depends on the length.
    """
    if clean.all():
        return window
    stretches = []
    for start, stop in true_runs(clean):
        # Each stretch keeps its distance from an artifact, but not from the window's own ends.
        if start > 0:
            start += _N_AFTER
        if stop < len(clean):
            stop -= _N_BEFORE
        if stop - start > 2 * _N_FADING:
            stretches.append(window[start:stop])
    if sum(map(len, stretches)) < LEAST_CLEAN * len(window):
        return None
    rising = np.sin(np.linspace(0, np.pi / 2, _N_FADING + 2))[1:-1, np.newaxis]
    joined = stretches[0]
    for stretch in stretches[1:]:
        seam = joined[-_N_FADING:] * rising[::-1] + stretch[:_N_FADING] * rising
        joined = np.concatenate([joined[:-_N_FADING], seam, stretch[_N_FADING:]])
    return np.pad(joined, ((0, len(window) - len(joined)), (0, 0)), "reflect")
