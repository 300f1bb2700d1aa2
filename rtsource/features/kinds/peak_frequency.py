"""The frequency of a rhythm, such as the alpha peak."""

import math
from typing import ClassVar, Literal

from rtsource.core.signal import Floats
from rtsource.features.derivation import Derivation
from rtsource.features.edges import band_in_words
from rtsource.features.kinds.spectral import SpectralKind
from rtsource.features.planting import FasterRhythm, Planting
from rtsource.features.segments import Spectra, power_of, summits
from rtsource.features.settings import BandHz


class PeakFrequencyKind(SpectralKind):
    """The frequency of the highest spectral peak in ``band_hz``, or NaN if there is no peak."""

    unit: ClassVar[str] = "Hz"
    step_hz: ClassVar[float] = 0.05

    measure: Literal["peak"] = "peak"

    def words(self) -> str:
        return f"the peak frequency in {band_in_words(self.band_hz)}"

    def make_planting(self, site: Derivation, band_hz: BandHz | None) -> Planting | None:
        assert band_hz
        return FasterRhythm(site, band_hz)

    def of_spectra(self, hz: Floats, spectra: Spectra) -> float:
        power = power_of(spectra).sum(axis=(0, 2))
        is_summit = summits(power)
        if not is_summit.any():
            return math.nan
        highest = power[is_summit].argmax()
        return float(hz[is_summit][highest])
