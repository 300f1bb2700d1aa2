"""What the kinds share that are a number taken from the spectrum within a band."""

from abc import abstractmethod
from typing import Annotated, ClassVar

from pydantic import Field

from rtsource.core.signal import Floats, Signal
from rtsource.core.stage import ObservingStage
from rtsource.features.kinds.measured import MeasuredKind
from rtsource.features.segments import Spectra
from rtsource.features.settings import BandHz, Edges
from rtsource.features.spectral_measure import SpectralMeasure


class SpectralKind(MeasuredKind):
    """A measure of the spectra of the newest clean one-second segments, four times a second.

    A subclass gives ``measure`` its name, and writes :meth:`of_spectra` and :meth:`words`. It may
    also set:

    - ``step_hz``: how far apart the frequencies of its spectra are.
    - ``needs_every_channel``: whether it has no value while any one of its channels is bad.

    Attributes
    ----------
    measure
        What the feature measures.
    band_hz
        The frequency band, as ``[low, high]``. An edge may be a formula in quotes over a personal
        peak, such as ``"iaf - 2"``.
    window_s
        How many seconds of clean EEG the spectrum is estimated from.
    """

    step_hz: ClassVar[float] = 1.0
    needs_every_channel: ClassVar[bool] = False

    measure: str
    band_hz: Edges
    window_s: Annotated[float, Field(ge=2, le=60)] = 4.0

    @abstractmethod
    def of_spectra(self, hz: Floats, spectra: Spectra) -> float:
        """Return the feature, or NaN if it has no value.

        ``hz`` runs from one edge of the band to the other. ``spectra`` holds Fourier coefficients
        as ``(n_segments, n_frequencies, n_good_channels)``, whose squared sizes are in V²/Hz.
        """

    def timing(self) -> str:
        return f"the measure {self.measure} with a window of {self.window_s:g} s"

    def make_stage(self, signal: Signal, name: str, band_hz: BandHz | None) -> ObservingStage:
        assert band_hz
        return SpectralMeasure(
            signal,
            name,
            measure=self.of_spectra,
            band_hz=band_hz,
            step_hz=self.step_hz,
            window_s=self.window_s,
            needs_every_channel=self.needs_every_channel,
        )
