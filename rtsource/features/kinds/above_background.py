"""A rhythm's power above the aperiodic background."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from rtsource.core.errors import ConfigError
from rtsource.core.mistakes import Mistake
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Floats, Signal
from rtsource.core.stage import ObservingStage
from rtsource.core.support import Support
from rtsource.features.aperiodic import background_through
from rtsource.features.derivation import Derivation
from rtsource.features.edges import band_in_words, widest_hz
from rtsource.features.kinds.kind import Context
from rtsource.features.kinds.measured import MeasuredKind
from rtsource.features.planting import Planting, Rhythm
from rtsource.features.segments import Spectra, band_weights, power_of
from rtsource.features.settings import Band, BandHz, Edges
from rtsource.features.spectral_measure import SpectralMeasure

_ALPHA_HZ = (8.0, 13.0)
_LEAKAGE_HZ = 1.0  # a one-second segment spreads a rhythm over this much to either side
_STEP_HZ = 0.5
_LEAST_BACKGROUND_HZ = 6.0


class AboveBackgroundKind(MeasuredKind):
    """The power in ``band_hz`` over that of the 1/f background in the same band, in decibels.

    It is 0 where there is no rhythm, and stays as it is when the whole spectrum rises or tilts.

    Attributes
    ----------
    measure
        What is measured.
    band_hz
        The rhythm's band. An edge may be a formula over personal peaks.
    background_hz
        The range over which the background is fitted in each window. The band itself is left out
        of that fit, and so is alpha, from 8 to 13 Hz.
    window_s
        How much of the newest clean EEG each value is made from.
    """

    unit: ClassVar[str] = "dB"

    measure: Literal["above_background"] = "above_background"
    band_hz: Edges
    background_hz: Band = (2.0, 30.0)
    window_s: Annotated[float, Field(ge=2, le=60)] = 2.0

    def words(self) -> str:
        return (
            f"the power in {band_in_words(self.band_hz)} above the aperiodic background, which is "
            f"fitted over {band_in_words(self.background_hz)}"
        )

    def timing(self) -> str:
        return f"the measure {self.measure} with a window of {self.window_s:g} s"

    def mistakes(self, context: Context) -> Iterator[Mistake]:
        own = list(super().mistakes(context))
        yield from own
        if own:
            return
        band_hz = widest_hz(self.band_hz, context.peaks)
        low_hz, high_hz = self.background_hz
        hz = np.arange(low_hz, high_hz, _STEP_HZ)
        if band_hz[0] < low_hz or band_hz[1] > high_hz:
            text = f"it must cover the band, which may be {band_in_words(band_hz)}. Widen it."
            yield Mistake("background_hz", text)
        elif _STEP_HZ * _is_background(hz, band_hz).sum() < _LEAST_BACKGROUND_HZ:
            text = (
                f"under {_LEAST_BACKGROUND_HZ:g} Hz of it lie outside the band and outside alpha, "
                "which is too little to fit a background to. Widen it."
            )
            yield Mistake("background_hz", text)

    def preprocessing(self, usual: Preprocessing, sfreq: float, context: Context) -> Preprocessing:
        high_hz = self.background_hz[1]
        if high_hz >= sfreq / 2:
            raise ConfigError(
                f"background_hz ends at {high_hz:g} Hz, which is not below half the sampling rate "
                f"of {sfreq:g} Hz. Lower it."
            )
        return usual

    def supports(self, electrodes: Support, context: Context) -> tuple[Support, ...]:
        # An artifact in the band would raise the feature, and one beside it would move the line.
        return (
            *super().supports(electrodes, context),
            replace(electrodes, band_hz=self.background_hz),
        )

    def make_stage(self, signal: Signal, name: str, band_hz: BandHz | None) -> ObservingStage:
        assert band_hz
        return SpectralMeasure(
            signal,
            name,
            measure=_DecibelsAboveBackground(band_hz),
            band_hz=self.background_hz,
            step_hz=_STEP_HZ,
            window_s=self.window_s,
            needs_every_channel=False,
        )

    def make_planting(self, site: Derivation, band_hz: BandHz | None) -> Planting | None:
        assert band_hz
        return Rhythm(site, band_hz)


class _DecibelsAboveBackground:
    """The measure of one window's spectra. Their frequencies are the same at each call."""

    def __init__(self, band_hz: BandHz) -> None:
        self._band_hz = band_hz
        self._weights: Floats | None = None

    def __call__(self, hz: Floats, spectra: Spectra) -> float:
        density = power_of(spectra).mean(axis=(0, 2))
        if not (density > 0).all():
            return math.nan
        if self._weights is None:
            self._weights = band_weights(hz, self._band_hz)
        is_fitted = _is_background(hz, self._band_hz)
        background = background_through(hz[is_fitted], density[is_fitted]).density(hz)
        # The mean of a noisy spectrum's logarithm lies below the logarithm of its mean.
        background *= np.mean(density[is_fitted] / background[is_fitted])
        return 10 * math.log10((self._weights @ density) / (self._weights @ background))


def _is_background(hz: Floats, band_hz: BandHz) -> NDArray[np.bool_]:
    """Return the frequencies that neither the trained rhythm nor alpha reaches."""
    is_reached = np.zeros(len(hz), bool)
    for low_hz, high_hz in (band_hz, _ALPHA_HZ):
        is_reached |= (hz > low_hz - _LEAKAGE_HZ) & (hz < high_hz + _LEAKAGE_HZ)
    return ~is_reached
