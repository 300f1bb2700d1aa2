"""How to change EEG so that more of its z-scores lie within a limit."""

import math
from dataclasses import dataclass

import numpy as np

from rtsource.core.signal import Floats, Samples, Signal
from rtsource.features.derivation import Derivation
from rtsource.features.planting import Change, Planting, in_band
from rtsource.features.settings import BandHz

_SKIRT_HZ = 0.25  # narrow, since one band may begin where another ends
_SQUARE_MICROVOLTS = 1e12  # in one V²


@dataclass(frozen=True, eq=False)
class TowardTheNorms(Planting):
    """Pulls each band's power at each signal toward the mean of the norms, second by second.

    Attributes
    ----------
    means_db
        ``(n_bands, n_signals)``, in dB above 1 µV².
    """

    site: Derivation
    bands_hz: tuple[BandHz, ...]
    means_db: Floats

    @property
    def words(self) -> str:
        return "halves each band's distance from the mean of the norms, in decibels"

    def prepare(self, eeg: Samples, signal: Signal) -> Change:
        from scipy.ndimage import uniform_filter1d

        filters = self.site.over(signal)
        patterns = np.linalg.pinv(filters)
        courses = []
        excesses = []
        for band_hz, means_db in zip(self.bands_hz, self.means_db, strict=True):
            course = in_band(eeg @ filters, signal.sfreq, band_hz, skirt_hz=_SKIRT_HZ).real
            power = uniform_filter1d(_SQUARE_MICROVOLTS * course**2, signal.n_samples(2.0), axis=0)
            courses.append(course)
            excesses.append(np.maximum(power, math.ulp(1.0)) / 10 ** (means_db / 10))

        def change(rows: slice, ratio: float) -> Samples:
            added = np.zeros_like(courses[0][rows])
            for course, excess in zip(courses, excesses, strict=True):
                gains = excess[rows] ** ((1 / ratio - 1) / 2)
                added += (gains - 1) * course[rows]
            return np.asarray(added @ patterns)

        return change
