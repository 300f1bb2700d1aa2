"""The signed amplitude, for slow cortical potentials."""

from typing import ClassVar, Literal

from rtsource.core.errors import ConfigError
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Signal
from rtsource.core.stage import ObservingStage
from rtsource.features.derivation import Derivation
from rtsource.features.edges import band_in_words, widest_hz
from rtsource.features.kinds.kind import Context
from rtsource.features.kinds.measured import SLOW_HZ, MeasuredKind, Window
from rtsource.features.planting import Planting, Shift
from rtsource.features.settings import BandHz

_SLOWEST_SHIFT_HZ = 0.05  # a higher lower edge takes a planted shift out again at once


class AmplitudeKind(MeasuredKind):
    """The signed amplitude in µV, for slow cortical potentials.

    Attributes
    ----------
    band_hz
        A band to filter to first, as ``[low, high]``. Without one, or with a lower edge of 0, the
        feature reaches down to DC.
    measure
        What the feature measures.
    window_s
        How many seconds of clean EEG each value averages.
    """

    unit: ClassVar[str] = "µV"
    lowest_hz: ClassVar[float] = 0.0
    usual_band_hz: ClassVar[BandHz] = SLOW_HZ

    measure: Literal["amplitude"] = "amplitude"
    window_s: Window = 0.5

    def words(self) -> str:
        if self.band_hz is None:
            return "the signed amplitude"
        return f"the signed amplitude in {band_in_words(self.band_hz)}"

    def timing(self) -> str:
        return f"the measure amplitude with a window of {self.window_s:g} s"

    def preprocessing(self, usual: Preprocessing, sfreq: float, context: Context) -> Preprocessing:
        if usual.highpass_hz and self._reaches_dc(context):
            raise ConfigError(
                "ASR high-passes the EEG, which takes slow potentials out. "
                "Turn it off in [clean], or give band_hz a lower edge."
            )
        return usual

    def make_planting(self, site: Derivation, band_hz: BandHz | None) -> Planting | None:
        if band_hz and band_hz[0] > _SLOWEST_SHIFT_HZ:
            return None
        return Shift(site)

    def make_stage(self, signal: Signal, name: str, band_hz: BandHz | None) -> ObservingStage:
        from rtsource.features.amplitude import Amplitude

        return Amplitude(signal, name, band_hz=band_hz, window_s=self.window_s)

    def _reaches_dc(self, context: Context) -> bool:
        if self.band_hz is None:
            return True
        low_hz, _ = widest_hz(self.band_hz, context.peaks)
        return low_hz == 0
